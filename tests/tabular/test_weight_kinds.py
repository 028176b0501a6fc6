"""The three kinds of weights, against R's lm, survreg and survey. weights_reference.R prints the values."""

import io

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import censorctl

COUNTED = [0.7126630028, 0.9412742282, 1.450346387, 0.09738017956], 1.380838308
WEIGHTED = [0.1059508515, 0.8884279647, 1.339781212, 0.01193936444]
TOBIT = [-1.89658282, 1.807399259, 2.192144786, 0.5612639252], 2.177821008
# By target, weights and options: the coefficients, sigma, and the standard errors with that of log sigma.
# fmt: off
R = {
    "y n frequency": (*COUNTED, [0.1480415262, 0.03990855914, 0.1658564654, 0.1816647661]),
    "y n frequency --se hc1": (*COUNTED, [0.1441918396, 0.03898457033, 0.1623143551, 0.1797934759]),
    "y n frequency --cluster psu": (*COUNTED, [0.2536462204, 0.06974467829, 0.3058137328, 0.3322901884]),
    "y w precision": (WEIGHTED, 3.504168317, [0.1732174811, 0.06022036248, 0.1949068963, 0.208153246]),
    "y w frequency": (WEIGHTED, 1.096679659, [0.05421089142, 0.01884682488, 0.06099890454, 0.06514453937]),
    "y w sampling": (WEIGHTED, 1.105017657, [0.2392857593, 0.07120211714, 0.2847099657, 0.275954557]),
    "y w sampling --se hc1": (WEIGHTED, 1.105017657, [0.2408018405, 0.07165324383, 0.2865138483, 0.2777029666]),
    "y w sampling --cluster psu": (WEIGHTED, 1.105017657, [0.2405631772, 0.06888568581, 0.2978058532, 0.266453318]),
    "cut w sampling": (*TOBIT, [0.6015548303, 0.1332791135, 0.5941266576, 0.6775145513, 0.0886400559]),
    "cut w sampling --cluster psu": (*TOBIT, [0.5847901518, 0.1280140095, 0.6378635085, 0.739611201, 0.09185479908]),
    "cut w frequency": (*TOBIT, [0.2340322917, 0.06959930119, 0.2332341248, 0.2499403492, 0.03669260585]),
}
# fmt: on
FEATURES = "--features x,g"


@pytest.fixture
def sample():
    """Write t.csv, a sample in which the rows with a small y stand for far more than the others."""
    i = np.arange(1, 241)
    x, g, psu = 2 * np.sin(i), np.array(list("abc"))[i * i % 7 % 3], i % 37
    y = 1 + x + (g == "b") + np.sin(i * i) * (1.5 + np.cos(i)) + np.sin(psu)
    w = np.where(y > 0.5, 2.5, 19) * (1.2 + np.cos(3 * i))
    frame = pl.DataFrame(
        {"x": x, "g": g, "psu": psu, "n": 1 + i * 5 % 4, "w": w, "y": y, "cut": np.maximum(y, 0.5)}
    )
    frame.write_csv("t.csv")
    frame[:100].write_csv("a.csv")
    frame[100:].write_csv("b.csv")
    return frame


@pytest.mark.parametrize("case", R)
def test_each_kind_matches_r(fit, sample, case):
    target, weights, kind, *options = case.split()
    options += ["--left 0.5"] * (target == "cut")
    result = fit(
        f"t.csv --target {target} {FEATURES} --weights {weights} --weight-kind {kind} {' '.join(options)}"
    )
    coef, sigma, errors = R[case]
    found = [*result["standard_errors"].values(), result.get("log_sigma_standard_error")]
    assert_allclose(
        [*result["coef"], result["sigma"], *found[: len(errors)]], [*coef, sigma, *errors], rtol=2e-8
    )
    if case == "cut w frequency":
        assert result["log_likelihood"] == pytest.approx(-1421.861255, rel=1e-9)


@pytest.mark.parametrize("errors", ["", "--se hc1", "--cluster psu"])
@pytest.mark.parametrize("target", ["y", "cut --left 0.5", "cut --left 0.5 --right 3 --sigma 1.5"])
def test_frequencies_give_the_result_of_repeating_rows(fit, sample, target, errors):
    sample[np.repeat(np.arange(240), sample["n"])].write_csv("long.csv")
    options = f"--target {target} {FEATURES} {errors}"
    counted, repeated = (
        fit(f"a.csv b.csv {options} --weights n --weight-kind frequency"),
        fit(f"long.csv {options}"),
    )
    for key in ("coefficients", "standard_errors", "p_values", "marginal_effects", "sigma", "r_squared"):
        assert counted[key] == (repeated[key] and pytest.approx(repeated[key], rel=1e-7))
    for key in ("degrees_of_freedom", "observations", "log_likelihood", "warnings"):
        assert counted.get(key) == pytest.approx(repeated.get(key))


@pytest.mark.parametrize("options", ["", "--param ridge=30", "--algorithm rls", "--keep 0.5"])
def test_frequencies_count_in_a_resumed_model_and_in_other_least_squares(fit, sample, options):
    sample[np.repeat(np.arange(240), sample["n"])].write_csv("long.csv")
    fit(f"a.csv --target y {FEATURES} {options} --weights n --weight-kind frequency --out m.json")
    counted, repeated = fit("b.csv --resume m.json"), fit(f"long.csv --target y {FEATURES} {options}")
    assert counted["sigma"] == pytest.approx(repeated["sigma"], rel=1e-4 if "keep" in options else 1e-9)
    assert counted["standard_errors"] == pytest.approx(repeated["standard_errors"])


@pytest.mark.parametrize("target", ["y", "cut --left 0.5"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_sampling_weights_does_not_matter(fit, sample, target, unit):
    sample.with_columns(pl.col("w") * unit).write_csv("other.csv")
    options = f"--target {target} {FEATURES} --weights w --weight-kind sampling"
    scaled, plain = fit(f"other.csv {options}"), fit(f"t.csv {options}")
    for key in ("coefficients", "standard_errors", "sigma", "marginal_effects"):
        assert scaled[key] == (plain[key] and pytest.approx(plain[key], rel=1e-8))


def test_a_tobit_fit_says_which_kind_it_assumed(run, sample):
    command = f"fit t.csv --target cut {FEATURES} --left 0.5 --weights w"
    assert "taken as precision weights" in run(command).stderr
    told = run(f"{command} --weight-kind precision")
    assert (told.stderr, "as precision weights" in told.stdout) == ("", True)


@pytest.mark.parametrize(
    "options", ["--algorithm ac-rls --keep 0.5", "--algorithm lms", "--left 0 --sigma 1 --algorithm sa-mle2"]
)
def test_a_method_for_which_scaling_is_not_repeating_refuses_frequencies(run, sample, options):
    command = f"fit t.csv --target y {FEATURES} --weights n --weight-kind frequency {options}"
    assert "--weight-kind frequency needs" in run(command, status=2).stderr


@pytest.mark.parametrize("jobs", ["t.csv", "a.csv b.csv"])
@pytest.mark.parametrize("options", ["y", "y --cluster psu", "cut --left 0.5"])
def test_a_category_met_only_at_weight_0_does_not_count(fit, sample, options, jobs):
    frame = sample.with_columns(w=pl.col("w") * (pl.col("g") != "a"))
    for name, rows in {
        "t": frame,
        "a": frame[:100],
        "b": frame[100:],
        "some": frame.filter(pl.col("w") > 0),
    }.items():
        rows.write_csv(f"{name}.csv")
    found, expected = (
        fit(f"{files} --target {options} {FEATURES} --weights w") for files in (jobs, "some.csv")
    )
    assert list(found["coefficients"]) == ["intercept", "x", "g=c"]
    assert found["standard_errors"] == pytest.approx(expected["standard_errors"])


def test_intervals_of_predictions_match_r(fit, run, sample):
    fit(f"t.csv --target y {FEATURES} --weights w --out m.json")
    mean = [[0.56210419825, 0.26996688903, 0.85424150748], [3.65966271012, 3.00179792763, 4.31752749261]]
    new = [[0.56210419825, -6.3475201611, 7.4717285576], [3.65966271012, 1.3796314537, 5.9396939665]]
    for kind, expected in (("mean", mean), ("new", new)):
        printed = run(f"predict m.json - --interval {kind}", stdin="x,g,w\n0.5,c,1\n4,a,10\n1,z,1\n").stdout
        assert printed.startswith("prediction,lower,upper\n")
        assert_allclose(
            np.loadtxt(io.StringIO(printed), delimiter=",", skiprows=1), [*expected, [np.nan] * 3], 1e-9
        )


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({}, "is taken for a feature"),
        ({"features": ["x"]}, "is ignored"),
        ({"features": ["x"], "weights": "n"}, "is ignored"),
        ({"weights": "row_weight"}, "is used as precision weights"),
        ({"weights": "row_weight", "weight_kind": "sampling"}, "is used as sampling weights"),
        ({"weights": "row_weight", "weight_kind": "frequency", "se": "hc1"}, "only approximates"),
        ({"weights": "row_weight", "weight_kind": "frequency", "where": "x > 0"}, "only approximates"),
    ],
)
def test_misusing_the_weights_of_a_reduced_table_is_a_warning(sample, options, warning):
    small = sample.select("x", "n", "y", row_weight="w")
    with pytest.warns(censorctl.FitWarning, match=warning):
        censorctl.fit(small, "y", **options)
    assert censorctl.fit(small, "y", weights="row_weight", weight_kind="frequency").warnings == []
