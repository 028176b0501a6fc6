import hashlib

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import ArmaProcess

from censorctl.data.drift import StateModel
from censorctl.data.noise import NoiseLaw
from censorctl.data.signals import Recording
from censorctl.data.synthetic import Synthetic

N = 200_000


def draw(seed=1, run=0, **settings):
    blocks = list(Synthetic(**{"rows": N, "features": 4} | settings).blocks(seed, run))
    X, y, theta = (np.concatenate(part) for part in zip(*blocks, strict=True))
    return X, y - (X * theta).sum(axis=1), theta


def test_gaussian_rows_have_the_papers_covariance():
    X, noise, _ = draw(scale=2, rho=0.5, sigma=3)
    expected = [[2 * 0.5 ** abs(i - j) for j in range(4)] for i in range(4)]
    np.testing.assert_allclose(X.T @ X / N, expected, atol=4 * 2 * np.sqrt(2 / N))
    np.testing.assert_allclose(Synthetic(1, 4, scale=2, rho=0.5).covariance(), expected)
    assert stats.kstest(noise, stats.norm(scale=3).cdf).pvalue > 1e-3


@pytest.mark.parametrize("dof", [1, 3])
def test_t_rows_share_one_divisor(dof):
    # Only then is the squared length over p distributed as F(p, dof).
    X, _, _ = draw(dof=dof)
    assert stats.kstest((X**2).mean(axis=1), stats.f(4, dof).cdf).pvalue > 1e-3


def test_outliers_are_sparse_spikes_on_otherwise_unchanged_noise():
    spikes = draw(outlier_probability=0.05, outlier_sigma=15)[1] - draw()[1]
    hit = np.abs(spikes) > 1e-9
    assert hit.mean() == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / N))
    assert stats.kstest(spikes[hit], stats.norm(scale=15).cdf).pvalue > 1e-3


@pytest.mark.parametrize("sign", [1, -1])
def test_a_skew_of_two_is_a_centred_exponential(sign):
    _, noise, _ = draw(noise=NoiseLaw(skew=2 * sign), sigma=3)
    assert stats.kstest(sign * noise, stats.expon(loc=-3, scale=3).cdf).pvalue > 1e-3


def test_uneven_noise_follows_the_last_regressor_and_keeps_its_variance():
    X, noise, _ = draw(x_dependence=0.5, sigma=2)
    slope = stats.linregress(X[:, -1], np.log(np.abs(noise)))
    assert slope.slope == pytest.approx(0.5, abs=4 * slope.stderr)
    assert np.mean(noise**2) == pytest.approx(4, abs=4 * stats.sem(noise**2))


def test_a_walk_takes_independent_steps_across_blocks():
    steps = np.diff(draw(state_model=StateModel(walk=0.01))[2], axis=0)
    assert stats.kstest(steps.ravel(), stats.norm(scale=0.01).cdf).pvalue > 1e-3
    assert np.abs(steps).max() < 0.07


def test_the_parameter_changes_exactly_after_the_named_rows():
    theta = draw(changes=(10, 70_000))[2]
    assert list(np.flatnonzero(np.diff(theta[:, 0])) + 1) == [10, 70_000]


def test_idle_rows_and_the_intercept():
    X, _, _ = draw(intercept=True, idle=((100, 70_000, 0), (80_000, 80_010, 2)))
    expected = np.ones((N, 4), dtype=bool)
    expected[100:70_000] = expected[80_000:80_010, 2:] = False
    assert np.array_equal(X != 0, expected)
    assert (X[:100, 0] == 1).all()


def test_rows_depend_on_seed_and_run_but_not_on_the_length():
    settings = {
        "dof": 3,
        "noise": NoiseLaw(skew=1),
        "outlier_probability": 0.1,
        "outlier_sigma": 5,
        "state_model": StateModel(walk=0.1),
    }
    for short, long in zip(draw(rows=70_000, **settings), draw(**settings), strict=True):
        assert np.array_equal(short, long[:70_000])
    first = [draw(seed, run, rows=1)[2][0, 0] for seed, run in ((1, 0), (1, 1), (2, 0), (0, 1))]
    assert len(set(first)) == 4


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (NoiseLaw(dof=5), stats.t(5, scale=3 / stats.t(5).std())),
        (NoiseLaw(dof=1.5), stats.t(1.5, scale=3)),
        (NoiseLaw(alpha=2), stats.norm(scale=3)),
        (NoiseLaw(alpha=1), stats.cauchy(scale=3 / np.sqrt(2))),
    ],
)
def test_heavy_tailed_noise_has_its_law(law, expected):
    assert stats.kstest(draw(noise=law, sigma=3, rows=50_000)[1], expected.cdf).pvalue > 1e-3


@pytest.mark.parametrize("t", [0.3, 1.0, 2.5])
def test_stable_noise_has_its_characteristic_function(t):
    waves = np.cos(t * draw(noise=NoiseLaw(alpha=1.4), rows=50_000)[1])
    assert waves.mean() == pytest.approx(np.exp(-((t / np.sqrt(2)) ** 1.4)), abs=4 * stats.sem(waves))


@pytest.mark.parametrize(("pole", "taps"), [(0.0, 4), (0.9, 4), (-0.5, 1)])
def test_a_delay_line_shifts_one_autoregressive_signal_across_blocks(pole, taps):
    X = draw(ar=(pole,), features=taps, changes=(7, 8))[0]
    assert np.array_equal(X[1:, 1:], X[:-1, :-1])
    innovations = (X[1:, 0] - pole * X[:-1, 0]) / np.sqrt(1 - pole**2)
    assert stats.kstest(innovations, stats.norm.cdf).pvalue > 1e-3
    assert np.abs(innovations).max() < 6


@pytest.mark.parametrize(
    "settings",
    [
        {"rho": 0.5, "scale": 2, "intercept": True},
        {"dof": 8},
        {"ar": (1.2, -0.6, 0.1)},
        {"ar": (0.6,), "decay": 2.0, "nonzero": 2},
        {"theta": (1.0, -2.0, 0.0, 3.0), "rho": 0.5},
        {"ar": (0.0,), "recording": Recording(np.sin(np.arange(N + 3) / 9) / 5)},
    ],
)
@pytest.mark.parametrize("run", [0, 1])
def test_every_run_has_the_signal_to_noise_ratio_asked_for(settings, run):
    source = Synthetic(N, 4, **settings).at_snr(20)
    X, y, theta = (np.concatenate(part) for part in zip(*source.blocks(1, run), strict=True))
    signal = X @ theta[0]
    # Means of long stretches, since neighbouring rows of a delay line are not independent.
    power, noise = ((values**2).reshape(100, -1).mean(axis=1) for values in (signal, y - signal))
    assert power.mean() == pytest.approx(100 * source.sigma**2, abs=4 * stats.sem(power))
    assert noise.mean() == pytest.approx(source.sigma**2, abs=4 * stats.sem(noise))


def test_a_sparse_parameter_has_its_count_in_varying_places():
    places = {tuple(np.flatnonzero(draw(run=run, rows=1, features=20, nonzero=3)[2][0])) for run in range(5)}
    assert {len(each) for each in places} == {3}
    assert len(places) == 5


def test_held_out_rows_are_new_but_follow_the_runs_parameter():
    source = Synthetic(50, 4, sigma=2.0)
    seen, unseen = next(source.blocks(1, 3)), source.held_out(1, 3)
    assert not set(seen.X.ravel()) & set(unseen.X.ravel())
    assert stats.kstest(unseen.y - unseen.X @ seen.theta[0], stats.norm(scale=2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("ar", [(0.79, 0.2), (0.0, -0.5), (1.2, -0.6, 0.1, 0.1, -0.2)])
def test_an_autoregressive_input_of_any_order_is_stationary_with_variance_1(ar):
    theory = ArmaProcess([1, *np.negative(ar)])
    signal = draw(ar=ar, features=2, changes=(1, 3))[0][:, 0]
    innovations = np.convolve(signal, theory.ar, "valid") * np.sqrt(theory.acovf(1)[0])
    assert stats.kstest(innovations, stats.norm.cdf).pvalue > 1e-3
    assert np.abs(innovations).max() < 6
    source, expected = Synthetic(1, 7, ar=ar), toeplitz(theory.acf(7))
    np.testing.assert_allclose(source.covariance(), expected, atol=1e-12)
    first = np.vstack([next(source.blocks(1, run)).X for run in range(400)])
    whitened = np.linalg.solve(np.linalg.cholesky(expected), first.T)
    np.testing.assert_allclose(whitened @ whitened.T / 400, np.eye(7), atol=4 * np.sqrt(2 / 400))


def test_a_flip_negates_theta_and_changes_no_other_draw():
    (X, noise, theta), plain = draw(flips=(10, 70_000)), draw()
    assert np.array_equal(theta, plain[2] * np.repeat([1, -1, 1], [10, 69_990, N - 70_000])[:, None])
    assert np.array_equal(X, plain[0])
    np.testing.assert_allclose(noise, plain[1], atol=1e-12)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("model", "F", "Q"),
    [
        (StateModel(0.9, 0.3, 7), 0.9 * np.eye(2), 0.09 * np.eye(2)),
        (StateModel(1.0, 0.3, 7), np.eye(2), 0.09 * np.eye(2)),
        (StateModel([[0.9, 0.5], [0, -0.5]], [[2, 1], [1, 1]]), [[0.9, 0.5], [0, -0.5]], [[2, 1], [1, 1]]),
        (StateModel(0.5, [[1, 2], [2, 4]], 3), 0.5 * np.eye(2), [[1, 2], [2, 4]]),
    ],
)
def test_theta_follows_its_state_space_model_across_blocks(model, F, Q, is_complex):
    theta = draw(rows=140_007, features=2, state_model=model, is_complex=is_complex)[2]
    steps = theta.reshape(-1, model.every, 2)
    assert (steps == steps[:, :1]).all()
    w = steps[1:, 0] - steps[:-1, 0] @ np.transpose(F)
    np.testing.assert_allclose(w.T @ w.conj() / len(w), Q, atol=4 * np.max(Q) * np.sqrt(2 / len(w)))
    assert np.abs(w).max() < 6 * np.sqrt(np.max(Q))


@pytest.mark.parametrize(
    "settings", [{"rho": 0.5}, {"ar": (0.4, 0.2)}, {"ar": (0.5,), "dof": 12}, {"dof": 12}]
)
def test_complex_rows_are_circular_with_the_real_rows_covariance_and_snr(settings):
    source = Synthetic(N, 3, is_complex=True, **settings).at_snr(10)
    X, y, theta = (np.concatenate(part) for part in zip(*source.blocks(1, 0), strict=True))
    real = draw(features=3, **settings)[0]
    # A second moment has a standard error below 3 / sqrt(N) for each of these signals.
    np.testing.assert_allclose(X.T @ X.conj() / N, real.T @ real / N, atol=12 / np.sqrt(N))
    np.testing.assert_allclose(X.T @ X / N, 0, atol=12 / np.sqrt(N))
    assert theta.imag.all()
    signal = X @ theta[0]
    assert np.mean(abs(signal) ** 2) / np.mean(abs(y - signal) ** 2) == pytest.approx(10, rel=12 / np.sqrt(N))


@pytest.mark.parametrize(
    ("settings", "part"),
    [
        ({}, stats.norm(scale=3)),
        ({"noise": NoiseLaw(dof=5)}, stats.t(5, scale=3 / stats.t(5).std())),
        ({"noise": NoiseLaw(alpha=2)}, stats.norm(scale=3)),
        ({"noise": NoiseLaw(alpha=1)}, stats.cauchy(scale=3 / np.sqrt(2))),
        ({"outlier_probability": 1.0, "outlier_sigma": 4}, stats.norm(scale=5)),
    ],
)
def test_circular_noise_has_the_real_law_along_any_direction(settings, part):
    noise = draw(is_complex=True, sigma=3, rows=20_000, **settings)[1]
    for angle in (0, np.pi / 4, np.pi / 2):
        assert stats.kstest(np.sqrt(2) * (noise * np.exp(1j * angle)).real, part.cdf).pvalue > 1e-3


def test_uneven_circular_noise_keeps_its_power():
    power = abs(draw(is_complex=True, x_dependence=0.5, sigma=2)[1]) ** 2
    assert power.mean() == pytest.approx(4, abs=4 * stats.sem(power))


# The hashes are of the rows that version 0.1.0 made, rounded so that they do not depend on the machine.
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"ar": (0.9,)}, "da1dddc4685692b2"),
        (
            {
                "rho": 0.5,
                "dof": 3,
                "state_model": StateModel(walk=0.01),
                "outlier_probability": 0.1,
                "outlier_sigma": 5,
            },
            "f50ff357a88bd603",
        ),
    ],
)
def test_a_released_generator_makes_the_same_rows(settings, expected):
    X, y, _ = next(Synthetic(40, 3, **settings).at_snr(10).blocks(1, 2))
    assert hashlib.sha256(np.column_stack([X, y]).round(6).tobytes()).hexdigest()[:16] == expected
