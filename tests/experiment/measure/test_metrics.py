import numpy as np
import pytest
from scipy import stats

from censorctl.experiment.errors import InputError, RunError
from censorctl.experiment.measure.run import measure
from censorctl.experiment.measure.task import DIVERGED, KEPT
from tests.experiment.conftest import rows_of

DATA = "seed: 3\ndata: {rows: 600, features: 4, sigma: 2, covariance: {rho: 0.8}}\n"
FIRST_ROWS = "algorithms: {name: ls, max_rows: 40}\ncurve: {start: 40, stop: 40}\n"


def excess(X, y, coef):
    best, _, rank, _ = np.linalg.lstsq(X, y)
    return np.sum((X @ (coef - best)) ** 2) / (rank * np.mean((y - X @ best) ** 2))


def test_several_metrics_come_from_one_fit_and_follow_their_definitions(load):
    experiment = load(DATA + FIRST_ROWS + "metric: [mse, excess, excess_mse]")
    X, y, (theta, *_) = rows_of(experiment)
    coef = np.linalg.lstsq(X[:40], y[:40])[0]
    expected = [np.sum((coef - theta) ** 2), excess(X, y, coef), np.mean((X @ (coef - theta)) ** 2)]
    np.testing.assert_allclose(measure(experiment.plan, 0).numbers[:3, 0, 0], expected)


def test_a_table_with_dependent_columns_has_an_excess_and_a_held_out_error(load, tmp_path):
    a, b, noise = np.random.default_rng(0).standard_normal((3, 200))
    X, y = np.column_stack([np.ones(200), a, 1e3 * b, a + b]), a + noise
    np.savetxt(
        tmp_path / "t.csv", np.column_stack([X[:, 1:], y]), delimiter=",", header="a,b,c,y", comments=""
    )
    data = "data: {generator: file, path: t.csv, target: y, held_out: 50}\n"
    experiment = load(data + FIRST_ROWS + "metric: [excess, held_out_mse, mse]")
    coef = np.linalg.lstsq(X[:40], y[:40])[0]
    assert np.linalg.matrix_rank(X) == 3
    expected = [excess(X[:150], y[:150], coef), np.mean((y[150:] - X[150:] @ coef) ** 2)]
    np.testing.assert_allclose(measure(experiment.plan, 0).numbers[:2, 0, 0], expected)
    assert experiment.metrics[2].label == "Squared distance from least squares"


def test_the_held_out_error_follows_a_drifting_theta(load):
    config = "data: {rows: 4000, features: 2, sigma: 1, drift: {changes: 100}, held_out: 2000}\n"
    config += "algorithms: {name: lms, step: 0.005}\ncurve: {points: 1}\nmetric: [held_out_mse, mse]"
    held_out, mse = measure(load(config).plan, 0).numbers[:2, 0, 0]
    # White rows of unit variance: the noise's variance and the squared error add up.
    assert held_out == pytest.approx(1 + mse, abs=4 * stats.chi2(1).std() / 2000**0.5)


def test_an_overlay_goes_with_the_metrics_that_it_bounds(load):
    config = DATA + FIRST_ROWS + "overlays: crlb\nmetric: [excess, mse, relative_mse]"
    X, _, (theta, *_) = rows_of(experiment := load(config))
    bound = 4 * np.trace(np.linalg.inv(X[:40].T @ X[:40]))
    np.testing.assert_allclose(
        measure(experiment.plan, 0).numbers[:3, 1, 0], [np.nan, bound, bound / (theta @ theta)]
    )


def test_a_users_metric_gets_what_it_names(load, tmp_path):
    (tmp_path / "scores.py").write_text(
        "def Worst(estimate, truth): return abs(estimate - truth).max()\n"
        "def misfit(coef, theta, y, X, estimator): return abs(y - X @ coef).sum() / estimator.n_seen_\n"
        "misfit.label = 'Mean absolute residual'\n"
    )
    experiment = load(DATA + FIRST_ROWS + "metric: [scores:Worst, scores:misfit]")
    X, y, (theta, *_) = rows_of(experiment)
    coef = np.linalg.lstsq(X[:40], y[:40])[0]
    expected = [np.abs(coef - theta).max(), np.abs(y - X @ coef)[:40].mean()]
    np.testing.assert_allclose(measure(experiment.plan, 0).numbers[:2, 0, 0], expected)
    assert [metric.label for metric in experiment.metrics] == ["Worst", "Mean absolute residual"]


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        ("def f(coef): pass", InputError, r"line 5: metric: scores:f must take \(coef, theta\)"),
        ("def ff(coef, theta): pass", InputError, "has no function 'f'. Did you mean 'ff'"),
        ("\n1 / 0", InputError, r"line 5: metric: .*\(scores.py, line 2\)"),
        ("def f(coef, theta):\n coef[9]", RunError, r"metric scores:f: IndexError.*\(scores.py, line 2\)"),
        ("def f(coef, theta): return coef", RunError, "must return one finite number"),
        ("def f(coef, theta): pass", RunError, "must return one finite number, not None"),
        ("def f(coef, theta, X): X[:] = 0", RunError, "read-only"),
    ],
)
def test_a_faulty_metric_is_reported_in_words(load, tmp_path, source, error, message):
    (tmp_path / "scores.py").write_text(source)
    with pytest.raises(error, match=message):
        measure(load(DATA + FIRST_ROWS + "metric: scores:f").plan, 0)


def test_one_pass_calls_partial_fit_in_a_sweep_unless_the_class_has_such_a_parameter(load, tmp_path):
    (tmp_path / "mine.py").write_text(
        "class A:\n def fit(self, X, y): self.coef_, self.n_kept_ = [0] * 4, 60\n"
        " def partial_fit(self, X, y): self.coef_, self.n_kept_ = [0] * 4, 120\n"
        "class B(A):\n def __init__(self, one_pass, tune): assert (one_pass, tune) == (True, 7)"
    )
    algorithms = (
        "[mine:A, {name: mine:A, label: once, one_pass: true}, {name: mine:B, one_pass: true, tune: 7}]"
    )
    plan = load(DATA + f"algorithms: {algorithms}\nsweep: {{seed: 1}}").plan
    assert list(measure(plan, 0).numbers[KEPT, :, 0]) == [0.1, 0.2, 0.1]


def test_a_finite_runaway_is_counted_as_diverged_and_a_poor_fit_is_not(load, tmp_path):
    (tmp_path / "mine.py").write_text(
        "class A:\n def __init__(self, size): self.coef_ = [size] * 4\n def fit(self, X, y): pass"
    )
    config = DATA + "algorithms: mine:A\nsweep: {size: [0, 100, 1e6, 1e200]}\non_divergence: record"
    numbers = measure(load(config).plan, 0).numbers
    assert list(numbers[DIVERGED, 0]) == list(np.isnan(numbers[0, 0])) == [0, 0, 1, 1]
