import numpy as np
import pytest

from censorctl.estimators.core.poor_fit import FitCheck


def complaint(X, y, coef, **traits):
    traits = {"kept": len(X), "shrinks": False, "one_step_size": False} | traits
    return FitCheck().add(X, y).complaint(np.asarray(coef, dtype=float), None, **traits)


def test_the_sample_is_even_and_bounded_wherever_batches_are_cut(rows):
    X, y, _ = rows(5000, 3)
    check = FitCheck()
    for part in np.split(np.arange(5000), [1, 2, 2, 511, 513, 514, 4095, 4097]):
        check = check.add(X[part], y[part])
    np.testing.assert_array_equal(np.column_stack(check.sample()), np.column_stack([X, y])[::16])


@pytest.mark.parametrize(
    ("multiple", "said"), [(1, ""), (0, ""), (-0.8, ""), (-9, "10 times those of predicting 0")]
)
def test_errors_over_twice_those_of_no_fit_are_reported(multiple, said, rows):
    X, y, theta = rows(500, 3, sigma=0)
    found = complaint(X, y, multiple * theta)
    assert said in found
    assert bool(found) == bool(said)


def test_with_a_constant_column_no_fit_is_the_mean_unless_the_fit_shrinks(rows):
    X, y, _ = rows(2000, 3)
    X[:, 0], y = 1, y + 1e9
    assert "predicting the mean" in complaint(X, y, [1e9 - 100, 0, 0])
    assert not complaint(X, y, [1e9 - 100, 0, 0], shrinks=True)
    assert not complaint(X, y, [y.mean(), 0, 0])


@pytest.mark.parametrize("place", [0, 1])
def test_one_huge_target_in_or_out_of_the_sample_is_no_reason_to_blame_least_squares(place, rows):
    X, y, _ = rows(20_000, 3)
    y[place] = 1e9
    assert not complaint(X, y, np.linalg.lstsq(X, y)[0])


def test_it_names_the_likely_cause(rows):
    X, y, theta = rows(2000, 3, sigma=0)
    assert "kept only 5 rows" in complaint(X, y, 9 * theta, kept=5)
    assert "unlike sizes" in complaint(X * [1, 1, 1000], y, 9 * theta, one_step_size=True)
    assert "not settled" in complaint(X, y, 9 * theta, one_step_size=True)
    y[-150:] *= 9
    assert "ordered" in complaint(X, y, 9 * theta)


@pytest.mark.parametrize(("multiple", "diverged"), [(0, False), (100, False), (1e5, True)])
def test_only_errors_that_dwarf_every_target_are_divergence(multiple, diverged, rows):
    X, y, theta = rows(20_000, 3)
    X[::100] *= 1e9  # A few huge rows decide nothing.
    assert FitCheck().add(X, y).has_diverged(multiple * theta) == diverged


@pytest.mark.parametrize("silent", [slice(0, 18_000), slice(-2000, None)])
def test_silence_does_not_hide_divergence(silent, rows):
    X, y, theta = rows(20_000, 3)
    X[silent] = 0
    assert FitCheck().add(X, y).has_diverged(1e5 * theta)
