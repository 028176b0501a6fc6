"""Metrics of the rows since the previous point, steady-state means, complex data, and classes that only predict."""

import re

import numpy as np
import pytest
from scipy import stats

from censorctl.estimators import estimator_class, estimator_names, make_estimator, parameter_names
from censorctl.experiment.errors import InputError, RunError
from censorctl.experiment.execute.fairness import _static_filters
from censorctl.experiment.measure.run import measure
from censorctl.experiment.measure.task import DIVERGED, KEPT
from tests.experiment.conftest import rows_of

DATA = "data: {rows: 400, features: 3, sigma: 0.5, drift: {flip: [200]}}\n"
CURVE = "curve: {start: 100, points: 4, spacing: linear}\n"
MINE = """\
import numpy as np

class Filter:
    def __init__(self, tau, sigma, step):
        self.limit, self.step, self.n_kept_ = tau * sigma, step, 0

    def partial_fit(self, X, y):
        w = getattr(self, self.weights, np.zeros(X.shape[1], X.dtype))
        for x, target in zip(X, y):
            if abs(error := target - x @ w) >= self.limit:
                w, self.n_kept_ = w + self.step * error * x.conj(), self.n_kept_ + 1
        setattr(self, self.weights, w)

    weights = "coef_"

class Predictor(Filter):
    weights = "hidden"

    def predict(self, X):
        return X @ self.hidden

class Counter:
    rows = 0

    def partial_fit(self, X, y):
        self.rows += len(y)
        self.coef_ = np.full(X.shape[1], self.rows)

def count(coef, theta):
    return coef[0]

def is_mid_step(coef, theta):
    return coef[0] % 50 != 0

def phase(coef, theta):
    return coef[0] % 25

def rows_seen(coef, theta, estimator):
    return estimator.n_kept_ + (coef is not None)

def inner(coef, theta):
    return np.vdot(coef - theta, coef - theta)
"""


@pytest.fixture(autouse=True)
def mine(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)


def ac_lms(experiment, limit=0.5, step=0.05):
    """Return, for each row, the squared a priori error, whether it was kept, and the squared error after it."""
    X, y, theta = rows_of(experiment)
    w, history = np.zeros(X.shape[1], X.dtype), []
    for x, target, truth in zip(X, y, theta, strict=True):
        error = target - x @ w
        w += step * error * x.conj() * (abs(error) >= limit)
        history.append((abs(error) ** 2, abs(error) >= limit, np.sum(abs(w - truth) ** 2)))
    return np.array(history).T


def values(experiment, run=0):
    return measure(experiment.plan, run).numbers[: len(experiment.metrics), 0]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("name", ["ac-lms", "mine:Filter", "mine:Predictor"])
def test_online_metrics_are_those_of_a_plain_loop(load, name, is_complex):
    config = DATA + f"algorithms: {{name: {name}, tau: 1, step: 0.05}}\nmetric: [a_priori_mse, update_rate]\n"
    curve = load(config + CURVE, f"complex={is_complex}")
    history = ac_lms(curve)[:2]
    np.testing.assert_allclose(values(curve), history.reshape(2, 4, 100).mean(axis=2))
    for share, rows in (("null", 400), (0.25, 100)):
        sweep = load(config + f"sweep: {{seed: 0}}\naverage_last: {share}", f"complex={is_complex}")
        np.testing.assert_allclose(values(sweep)[:, 0], history[:, -rows:].mean(axis=1))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name", [name for name in estimator_names() if hasattr(estimator_class(name), "partial_fit")]
)
def test_the_a_priori_error_changes_no_other_metric_and_uses_no_later_row(load, name):
    level = ", keep: 0.5" * ("keep" in parameter_names(estimator_class(name))) + ", tau_outlier: 3" * (
        "rac" in name
    )
    config = f"data: {{rows: 400, features: 3}}\nalgorithms: {{name: {name}{level}}}\n" + CURVE
    both = load(config + "metric: [mse, a_priori_mse]")
    assert np.array_equal(values(both)[0], values(load(config + "metric: mse"))[0])
    X, y, _ = rows_of(both)
    model = make_estimator(name, **both.plan.points[0].series[0].arguments(0, 0)).partial_fit(
        X[:300], y[:300]
    )
    errors = []
    for row in range(300, 400):
        errors.append(y[row] - X[row] @ model.coef_)
        model.partial_fit(X[row : row + 1], y[row : row + 1])
    assert values(both)[1, -1] == pytest.approx(np.mean(np.square(errors)))


def test_a_series_that_matches_a_keep_is_measured_since_the_previous_point(load):
    algorithms = "[{name: mine:Filter, step: 0.05, match_keep: ac-rls}, {name: ac-rls, tau: 1}]"
    experiment = load(DATA + f"algorithms: {algorithms}\nmetric: [a_priori_mse, update_rate]\n" + CURVE)
    numbers = measure(experiment.plan, 0).numbers
    history = ac_lms(experiment, limit=0.5 * stats.norm.isf(numbers[KEPT, 1, 2] / 2))
    np.testing.assert_allclose(numbers[:2, 0, 2], history[:2, 200:300].mean(axis=1))


def test_average_last_is_the_mean_over_every_one_of_a_few_rows(load):
    config = (
        "algorithms: {name: ac-lms, tau: 1, step: 0.05}\nmetric: mse\nsweep: {seed: 0}\naverage_last: 0.3"
    )
    experiment = load(DATA + config)
    assert values(experiment)[0, 0] == pytest.approx(ac_lms(experiment)[2, -120:].mean())


def test_average_last_of_many_rows_is_unbiased_even_for_a_periodic_error(load):
    config = (
        "data: {rows: 20000, features: 1}\nalgorithms: mine:Counter\nsweep: {seed: 0}\naverage_last: 0.25\n"
    )
    count, phase = values(load(config + "metric: [mine:count, mine:phase]"))[:, 0]
    error = 4 * np.std(range(25)) / 200**0.5  # One row is drawn from each of 200 stretches of 25.
    assert (count, phase) == (pytest.approx(17500.5, abs=error), pytest.approx(12, abs=error))


def test_a_state_in_steps_is_scored_at_their_ends_and_told_to_the_estimators(load, tmp_path):
    config = "data: {rows: 2020, features: 2, drift: {transition: 0.9, walk: 0.1, every: 50}}\n"
    counter = config + "algorithms: mine:Counter\nmetric: mine:is_mid_step\n"
    assert values(load(counter + "sweep: {seed: 0}\naverage_last: 0.5"))[0, 0] == 0
    assert load(counter + "curve: {start: 70, points: 3, also: 99}").x == (70, 99, 400, 2000)
    (tmp_path / "other.py").write_text(
        "class A:\n def __init__(self, every=7): pass\n def fit(self, X, y): pass"
    )
    series = load(config + "algorithms: [{name: kf, walk: 1}, other:A]").plan.points[0].series
    assert [one.parameters for one in series] == [{"sigma": 1, "transition": 0.9, "walk": 1, "every": 50}, {}]


@pytest.mark.parametrize(
    ("drift", "algorithms", "walk"),
    [
        ("{walk: 0.1}", "[{name: event-kf, keep: 0.1}, rls]", None),
        ("{walk: 0.1, transition: 1}", "[{name: event-kf, keep: 0.1}]", 0.1),
        ("{walk: 0.1, every: 1}", "[{name: event-kf, keep: 0.1}]", 0.1),
        ("{walk: [[0.1]]}", "[{name: event-kf, keep: 0.1}]", [[0.1]]),
        ("{walk: 0.1}", "[{name: event-kf, keep: 0.1, transition: 0.9}]", 0.1),
        ("{walk: 0.1}", "[{name: event-kf, keep: 0.1}, kf]", 0.1),
    ],
)
def test_event_kf_stays_static_only_in_a_config_for_version_0_1(drift, algorithms, walk, load):
    plan = load(f"data: {{rows: 100, features: 1, drift: {drift}}}\nalgorithms: {algorithms}").plan
    assert plan.points[0].series[0].parameters.get("walk") == walk
    assert ["add 'transition: 1'" in said for said in _static_filters(plan)] == [True] * (walk is None)


def test_following_a_flip_is_no_poor_fit(load):
    config = "data: {rows: 4000, features: 3, drift: {flip: [2000]}}\nalgorithms: [{name: lms, step: 0.05}]"
    assert not any(measure(load(config, "data.theta=[3, 3, 3]", "data.sigma=0.1").plan, 0).notices.values())


def test_the_steady_state_of_lms_is_its_closed_form(load):
    config = "data: {rows: 4000, features: 4}\nalgorithms: lms\nsweep: {step: 0.02}\naverage_last: 0.5\n"
    experiment = load(config + "metric: [mse, a_priori_mse]")
    runs = np.array([values(experiment, run)[:, 0] for run in range(10)])
    deviation = 0.02 * 4 / (2 - 0.02 * (4 + 2))  # Exact for white Gaussian rows.
    assert (abs(runs.mean(axis=0) - [deviation, 1 + deviation]) < 4 * stats.sem(runs)).all()


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_class_that_only_predicts_has_the_prediction_errors_of_its_hidden_weights(load, is_complex):
    config = DATA + CURVE + "algorithms: {name: NAME, tau: 1, step: 0.05}\non_divergence: record\n"
    config += "metric: [held_out_mse, excess, excess_mse, censoring_ratio]"
    hidden, ours = (
        values(load(config.replace("NAME", name), f"complex={is_complex}"))
        for name in ("mine:Predictor", "ac-lms")
    )
    assert np.isfinite(ours).all()
    np.testing.assert_allclose(hidden, ours)


def test_a_class_that_only_predicts_can_diverge_and_be_scored_by_a_users_metric(load):
    config = DATA + "algorithms: {name: mine:Predictor, tau: 0}\nsweep: {step: [0.05, 0.9]}\n"
    numbers = measure(load(config + "metric: mine:rows_seen\non_divergence: record").plan, 0).numbers
    assert (numbers[0, 0, 0], list(numbers[DIVERGED, 0])) == (400, [0, 1])


def test_a_fault_in_predict_is_reported_and_not_taken_for_a_prediction_of_zero(load, tmp_path):
    (tmp_path / "bad.py").write_text(
        "class A:\n def partial_fit(self, X, y): pass\n def predict(self, X): 1 / 0"
    )
    with pytest.raises(RunError, match=r"ZeroDivisionError.*bad.py, line 3"):
        values(load(DATA + "algorithms: bad:A\nmetric: a_priori_mse"))


def test_errors_of_complex_rows_are_squared_moduli(load):
    config = "data: {rows: 300, features: 3, complex: true}\nsweep: {seed: 0}\n"
    config += "algorithms: {name: rls, max_rows: 40}\n"
    experiment = load(config + "metric: [mse, mine:inner, relative_mse, excess_mse, excess]")
    X, y, (theta, *_) = rows_of(experiment)
    coef, (best, [residual], *_) = np.linalg.lstsq(X[:40], y[:40])[0], np.linalg.lstsq(X, y)
    mse, length, emse, gap = (
        np.linalg.norm(v) ** 2 for v in (coef - theta, theta, X @ (coef - theta), X @ (coef - best))
    )
    expected = [mse, mse, mse / length, emse / 300, gap / (3 * residual / 300)]
    np.testing.assert_allclose(values(experiment)[:, 0], expected)


def test_a_threshold_on_complex_rows_keeps_exp_minus_tau_squared(load):
    config = (
        "data: {rows: 99, features: 2, complex: true}\nalgorithms: {name: mine:Filter, step: 1, keep: 0.1}"
    )
    [series] = load(config).plan.points[0].series
    assert (series.parameters["tau"], series.target_keep) == pytest.approx((np.log(10) ** 0.5, 0.1))


@pytest.mark.parametrize(
    ("algorithm", "rest", "message"),
    [
        ("lms", "average_last: 0.5", "line 4: average_last: gives one value for each point of a sweep"),
        ("lms", "average_last: 25", "line 4: average_last: must be less than or equal to 1"),
        (
            "iboss-ls",
            "average_last: 1\nsweep: {keep: 0.5}",
            "line 3: algorithms[0]: average_last follows one",
        ),
        ("{name: uniform-ls, keep: 0.5}", "metric: update_rate", "line 3: algorithms[0]: metric update_rate"),
        ("{name: rls, refit: true}", "metric: a_priori_mse", "rls is fitted anew"),
        ("sa-mle", "metric: [regret, update_rate]", "line 4: metric[0]: regret cannot go with update_rate"),
        ("{name: kf, transition: [[1]]}", "", "line 3: algorithms[0].transition: "),
        ("lms", "plot: {x: update_rate}", "line 4: plot.x: 'update_rate' is not measured"),
        ("lms", "plot: {x: relative_mse}", "line 4: plot.x: is the only metric"),
        ("lms", "overlays: {name: crlb, metric: mse}", "line 4: overlays[0].metric: must be relative_mse"),
        ("corrected-ls", "grid: {complex: true}", "line 3: algorithms[0].name: corrected-ls refuses complex"),
        (
            "{name: mine:Predictor, tau: 1, step: 0.1}",
            "",
            "line 3: algorithms[0]: metric relative_mse needs a coef_",
        ),
    ],
)
def test_an_unsuitable_combination_is_refused_by_its_line(load, algorithm, rest, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(f"data: {{rows: 99, features: 2}}\nalgorithms:\n- {algorithm}\n{rest}")
