"""Censored targets as tables record them: limits, flags, cells such as <4, and far bounds."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import minimize
from scipy.special import ndtr
from scipy.stats import norm

ONE_PASS = "--algorithm sa-mle2 --sigma 1"
# One pass starts with a row's worth of pull towards least squares. This is a fifth of a standard error.
NEAR = 0.012
X, NOISE = np.random.default_rng(0).normal(size=(2, 500))
Y = 0.5 + X + NOISE


def maximum(lower, upper, sigma=None, x=X):
    """Return the intercept and the slope that a general optimiser finds."""

    def loss(point):
        mean, scale = point[0] + point[1] * x, sigma or np.exp(point[2])
        mass = norm.cdf(upper, mean, scale) - norm.cdf(lower, mean, scale)
        return -np.log(np.where(lower == upper, norm.pdf(upper, mean, scale), mass)).sum()

    return minimize(loss, [0.5, 1, 0]).x[:2]


@pytest.mark.parametrize("method", ["", ONE_PASS])
@pytest.mark.parametrize(
    ("pile", "typed"), [(np.float32(0.1), 0.1), (np.log(2), 0.693147), (np.log(2), 0.693), (1e-16, 0)]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_limit_that_misses_the_pile_by_rounding_is_the_pile(fit, method, pile, typed, sign):
    y = np.maximum(Y, float(pile))
    np.save("t.npy", np.rec.fromarrays([X, sign * y.astype(np.asarray(pile).dtype)], names="x,y"))
    result = fit(f"t.npy --target y {'--left' if sign > 0 else '--right'}={sign * typed} {method}")
    expected = maximum(np.where(pile >= Y, -np.inf, y), y, 1 if method else None)
    assert_allclose(sign * result["coef"], expected, atol=NEAR if method else 1e-5)
    assert (result["rows_censored"], result["warnings"]) == ((pile >= Y).sum(), [])
    assert "but for rounding" in result["notices"][0]


def test_a_value_next_to_a_true_limit_stays_exact(fit, shared_data):
    # 965 houses are top-coded at 500001, and 27 are worth 500000.
    options = "--target median_house_value --features median_income --right 500001"
    assert fit(f"{{}} {options}", shared_data("tall/housing.csv"))["rows_censored"] == 965


@pytest.mark.parametrize("method", ["", ONE_PASS])
def test_a_limit_that_censors_no_row_is_a_warning(fit, save, method):
    save("t.csv", x=X, y=np.clip(Y, 0.25, 9))
    left, right = fit(f"t.csv --target y --left 0 --right 99 {method}")["warnings"]
    assert left.startswith("--left 0.0 cuts off no row")
    assert left.endswith("give --left 0.25.")
    assert right.startswith("--right 99.0 cuts off no row")


def test_one_pass_says_if_the_rounded_limit_shows_only_late(fit):
    x, noise = np.random.default_rng(0).normal(size=(2, 300_000))
    y = np.maximum(x + noise, np.log(2))
    np.save("t.npy", np.column_stack([x, np.where(np.arange(len(y)) < 290_000, y + 1, y)]))
    warnings = fit(f"t.npy --target 2 --left 0.693147 {ONE_PASS}")["warnings"]
    assert any(f"give --left {np.log(2)}" in warning for warning in warnings)


@pytest.mark.parametrize("method", ["", ONE_PASS, "--algorithm sa-mle --sigma 1"])
@pytest.mark.parametrize("far", [9999, 1e30, 1e308])
def test_far_bounds_act_as_open_ones_even_in_the_first_rows(fit, save, method, far):
    order = np.argsort(-Y)
    x, lower = X[order], np.minimum(np.floor(Y[order]), 0)
    save("t.csv", x=x, low=lower, high=np.where(lower == 0, far, lower + 1))
    save("open.csv", x=x, low=lower, high=np.where(lower == 0, np.inf, lower + 1))
    found, opened = (fit(f"{file}.csv --lower low --upper high {method}")["coef"] for file in ("t", "open"))
    assert_allclose(found, opened, rtol=1e-10)
    expected = maximum(lower, np.where(lower == 0, np.inf, lower + 1), 1 if method else None, x)
    assert_allclose(found, expected, atol=NEAR if method else 1e-5)


@pytest.mark.parametrize("method", ["", ONE_PASS, f"{ONE_PASS} --param warmup=50"])
@pytest.mark.parametrize(
    ("column", "named"),
    [
        (1 * (np.arange(500) == 300), "'g'"),
        (1 * (np.arange(500) != 300), "'g'"),
        (np.where(np.arange(500) == 300, "z", np.resize(["m", "n"], 500)), "'g=z'"),
        (np.where(np.arange(500) == 300, "a", np.resize(["m", "n"], 500)), "'g=a'"),
    ],
)
def test_a_column_whose_rows_are_all_censored_is_named(run, save, method, column, named):
    save("t.csv", x=X, g=column, y=np.where(np.arange(500) == 300, 0, np.maximum(Y, 0)))
    result = run(f"fit t.csv --target y --features x,g --left 0 {method}", status=2)
    assert f"no estimate exists for {named}:" in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize("method", ["", "--sigma 1", ONE_PASS])
def test_with_every_row_censored_there_is_no_estimate(run, save, method):
    save("t.csv", x=X, y=0 * Y)
    assert "every row is cut off" in run(f"fit t.csv --target y --left 0 {method}", status=2).stderr


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.maximum(X, 0.3), "--left 0.3", "sigma shrinks to 0"),
        (np.maximum(X - np.sort(X)[-3], 0), "--left 0", "no maximum"),
        (1 * (Y > 0), "--left 0 --right 1", "sigma cannot be estimated"),
        (1 * (X > 0), "--left 0 --right 1 --sigma 1", "no estimate exists for 'x'"),
    ],
)
def test_other_likelihoods_without_a_maximum(run, save, y, options, message):
    save("t.csv", x=X, y=y)
    assert message in run(f"fit t.csv --target y {options}", status=2).stderr


LIMIT = np.resize([-0.5, 0.25], 500)
BELOW, ABOVE = Y < LIMIT, Y > 2
RECORDED = np.clip(Y, LIMIT, 2)


@pytest.mark.parametrize(
    ("marks", "options"),
    [
        (("<", "=", ">"), ""),
        (("ND", "", "right"), ""),
        (("yes", "no", ">"), ""),
        (("<LOD", "0", "1"), "--censored-side right"),
    ],
)
def test_flags_beside_the_value(fit, save, marks, options):
    save("t.csv", x=X, flag=np.select([BELOW, ABOVE], [marks[0], marks[2]], marks[1]), y=RECORDED)
    result = fit(f"t.csv --target y --censored flag {options}")
    expected = maximum(np.where(BELOW, -np.inf, RECORDED), np.where(ABOVE, np.inf, RECORDED))
    assert_allclose(result["coef"], expected, atol=1e-5)
    assert result["marginal_effects"] is None  # The limit of an uncensored row is unknown.
    assert any("--censored-side" in notice for notice in result["notices"]) == ("yes" in marks)


def test_an_unknown_flag_is_an_error_with_its_line(run):
    stderr = run("fit - --target y --censored f", stdin="x,f,y\n1,0,1\n2,maybe,3\n3,1,2\n", status=2).stderr
    assert "line 3, column 2 ('f'): 'maybe' is not a known flag" in stderr


@pytest.mark.parametrize("options", ["", "--censored y", "--right 2"])
def test_cells_such_as_less_than_4_are_limits(fit, save, options):
    save("t.csv", x=X, y=np.char.add(np.select([BELOW, ABOVE], ["<", ">"], ""), RECORDED.astype(str)))
    expected = maximum(np.where(BELOW, -np.inf, RECORDED), np.where(ABOVE, np.inf, RECORDED))
    assert_allclose(fit(f"t.csv --target y {options}")["coef"], expected, atol=1e-5)


def test_a_first_such_cell_far_down_the_file(fit, run, save):
    x, noise = np.random.default_rng(0).normal(size=(2, 60_000))
    save("t.csv", x=[*x, -3], y=[*(x + noise).astype(str), "<-2"])
    assert fit("t.csv --target y")["rows_censored"] == 1
    text = Path("t.csv").read_text()
    assert "--censored y" in run("fit - --target y", stdin=text, status=2).stderr
    assert fit("- --target y --censored y", stdin=text)["rows_censored"] == 1


def test_marginal_effects_and_expected_hours_match_a_published_stata_log(fit, run, shared_data):
    path, features = shared_data("censored/mroz.csv"), "nwifeinc,educ,exper,expersq,age,kidslt6,kidsge6"
    effects = fit(f"{{}} --target hours --features {features} --left 0 --out m.json", path)[
        "marginal_effects"
    ]
    assert (round(effects["educ"], 5), round(effects["nwifeinc"], 6)) == (47.47311, -5.188622)
    hours = np.array(run("predict m.json {} --observed", path).stdout.split()[1:], float)
    assert round(hours.mean(), 4) == 721.4201


@pytest.mark.parametrize(
    "options", ["--left 0 --right 2", "--censored flag", "--left 0 --right 2 --weights w"]
)
def test_expected_values_and_effects_match_integration(fit, run, save, options):
    x, g, w = X[:30], np.resize(["a", "b", "c"], 30), np.resize([0.5, 3], 30) ** ("weights" in options)
    flag = np.select([Y[:30] < 0, Y[:30] > 2], ["<", ">"], "=")
    save("t.csv", x=x, g=g, w=w, flag=flag, y=np.clip(Y[:30], 0, 2))
    result = fit(f"t.csv --target y --features x,g {options} --out m.json")
    coef, spread = result["coefficients"], result["sigma"] / np.sqrt(w)

    def expected(x, g):
        means = coef["intercept"] + coef["x"] * x + coef["g=b"] * (g == "b") + coef["g=c"] * (g == "c")
        # A variable between 0 and 2 has the integral of its survival function as its mean.
        return np.array(
            [quad(lambda t, m=m, s=s: ndtr((m - t) / s), 0, 2)[0] for m, s in zip(means, spread, strict=True)]
        )

    assert_allclose(
        np.array(run("predict m.json t.csv --observed").stdout.split()[1:], float), expected(x, g)
    )
    effects = result["marginal_effects"]
    assert effects["x"] == pytest.approx(np.mean(expected(x + 1e-5, g) - expected(x - 1e-5, g)) / 2e-5)
    assert effects["g=c"] == pytest.approx(np.mean(expected(x, "c") - expected(x, "a")))


def test_a_laboratorys_qualifiers(fit, run, save):
    flags = np.select([BELOW, Y < 0.8, Y < 1], [np.resize(["U", "UJ", "BDL"], 500), "J", "e"], "")
    save("t.csv", x=X, flag=flags, y=np.maximum(Y, LIMIT))
    assert "give --measured J,e" in run("fit t.csv --target y --censored flag --measured J", status=2).stderr
    result = fit("t.csv --target y --censored flag --measured J,E")
    assert_allclose(result["coef"], maximum(np.where(BELOW, -np.inf, Y), np.maximum(Y, LIMIT)), atol=1e-5)


def test_a_flagged_row_without_a_value_is_cut_off_at_the_given_limit(fit, save):
    flags = np.select([Y < 0, ABOVE], ["ND", ">"], "")
    save("t.csv", x=[*X, 1], flag=[*flags, ""], y=[*np.where(flags == "", Y.astype(str), ""), ""])
    result, y = fit("t.csv --target y --censored flag --left 0 --right 2"), np.clip(Y, 0, 2)
    assert_allclose(
        result["coef"], maximum(np.where(Y < 0, -np.inf, y), np.where(ABOVE, np.inf, y)), atol=1e-5
    )
    assert (result["rows_skipped"], result["warnings"]) == (1, [])
    (warning,) = fit("t.csv --target y --censored flag --left 0")["warnings"]
    assert warning.startswith(f"Skipped {ABOVE.sum()} flagged rows")
