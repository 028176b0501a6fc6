import numba
import numpy as np
import pytest
from scipy.stats import norm

from censorctl.estimators.shared.robust_scale import new_scale, set_scale, track_scale


@numba.njit
def sigma_after(scales, residuals, forgets=True):
    for e in residuals:
        track_scale(scales[0], abs(e), forgets)
    return scales[0].sigma


NOISE = 3 * np.random.default_rng(0).standard_normal(6000)
JITTER = 0.15  # Three times the estimate's own standard error.


def test_spikes_move_it_only_as_they_move_the_median():
    spiked = np.where(np.arange(6000) % 20 == 0, 1e9, NOISE)
    expected = np.median(np.abs(spiked)) / norm.ppf(0.75)
    assert sigma_after(new_scale(), spiked) == pytest.approx(expected, rel=JITTER)


@pytest.mark.parametrize("before", [0.0, 0.1, 10.0])
def test_it_follows_a_change_in_the_noise(before):
    assert sigma_after(new_scale(), np.append(before * NOISE, NOISE)) == pytest.approx(3, rel=JITTER)


def test_silence_leaves_it_alone():
    assert sigma_after(new_scale(), np.append(NOISE, np.zeros(6000))) == sigma_after(new_scale(), NOISE)


def test_without_forgetting_a_burst_moves_it_about_as_it_moves_the_median():
    scales, burst = new_scale(), np.full(600, 1e9)
    set_scale(scales, 3.0, len(NOISE))
    expected = np.median(np.abs(np.append(NOISE, burst))) / norm.ppf(0.75)
    assert sigma_after(scales, burst, False) == pytest.approx(expected, rel=JITTER)
