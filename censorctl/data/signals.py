"""Input signals for a filter. Row n of its regressors holds the samples n, n - 1, ..., n - p + 1."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from censorctl.data.source import Array

NextRows = Callable[[int], Array]
"""Given a count, returns that many further rows of a stream."""

_ROUNDING = 1e-12  # A computed reflection coefficient this near 1 is a root on the unit circle.


def linear_predictors(ar: Sequence[float]) -> list[tuple[Array, float]]:
    """Return the best predictor of an autoregressive signal from its last 0, 1, ..., len(ar) samples.

    Each comes with its error variance, as a share of the signal's. This is the Levinson recursion run backwards.
    It raises ValueError if the process is unstable, which shows as a reflection coefficient of 1 or more.

    >>> [(weights.tolist(), share) for weights, share in linear_predictors([0.25, 0.5])]
    [([], 1.0), ([0.5], 0.75), ([0.25, 0.5], 0.5625)]
    """
    weights = [np.array(ar, dtype=np.float64)]
    while len(last := weights[0]):
        if not abs(last[-1]) < 1 - _ROUNDING * (len(last) < len(ar)):
            raise ValueError(
                "is unstable: every root of z^m - a1 z^(m-1) - ... - am must lie inside the unit circle"
            )
        weights.insert(0, (last[:-1] + last[-1] * last[-2::-1]) / (1 - last[-1] ** 2))
    shares = np.cumprod([1.0, *(1 - float(each[-1]) ** 2 for each in weights[1:])])
    return list(zip(weights, shares.tolist(), strict=True))


def autocorrelation(ar: Sequence[float], lags: int) -> Array:
    """Return an autoregressive signal's autocorrelation at the first lags, from the Yule-Walker equations."""
    if len(ar) == 1:
        return np.asarray(ar[0] ** np.arange(lags), dtype=np.float64)
    predictors, values = linear_predictors(ar), np.ones(lags)
    for lag in range(1, lags):
        weights = predictors[min(lag, len(ar))][0]
        values[lag] = weights @ values[lag - len(weights) : lag][::-1]
    return values


def autoregressive_rows(innovations: Callable[[int], Array], ar: Sequence[float], taps: int) -> NextRows:
    """Follow u[n] = ar[0] u[n - 1] + ar[1] u[n - 2] + ... + gain w[n], with the gain that gives u the variance of w.

    The first samples come from the predictors of lower order, so that u is stationary from the start.
    """
    *lower_orders, (_, share) = linear_predictors(ar)
    recent = innovations(len(ar))
    for n, (weights, error) in enumerate(lower_orders):
        recent[n] = weights @ recent[:n][::-1] + math.sqrt(error) * recent[n]
    state = np.convolve(ar, recent)[len(ar) - 1 :]  # What the past samples add to each of the next ones.

    def extended(count: int) -> Array:
        nonlocal state
        new = innovations(count)
        if any(ar) and count:
            from scipy.signal import lfilter

            new, state = lfilter([math.sqrt(share)], [1, *np.negative(ar)], new, zi=state)
        return np.concatenate([recent, new])

    def next_rows(count: int) -> Array:
        nonlocal recent
        samples = extended(count)
        recent = samples[-taps:]
        return sliding_window_view(samples[1:], taps)[:, ::-1].copy()

    recent = extended(taps - 1)[-taps:]
    return next_rows


@dataclass(frozen=True, eq=False)
class Recording:
    """A recorded signal, scaled so that full scale is 1."""

    samples: Array

    def windows(self, taps: int) -> Array:
        """Return a view of all its rows. The first ends at sample p, so that none is padded."""
        return sliding_window_view(self.samples, taps)[:, ::-1]

    def second_moments(self, taps: int, rows: int) -> Array:
        """Return X'X / rows for its first rows."""
        windows, total = self.windows(taps)[:rows], np.zeros((taps, taps))
        for start in range(0, rows, 4096):
            block = windows[start : start + 4096].copy()
            total += block.T @ block
        return total / rows


def read_wav(content: bytes) -> tuple[Recording, int]:
    """Return a WAV file's first channel, and how many it has. Raises ValueError for any other file."""
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # About chunks of metadata.
            stored = wavfile.read(io.BytesIO(content))[1]
    except Exception as error:  # A damaged header raises errors of many kinds.
        raise ValueError(f"not a WAV file of PCM or floating-point samples ({error})") from None
    samples = (stored[:, 0] if stored.ndim > 1 else stored).astype(np.float64)
    if stored.dtype.kind != "f":
        half = 2.0 ** (8 * stored.dtype.itemsize - 1)
        samples = samples / half - (stored.dtype.kind == "u")  # Eight-bit samples have their silence at 128.
    if not np.isfinite(samples).all() or not samples.any():
        raise ValueError("its samples are all 0, or not all finite")
    return Recording(samples), stored.shape[1] if stored.ndim > 1 else 1
