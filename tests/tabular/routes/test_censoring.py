import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from censorctl.estimators import (
    PoorFitWarning,
    estimator_class,
    estimator_names,
    make_estimator,
    parameter_names,
)
from censorctl.reader import load_design
from censorctl.tabular.routes import by_estimator as estimated
from censorctl.tabular.routes import kept_rows

TALL = {
    "air": ("AirQualityUCI.csv", "CO(GT)", {"na": [-200], "exclude": ["NMHC(GT)"]}),
    "air, complete rows": ("AirQualityUCI.csv", "C6H6(GT)", {"na": [-200]}),
    "bikes": ("hour.csv", "cnt", {"exclude": ["casual", "registered"]}),
    "housing": ("housing.csv", "median_house_value", {"categorical": ["ocean_proximity"]}),
    "wine": ("winequality-white.csv", "quality", {}),
}


def weighted_least_squares(path):
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    X, y, root = np.column_stack([np.ones(len(rows)), rows[:, :-2]]), rows[:, -2], np.sqrt(rows[:, -1])
    return np.linalg.lstsq(X * root[:, None], y * root)[0], rows


@pytest.mark.parametrize("direction", [0, 1, -1], ids=["as it is", "rising", "falling"])
@pytest.mark.parametrize("name", TALL)
def test_the_default_and_its_saved_rows_stay_within_two_percent(fit, excess, shared_data, name, direction):
    file, target, options = TALL[name]
    X, y, _, _ = load_design(shared_data(f"tall/{file}"), target, **options)
    np.save("t.npy", np.column_stack([X[:, 1:], y])[np.argsort(direction * y, kind="stable")])
    for seed in range(3):
        result = fit(f"t.npy --target -1 --keep 0.1 --seed {seed} --save-kept kept.csv")
        coef, rows = weighted_least_squares("kept.csv")
        assert excess(X, y, result["coef"]) < 0.02
        assert excess(X, y, coef) < 0.02
        assert len(rows) == result["rows_kept"] < 0.11 * len(y) + 10 * X.shape[1]
        assert result["sigma"] == pytest.approx(
            np.linalg.norm(y - X @ result["coef"]) / np.sqrt(len(y) - len(coef))
        )
        assert (result["standard_errors"], result["warnings"]) == (None, [])


def test_the_saved_rows_are_the_tables_and_reproduce_the_fit(fit, table):
    X, y = table
    result = fit("t.csv --target y --keep 0.1 --save-kept kept.csv")
    coef, rows = weighted_least_squares("kept.csv")
    assert Path("kept.csv").read_text().startswith("a,b,c,y,weight\n")
    assert {tuple(row) for row in rows[:, :-1]} <= {tuple(row) for row in np.column_stack([X[:, 1:], y])}
    assert_allclose(coef, result["coef"], rtol=1e-4)
    assert rows[:, -1].sum() == pytest.approx(6000, rel=1e-4)


def test_saved_names_cannot_run_or_clash(fit, save):
    x = np.random.default_rng(0).normal(size=(3, 200))
    save("t.csv", **{"=cmd()": x[0], "Weight": x[1], "y": x[2]})
    fit("t.csv --target y --keep 0.5 --save-kept kept.csv")
    assert Path("kept.csv").read_text().startswith("'=cmd(),Weight,y,kept_weight\n")
    assert "=cmd()" in fit("kept.csv --target y")["coefficients"]


def test_a_category_of_one_row_is_fitted(fit, save):
    x, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    group = np.where(np.arange(20_000) == 15_000, "rare", "common")
    save("t.csv", x=x, group=group, y=np.where(group == "rare", x + 0.05, x + noise))
    exact, censored = (fit(f"t.csv --target y --features x,group {keep}") for keep in ("", "--keep 0.02"))
    assert censored["constant"] == censored["collinear"] == []
    assert_allclose(censored["coef"], exact["coef"], atol=0.03)


@pytest.mark.parametrize("name", estimator_names())
def test_every_algorithm_fits_without_being_told_sigma(fit, table, excess, name):
    X, y = table
    keep = "--keep 0.3" * ("keep" in parameter_names(estimator_class(name)))
    result = fit(f"t.csv --target y --algorithm {name} {keep}")
    lost = excess(X, y, result["coef"])
    # The mean alone has an excess of 5.5. Methods with a fixed step keep a floor of about 1.
    assert lost < (2 if name in ("kaczmarz", "sm-nlms", "sm-ap") or "lms" in name else 0.02)
    assert result["sigma"] == pytest.approx(np.linalg.norm(y - X @ result["coef"]) / np.sqrt(6000 - 4))
    assert (result["standard_errors"] is not None) == (name == "ls")
    assert any("residual sum" in text for text in result["warnings"] + result["notices"]) == (lost > 0.02)


@pytest.mark.parametrize(
    ("options", "params"),
    [
        ("--tau 1.5 --sigma 2 --param ridge=0.5", {"tau": 1.5, "ridge": 0.5}),
        ("--keep 0.2 --sigma 2 --param passes=2", {"keep": 0.2, "passes": 2}),
        ("--sigma 2 --param keep=0.1,0.5", {"keep": [0.1, 0.5]}),
    ],
)
def test_parameters_reach_the_estimator(fit, table, options, params):
    X, y = table
    expected = make_estimator("ac-rls", sigma=2.0, **params).fit(X[:, 1:], y)
    result = fit(f"t.csv --target y --no-intercept --algorithm AC-RLS {options}")
    assert_allclose(result["coef"], expected.coef_)
    assert result["rows_kept"] == expected.n_kept_


def test_sigma_from_a_sample_of_a_long_table(fit):
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 400_000))
    noise[200_000:] *= 3
    np.save("t.npy", np.column_stack([x, x + noise]))
    result = fit("t.npy --target 2 --algorithm efficient-ac-rls --keep 0.05")
    # The sample is worth 100,000 rows, so sigma's relative standard error is about 0.4%.
    assert result["sigma"] == pytest.approx(noise.std(), rel=0.016)
    assert "even sample" in " ".join(result["notices"])
    assert result["warnings"] == []


def test_one_pass_over_sorted_rows_warns_and_the_default_does_not_need_to(fit, save, table, excess):
    X, y = table
    save("sorted.csv", np.argsort(y), a=X[:, 1], b=X[:, 2], y=y)
    text = Path("sorted.csv").read_text()
    one_pass = fit("- --target y --keep 0.1 --algorithm ac-rls --sigma 3 --save-kept kept.csv", stdin=text)
    assert excess(X[:, :3], y, one_pass["coef"]) > 0.02
    assert "not in random order" in one_pass["warnings"][0]
    assert "saved rows" in one_pass["warnings"][1]
    default = fit("- --target y --keep 0.1", stdin=text)
    assert excess(X[:, :3], y, default["coef"]) < 0.02
    assert default["warnings"] == []


def test_a_batch_method_that_cannot_fit_in_memory_is_refused(run, table, monkeypatch):
    monkeypatch.setattr(estimated, "installed_bytes", lambda: 100_000)
    assert (
        "all rows at once" in run("fit t.csv --target y --algorithm hadamard-ls --keep 0.1", status=2).stderr
    )


def test_saved_rows_of_a_batch_method(fit, run, table):
    result = fit("t.csv --target y --algorithm leverage-ls --keep 0.1 --save-kept kept.csv")
    assert_allclose(weighted_least_squares("kept.csv")[0], result["coef"], rtol=1e-7)
    refused = run("fit t.csv --target y --algorithm hadamard-ls --keep 0.1 --save-kept k.csv", status=2)
    assert "selects rows" in refused.stderr


def test_divergence_exits_1(run, table):
    assert "diverged" in run("fit t.csv --target y --algorithm lms --param step=5", status=1).stderr


@pytest.mark.parametrize("seed", range(3))
def test_saved_rows_reproduce_the_fit_with_many_rare_categories(fit, save, seed):
    rng = np.random.default_rng(seed)
    g = np.append(np.zeros(8000, int), np.repeat(np.arange(1, 25), np.resize([1, 2, 3, 8], 24)))
    x, noise = rng.normal(size=(2, len(g)))
    save("t.csv", rng.permutation(len(g)), x=x, g=g, y=x + g + noise * np.where(g, 10, 1))
    result = fit("t.csv --target y --categorical g --keep 0.03 --save-kept kept.csv")
    coef, rows = weighted_least_squares("kept.csv")
    assert_allclose(coef, fit("t.csv --target y --categorical g")["coef"], atol=1e-6)
    assert len(np.unique(rows[:, :-1], axis=0)) == result["rows_kept"] < 0.06 * len(g)
    assert not any("calibrated" in warning for warning in result["warnings"])


def test_a_calibration_that_fails_is_a_warning(fit, table, monkeypatch):
    monkeypatch.setattr(kept_rows, "_MOST_SPREAD", 1e-3)
    assert "could not be calibrated" in fit("t.csv --target y --keep 0.1 --save-kept kept.csv")["warnings"][0]


@pytest.mark.parametrize("category", [RuntimeWarning, PoorFitWarning])
def test_an_estimators_own_warning_is_passed_on(fit, table, monkeypatch, category):
    def coefficients(estimator):
        warnings.warn("it did not converge", category, stacklevel=1)
        return np.zeros(4)

    monkeypatch.setattr(estimator_class("rls"), "coef_", property(coefficients))
    assert fit("t.csv --target y --algorithm rls --param ridge=1")["warnings"] == ["it did not converge"]
