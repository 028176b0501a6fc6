import tracemalloc

import numpy as np
import pytest
from scipy import stats

from censorctl.experiment.errors import RunError
from censorctl.experiment.measure.run import measure
from tests.experiment.conftest import rows_of

DATA = "seed: 3\ndata: {rows: 600, features: 4, sigma: 2}\n"


def over_runs(experiment, runs):
    return np.array([measure(experiment.plan, run).numbers[0] for run in range(runs)])


@pytest.mark.parametrize("refit", ["false", "true"])
def test_a_learning_curve_is_the_error_against_the_truth_of_the_moment(load, refit):
    experiment = load(DATA + f"algorithms: {{name: ls, refit: {refit}}}", "data.drift.changes=300")
    X, y, theta = rows_of(experiment)
    errors = [np.linalg.lstsq(X[:n], y[:n])[0] - theta[n - 1] for n in experiment.plan.checkpoints]
    lengths = [theta[n - 1] @ theta[n - 1] for n in experiment.plan.checkpoints]
    assert experiment.plan.checkpoints[-1] == 600
    np.testing.assert_allclose(
        measure(experiment.plan, 0).numbers[0, 0], np.square(errors).sum(axis=1) / lengths
    )


def test_a_rows_used_axis_stops_at_each_update_and_at_the_row_limit(load):
    experiment = load(
        DATA + "algorithms: {name: ac-lms, tau: 1, step: 0.05, max_rows: 200}\nmetric: mse\n"
        "curve: {x: rows_used, start: 10, stop: 200, points: 20, spacing: linear}"
    )
    X, y, theta = rows_of(experiment)
    estimate, errors = np.zeros(4), []
    for x, target in zip(X[:200], y, strict=False):
        if abs(error := target - x @ estimate) >= 2:
            estimate += 0.05 * error * x
            errors.append(np.sum((estimate - theta[0]) ** 2))
    expected = np.pad(errors, (0, 200 - len(errors)), constant_values=np.nan)[9::10]
    assert 0 < np.isnan(expected).sum() < 20
    np.testing.assert_allclose(measure(experiment.plan, 0).numbers[0, 0], expected)


def test_extra_passes_count_in_a_learning_curve_as_in_a_sweep(load):
    config = DATA + "algorithms: {name: ac-rls, tau: 1, passes: 2}\n"
    curve, sweep = (measure(load(config + rest).plan, 0).numbers for rest in ("", "sweep: {passes: [1, 2]}"))
    assert curve[0, 0, -1] == sweep[0, 0, 1] != sweep[0, 0, 0]


def test_a_batch_method_on_a_rows_used_axis_gets_that_budget(load):
    plan = load(DATA + "algorithms: kaczmarz\ncurve: {x: rows_used, start: 60, stop: 300, points: 2}").plan
    assert list(measure(plan, 0).numbers[1, 0]) == [0.1, 0.5]


def test_a_sketch_matches_the_realised_keep_run_by_run(load):
    plan = load(
        DATA + "algorithms: [{name: uniform-ls, match_keep: ac-rls}, ac-rls]\nsweep: {tau: [1, 2]}"
    ).plan
    first, second = (measure(plan, run).numbers[1] for run in (0, 1))
    assert np.array_equal(first[0], first[1])
    assert np.array_equal(second[0], second[1])
    assert not np.array_equal(first, second)


def test_a_series_does_not_depend_on_its_neighbours_or_its_label(load):
    sweep = "\nsweep: {keep: [0.2, 0.5]}"
    alone = load(DATA + "algorithms: uniform-ls" + sweep).plan
    together = load(DATA + "algorithms: [hadamard-ls, ac-rls, {name: uniform-ls, label: u}]" + sweep).plan
    assert np.array_equal(measure(alone, 1).numbers[:2, 0], measure(together, 1).numbers[:2, 2])


def test_the_censoring_ratio_leaves_out_the_warm_up(load):
    experiment = load(
        DATA + "algorithms: {name: sa-mle, warmup: 100}\nsweep: {tau: 1}\nmetric: censoring_ratio"
    )
    X, y, _ = rows_of(experiment)
    censored = np.abs(y - X @ np.linalg.lstsq(X[:100], y[:100])[0])[100:] < 2
    assert measure(experiment.plan, 0).numbers[0, 0, 0] == pytest.approx(censored.mean())


@pytest.mark.parametrize("level", ["tau: 1.5, warmup: 8", "keep: 0.3, rule: per-row"])
def test_the_crlb_is_the_error_of_maximum_likelihood(load, level):
    config = f"algorithms: {{name: censored-mle, {level}}}\noverlays: crlb\ncurve: {{points: 1}}\nmetric: mse"
    error, bound = over_runs(load(DATA + config, "rows=2000"), 200)[:, :, 0].T
    assert error.mean() == pytest.approx(bound.mean(), abs=4 * stats.sem(error - bound))
    assert bound.mean() > 1.2 * 4 * 4 / 2000  # Clearly above the bound for uncensored rows.


def test_the_limit_is_least_squares_over_the_information_fraction(load):
    experiment = load(
        DATA + "algorithms: ac-rls\noverlays: limit\nsweep: {keep: [0.05, 0.1, 0.25]}\nmetric: mse"
    )
    X, _, _ = rows_of(experiment)
    value, kept = measure(experiment.plan, 0).numbers[:2, 1]
    np.testing.assert_allclose(value / (4 * np.trace(np.linalg.inv(X.T @ X))), [3.58, 2.28, 1.38], atol=0.005)
    assert list(kept) == [0.05, 0.1, 0.25]


def test_the_regret_of_uncensored_rows_is_that_of_a_plain_lms_loop(load):
    config = "algorithms: {name: sa-mle, tau: 0, warmup: 10, step: 0.02}\nmetric: regret\ncurve: {points: 1}"
    experiment = load(DATA + config)
    X, y, _ = rows_of(experiment)
    estimate, loss = np.linalg.lstsq(X[:10], y[:10])[0], 0.0
    for x, target in zip(X[10:], y[10:], strict=True):
        loss += (target - x @ estimate) ** 2
        estimate += 0.02 * (target - x @ estimate) / 4 * x
    least = np.linalg.lstsq(X[10:], y[10:])[1][0]
    assert measure(experiment.plan, 0).numbers[0, 0, 0] == pytest.approx((loss - least) / 8)


def test_divergence_names_the_series_the_point_and_the_cause(load):
    plan = load(DATA + "algorithms: lms\nsweep: {step: [0.01, 5]}").plan
    with pytest.raises(RunError, match=r"lms at step = 5: .*diverged.*step is too large"):
        measure(plan, 0)


def test_a_learning_curve_of_ten_million_rows_holds_few_of_them(load):
    plan = load(DATA + "algorithms: {name: ac-rls, keep: 0.05}\nmetric: mse", "rows=10_000_000").plan
    measure(load(DATA + "algorithms: {name: ac-rls, keep: 0.05}").plan, 0)  # Compiling takes memory too.
    tracemalloc.start()
    try:
        error = measure(plan, 0).numbers[0, 0, -1]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6  # The rows are 400 MB.
    assert error < 20 * 4 * stats.chi2.isf(1e-3, 4) / 1e7  # No worse than a random twentieth of the rows.
