import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import norm

AFFAIRS = "{} --target affairs --features age,yearsmarried,religiousness,occupation,rating --left 0"


@pytest.mark.parametrize(
    ("right", "coef", "errors", "log_sigma"),
    [
        (
            "",
            [8.1742, -0.1793, 0.5541, -1.6862, 0.3261, -2.2850],
            [2.7414, 0.0791, 0.1345, 0.4038, 0.2544, 0.4078],
            2.1099,
        ),
        (
            "--right 4",
            [7.9010, -0.1776, 0.5323, -1.6163, 0.3242, -2.2070],
            [2.8039, 0.0799, 0.1412, 0.4244, 0.2539, 0.4498],
            2.0723,
        ),
    ],
)
def test_affairs_matches_the_r_package_aer(fit, shared_data, right, coef, errors, log_sigma):
    result = fit(f"{AFFAIRS} {right}", shared_data("censored/Affairs.csv"))
    assert result["coef"].round(4).tolist() == coef
    assert [round(error, 4) for error in result["standard_errors"].values()] == errors
    assert round(np.log(result["sigma"]), 4) == log_sigma


def test_mroz_matches_stata(fit, shared_data):
    features = "nwifeinc,educ,exper,expersq,age,kidslt6,kidsge6"
    result = fit(f"{{}} --target hours --features {features} --left 0", shared_data("censored/mroz.csv"))
    published = [965.3053, -8.814243, 80.64561, 131.5643, -1.864158, -54.40501, -894.0217, -16.218, 1122.022]
    assert [float(f"{value:.7g}") for value in (*result["coef"], result["sigma"])] == published
    assert round(result["log_likelihood"], 4) == -3819.0946
    assert (result["rows_skipped"], result["rows_censored"]) == (0, 325)


def test_one_pass_on_a_file_that_lists_its_censored_rows_first(fit, shared_data):
    path = shared_data("censored/Affairs.csv")
    best, one_pass = fit(AFFAIRS, path), fit(f"{AFFAIRS} --algorithm sa-mle2 --sigma 8.247", path)
    assert (abs(one_pass["coef"] - best["coef"]) < 0.1 * np.array([*best["standard_errors"].values()])).all()
    assert one_pass["standard_errors"] is None


def test_bounds_against_a_general_optimiser(fit, save):
    rng = np.random.default_rng(0)
    x, kind = rng.normal(size=400), rng.integers(4, size=400)
    y = 1 + 2 * x + rng.normal(size=400)
    lower = np.choose(kind, [y, np.floor(y), -np.inf, np.floor(y)])
    upper = np.choose(kind, [y, np.ceil(y), np.ceil(y), np.inf])
    spelled = np.where(np.isinf(lower), np.where(x > 0, "", "-Inf"), lower.astype(str))
    save("t.csv", x=[*x, 1], low=[*spelled, ""], high=[*upper, "NA"])

    def loss(point):
        mean, sigma = point[0] + point[1] * x, np.exp(point[2])
        mass = norm.cdf(upper, mean, sigma) - norm.cdf(lower, mean, sigma)
        return -np.log(np.where(kind == 0, norm.pdf(y, mean, sigma), mass)).sum()

    best, result = minimize(loss, [1, 2, 0]), fit("t.csv --lower low --upper high")
    assert_allclose([*result["coef"], np.log(result["sigma"])], best.x, atol=1e-5)
    assert result["log_likelihood"] == pytest.approx(-best.fun)
    assert (result["rows_skipped"], result["rows_censored"]) == (1, np.count_nonzero(kind))


def test_one_pass_on_a_long_table_resumes_and_warns_if_sorted(fit, save):
    x, noise = np.random.default_rng(0).normal(size=(2, 20_000))
    y = np.maximum(1 + 2 * x + noise, 0)
    for file, rows in {
        "t": slice(None),
        "a": slice(8000),
        "b": slice(8000, None),
        "sorted": np.argsort(y),
    }.items():
        save(f"{file}.csv", rows, x=x, y=y)
    options = "--target y --left 0 --sigma 1"
    best, one_pass = fit(f"t.csv {options}"), fit(f"t.csv {options} --algorithm sa-mle2")
    assert_allclose(one_pass["coef"], best["coef"], atol=min(best["standard_errors"].values()))
    assert one_pass["warnings"] == []
    fit(f"a.csv {options} --algorithm sa-mle2 --out m.json")
    assert_allclose(fit("b.csv --resume m.json")["coef"], one_pass["coef"], rtol=1e-12)
    assert "not in random order" in fit(f"sorted.csv {options} --algorithm sa-mle2")["warnings"][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--lower low", "go together"),
        ("--lower low --upper y --target x", "go together"),
        ("--lower y --upper low", "line 3, column 3 ('y'): no number lies between"),
        ("--target y --left 3 --right 3", "the smaller"),
        ("--target y --left nan", "finite"),
        ("--target y --left 99", "every row is cut off"),
        ("--target y --left 2 --features x", "no maximum"),
        ("--target y --left 0 --keep 0.5", "does not apply to a Tobit fit"),
        ("--target y --left 0 --algorithm rls", "censored-mle"),
        ("--target y --left 0 --algorithm sa-mle2", "needs --sigma"),
        ("--target y --left 0 --save-kept k.csv", "biased"),
    ],
)
def test_bad_requests(run, options, message):
    assert message in run(f"fit - {options}", stdin="x,low,y\n1,1,1\n2,0,2\n3,1,3\n4,2,4\n", status=2).stderr
