"""Weights, tests, intervals and robust standard errors, against statsmodels and published output."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import norm, t
from statsmodels.base.model import GenericLikelihoodModel

import censorctl
from censorctl.tabular.routes import robust

AFFAIRS = "{} --target affairs --features age,yearsmarried,religiousness,occupation,rating --left 0"


@pytest.fixture
def panel():
    """Write t.csv: 40 firms that share noise, which is also uneven. Return it with its design."""
    rng = np.random.default_rng(3)
    firm, w = rng.integers(40, size=600), rng.uniform(0.2, 5, 600)
    a, b = rng.normal([[0], [50]], [[1], [4]], size=(2, 600))
    y = 1 + a - 0.02 * b + rng.normal(size=40)[firm] + rng.normal(size=600) * (1 + abs(a)) / np.sqrt(w)
    frame = pd.DataFrame({"a": a, "b": b, "y": y, "w": w, "firm": firm})
    frame.to_csv("t.csv", index=False)
    return frame, sm.add_constant(frame[["a", "b"]]).to_numpy()


def values(result, key):
    return np.array(list(result[key].values()))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", ["nonrobust", "HC1", "cluster"])
def test_least_squares_matches_statsmodels(fit, panel, weighted, kind):
    frame, X = panel
    option = {"nonrobust": "", "HC1": "--se hc1", "cluster": "--cluster firm"}[kind]
    result = fit(f"t.csv --target y --features a,b {option}" + " --weights w" * weighted)
    groups = {"groups": frame.firm} if kind == "cluster" else None
    expected = sm.WLS(frame.y, X, frame.w if weighted else 1.0).fit(
        cov_type=kind, cov_kwds=groups, use_t=True
    )
    keys = "coefficients", "standard_errors", "test_statistics", "p_values", "confidence_intervals"
    references = expected.params, expected.bse, expected.tvalues, expected.pvalues, expected.conf_int()
    for key, reference in zip(keys, references, strict=True):
        assert_allclose(values(result, key), reference, rtol=1e-9)
    assert_allclose([result["sigma"] ** 2, result["r_squared"]], [expected.scale, expected.rsquared])
    assert (result["test"], result["degrees_of_freedom"]) == ("t", 39 if kind == "cluster" else 597)


def test_the_columns_of_weights_and_clusters_are_no_features_unless_named(fit, panel):
    assert list(fit("t.csv --target y --weights W --cluster 5")["coefficients"]) == ["intercept", "a", "b"]
    assert "w" in fit("t.csv --target y --weights w --features a,w")["coefficients"]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("option", ["", "--se hc1", "--cluster firm"])
def test_tobit_matches_a_general_likelihood(fit, panel, weighted, option):
    frame, X = panel
    y, root = np.clip(frame.y.to_numpy(), -0.5, 2), np.sqrt(frame.w.to_numpy()) ** weighted

    class Tobit(GenericLikelihoodModel):
        def loglikeobs(self, params):
            normal = norm(X @ params[:3], np.exp(params[3]) / root)
            return np.select([y == -0.5, y == 2], [normal.logcdf(y), normal.logsf(y)], normal.logpdf(y))

    result = fit(
        f"t.csv --target y --features a,b --left -0.5 --right 2 {option}" + " --weights w" * weighted
    )
    model, point = Tobit(y, X), np.append(result["coef"], result["log_sigma"])
    bread, scores = np.linalg.inv(-model.hessian(point)), model.score_obs(point)
    assert result["log_likelihood"] == pytest.approx(model.loglike(point))
    assert_allclose(bread @ scores.sum(axis=0), 0, atol=1e-6)  # A Newton step goes nowhere.
    covariance = bread
    if option:
        groups = frame.firm if "cluster" in option else np.arange(600)
        sums = pd.DataFrame(scores).groupby(groups).sum().to_numpy()
        covariance = bread @ sums.T @ sums @ bread * len(sums) / (len(sums) - 1) * 599 / 596
    errors = [*values(result, "standard_errors"), result["log_sigma_standard_error"]]
    assert_allclose(errors, np.sqrt(np.diag(covariance)), rtol=1e-4)


def test_tobit_matches_the_published_output_of_the_r_package_sandwich(fit, shared_data):
    classical, sandwich = (
        fit(f"{AFFAIRS} {se}", shared_data("censored/Affairs.csv")) for se in ("", "--se hc1")
    )
    assert (classical["test"], classical["degrees_of_freedom"]) == ("z", None)
    z = [2.9817, -2.2674, 4.1195, -4.1764, 1.2815, -5.6028]
    assert values(classical, "test_statistics").round(4).tolist() == z
    p = [0.002866, 0.023368, 3.798e-05, 2.962e-05, 0.200007, 2.109e-08]
    assert_allclose(values(classical, "p_values"), p, rtol=3e-4)
    # R's sandwich() leaves out the factor n / (n - k).
    errors = np.append(values(sandwich, "standard_errors"), sandwich["log_sigma_standard_error"])
    published = [3.077933, 0.088915, 0.137162, 0.399854, 0.245978, 0.393479, 0.054837]
    assert (errors * np.sqrt(594 / 601)).round(6).tolist() == published


@pytest.mark.parametrize("options", ["", "--se hc1", "--cluster firm", "--left 0"])
def test_a_weight_of_0_leaves_the_row_out(fit, panel, options):
    frame, _ = panel
    counted = frame.firm % 7 > 0
    frame[counted].to_csv("some.csv", index=False)
    frame.assign(w=frame.w * counted).to_csv("t.csv", index=False)
    found, expected = (
        fit(f"{f} --target y --features a,b --weights w {options}") for f in ("t.csv", "some.csv")
    )
    for key in ("coefficients", "standard_errors", "sigma", "clusters", "degrees_of_freedom"):
        assert found[key] == pytest.approx(expected[key])
    assert found["rows_skipped"] == (~counted).sum()


@pytest.mark.parametrize("weight", ["-1", "inf", "nan", ""])
def test_a_bad_weight_is_an_error_with_its_line(run, weight):
    rows = f"x,w,y\n1,1,2\n,1,3\n2,{weight},5\n3,1,6\n"
    assert (
        "line 4, column 2 ('w'): the weight is"
        in run("fit - --target y --weights w", stdin=rows, status=2).stderr
    )


@pytest.mark.parametrize("weights", ["", "--weights w"])
def test_the_saved_rows_refit_to_the_printed_fit(fit, panel, weights):
    frame, X = panel
    exact = sm.WLS(frame.y, X, frame.w if weights else 1.0).fit()
    result = fit(f"t.csv --target y --features a,b --keep 0.3 --save-kept kept.csv {weights}")
    assert (abs(result["coef"] - exact.params) < 0.3 * exact.bse).all()
    assert_allclose([result["sigma"] ** 2, result["r_squared"]], [exact.scale, exact.rsquared], rtol=2e-3)
    assert (result["standard_errors"], result["p_values"]) == (None, None)
    assert fit("kept.csv --target y --weights weight")["coefficients"] == pytest.approx(
        result["coefficients"], 1e-3
    )


def test_weights_reach_an_estimator(fit, panel):
    frame, X = panel
    result, exact = (
        fit("t.csv --target y --features a,b --weights w --algorithm rls"),
        sm.WLS(frame.y, X, frame.w).fit(),
    )
    assert_allclose([*result["coef"], result["r_squared"]], [*exact.params, exact.rsquared])


def test_a_weighted_model_resumes_and_is_not_format_1(fit, run, panel, tmp_path):
    frame, X = panel
    frame[:200].to_csv("a.csv", index=False)
    frame[200:].to_csv("b.csv", index=False)
    fit("a.csv --target y --features a,b --out plain.json")
    fit("a.csv --target y --features a,b --weights w --out m.json")
    assert '"format_version": 1' in (tmp_path / "plain.json").read_text()
    assert '"format_version": 2' in (tmp_path / "m.json").read_text()
    assert_allclose(
        values(fit("b.csv --resume m.json"), "standard_errors"), sm.WLS(frame.y, X, frame.w).fit().bse
    )
    assert (
        "different setting for weights" in run("fit b.csv --resume plain.json --weights w", status=2).stderr
    )
    assert "earlier rows" in run("fit b.csv --resume m.json --se hc1", status=2).stderr


@pytest.mark.parametrize("options", ["", "--se hc1"])
def test_a_perfect_fit_has_no_tests(fit, options):
    result = fit(f"- --target y {options}", stdin="x,y\n1,3\n2,5\n4,9\n")
    assert result["p_values"] == result["confidence_intervals"] == {"intercept": None, "x": None}


def test_clusters_whose_means_are_all_fitted_give_no_standard_errors(fit, panel):
    result = fit("t.csv --target y --features firm --categorical firm --cluster firm")
    assert set(result["standard_errors"].values()) == set(result["p_values"].values()) == {None}
    assert "do not determine" in result["warnings"][-1]


def test_few_clusters_are_a_warning_and_too_many_an_error(fit, run, panel, monkeypatch):
    panel[0].assign(firm=panel[0].firm % 4).to_csv("few.csv", index=False)
    assert "only 4 clusters" in fit("few.csv --target y --cluster firm")["warnings"][0]
    monkeypatch.setattr(robust, "_MOST_SUMS", 3 * 39)
    assert (
        "more than 39 clusters" in run("fit t.csv --target y --features a,b --cluster firm", status=2).stderr
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--se hc1 --keep 0.5", "--se needs the exact fit"),
        ("--cluster x --algorithm rls", "--cluster needs the exact fit"),
        ("--cluster x --se classical", "only one of"),
        ("--cluster same", "needs at least two"),
        ("--weights zero", "every row has 0"),
    ],
)
def test_bad_requests(run, options, message):
    rows = "x,same,zero,y\n1,a,0,1\n2,a,0,3\n3,a,0,4\n4,a,0,4\n"
    assert message in run(f"fit - --target y --features x {options}", stdin=rows, status=2).stderr


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("options", ["--se hc1", "--cluster firm", "--cluster firm --left -2 --weights w"])
@pytest.mark.parametrize(("treated", "warns"), [(1, True), (3, True), (15, False), (-1, True)])
def test_a_coefficient_that_rests_on_few_units_is_a_warning(fit, panel, options, treated, warns, as_text):
    frame = panel[0]
    units = frame.firm if "cluster" in options else frame.index
    d = units < treated if treated > 0 else units > 0
    frame.assign(d=np.where(d, "yes", "no!") if as_text else 1 * d).to_csv("t.csv", index=False)
    warnings = fit(f"t.csv --target y --features a,d {options}")["warnings"]
    assert ["in effect determine 'd" in warning for warning in warnings] == [True] * warns


def test_one_treated_cluster_is_noticed_beside_the_clusters_own_effects(fit, panel):
    frame = panel[0]
    frame.assign(d=1 * ((frame.firm == 3) & (frame.index > 300))).to_csv("t.csv", index=False)
    result = fit("t.csv --target y --features d,a --categorical firm --cluster firm")
    assert "in effect determine 'd', 'firm=1'" in result["warnings"][0]


@pytest.mark.parametrize("kind", ["nonrobust", "HC1", "cluster"])
def test_the_covariance_and_intervals_match_statsmodels(fit, panel, kind):
    frame, X = panel
    option = {"nonrobust": "", "HC1": "--se hc1", "cluster": "--cluster firm"}[kind]
    printed = fit(f"t.csv --target y --features a,b {option} --out m.json")["covariance"]
    groups = {"groups": frame.firm} if kind == "cluster" else None
    expected, model = (
        sm.OLS(frame.y, X).fit(cov_type=kind, cov_kwds=groups, use_t=True),
        censorctl.load_model("m.json"),
    )
    assert_allclose([printed, model.covariance], [expected.cov_params()] * 2, rtol=1e-9)
    assert_allclose(list(model.standard_errors.values()), expected.bse)
    for interval in ("mean", "new"):
        found = model.predict(frame, interval=interval)
        ends = expected.get_prediction(X).conf_int(obs=interval == "new")
        if (
            kind == "cluster"
        ):  # There statsmodels' predictions do not use the degrees of freedom of its tests.
            centre = ends.mean(axis=1, keepdims=True)
            ends = centre + (ends - centre) * t.ppf(0.975, 39) / t.ppf(0.975, 597)
        assert_allclose(found["lower", "upper"].to_numpy(), ends, rtol=1e-8)


def test_an_interval_keeps_its_digits_far_from_the_origin(panel):
    frame = panel[0].assign(b=np.round(panel[0].b))
    near, far = (frame.assign(b=frame.b + origin) for origin in (0, 1e12))
    widths = [
        np.diff(censorctl.fit(f, "y", features=["b"]).predict(f, interval="mean")[:, 1:]) for f in (near, far)
    ]
    assert_allclose(*widths, rtol=1e-4)


def test_a_collinear_column_has_no_covariance(fit):
    result = fit("- --target y", stdin="a,b,y\n1,2,1\n2,4,3\n3,6,2\n4,8,5\n")
    assert [[value is None for value in row] for row in result["covariance"]] == [
        [0, 0, 1],
        [0, 0, 1],
        [1, 1, 1],
    ]


def test_intervals_of_a_cut_off_target_follow_the_delta_method(panel):
    frame, X = panel
    y, row = np.maximum(frame.y.to_numpy(), 0), X[np.argmin(frame.a)]

    class Tobit(GenericLikelihoodModel):
        def loglikeobs(self, params):
            normal = norm(X @ params[:3], np.exp(params[3]))
            return np.where(y == 0, normal.logcdf(0), normal.logpdf(y))

    def observed(params):
        mean, sigma = row @ params[:3], np.exp(params[3])
        return mean * norm.cdf(mean / sigma) + sigma * norm.pdf(mean / sigma)

    model = censorctl.fit(frame, "y", features=["a", "b"], left=0)
    point, new = np.array([*model.coefficients.values(), model.log_sigma]), frame.iloc[[np.argmin(frame.a)]]
    slopes = np.array([observed(point + step) - observed(point - step) for step in 1e-6 * np.eye(4)]) / 2e-6
    margin = norm.ppf(0.975) * np.sqrt(slopes @ np.linalg.solve(-Tobit(y, X).hessian(point), slopes))
    found = model.predict(new, observed=True, interval="mean").row(0)
    # The mean of a target that is cut off at 0 cannot be negative, so the interval ends there.
    assert_allclose(found, np.maximum(observed(point) + np.array([0, -margin, margin]), 0), rtol=1e-4)
    latent, cut_off = (
        model.predict(frame, observed=flag, interval="new")["lower", "upper"].to_numpy()
        for flag in (False, True)
    )
    assert latent.min() < 0 < latent.max()
    assert_allclose(cut_off, np.maximum(latent, 0))


def test_r_squared_about_0_is_labelled(run, panel):
    assert "about 0" in run("fit t.csv --target y --no-intercept").stdout
    assert "about 0" not in run("fit t.csv --target y").stdout
