"""Input signals for a filter. Row n of its regressors holds the samples n, n - 1, ..., n - p + 1."""

import io
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from censorctl.data.source import Array

NextRows = Callable[[int], Array]
"""Given a count, returns that many further rows of a stream."""


def autoregressive_rows(innovations: Callable[[int], Array], pole: float, taps: int) -> NextRows:
    """Follow u[n] = pole u[n - 1] + sqrt(1 - pole^2) w[n], which has the variance of w from its first sample."""
    recent = innovations(1)

    def extended(count: int) -> Array:
        new = innovations(count)
        if pole and count:
            from scipy.signal import lfilter

            new = lfilter([math.sqrt(1 - pole**2)], [1, -pole], new, zi=pole * recent[-1:])[0]
        return np.concatenate([recent, new])

    def next_rows(count: int) -> Array:
        nonlocal recent
        samples = extended(count)
        recent = samples[-taps:]
        return sliding_window_view(samples[1:], taps)[:, ::-1].copy()

    recent = extended(taps - 1)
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
