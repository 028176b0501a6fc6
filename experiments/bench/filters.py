"""The adaptive filters beside pydaptivefiltering and padasip: the same coefficients, and how much faster."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from measure import interleaved_seconds, print_table
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from censorctl import make_estimator

_TAPS, _ROWS, _PEER_ROWS = 32, 50_000, 2_000
_SIGMA, _TAU, _ORDER = 0.1, 2.2, 4
_STEP, _FORGETTING, _RIDGE = 0.004, 0.999, 0.01
_TINY = 1e-13  # The peers' regularization, in place of none.


class Signal(NamedTuple):
    """An input, the delay line that it fills, and an unknown system's noisy output."""

    u: Any
    X: Any
    y: Any


class Pair(NamedTuple):
    """One of our filters and a peer's. If `same`, the two should agree to rounding."""

    label: str
    ours: dict[str, Any]
    peer: Callable[[Signal], Any]
    same: bool = True


def _signal(is_complex: bool) -> Signal:
    rng = np.random.default_rng(0)

    def normal(size: int) -> Any:
        return (
            rng.standard_normal((size, 2)) @ [1, 1j] / np.sqrt(2) if is_complex else rng.standard_normal(size)
        )

    u = lfilter([0.6], [1, -0.8], normal(_ROWS))
    X = np.ascontiguousarray(sliding_window_view(np.append(np.zeros(_TAPS - 1), u), _TAPS)[:, ::-1])
    return Signal(u, X, X @ normal(_TAPS) / np.sqrt(_TAPS) + _SIGMA * normal(_ROWS))


def _diniz(kind: str, signal: Signal, **settings: Any) -> Any:
    import pydaptivefiltering

    model = getattr(pydaptivefiltering, kind)(filter_order=_TAPS - 1, **settings)
    model.optimize(signal.u, signal.y)
    return model.w.conj()  # Its model is y = w^H x.


def _padasip(kind: str, signal: Signal, **settings: Any) -> Any:
    import padasip

    model = getattr(padasip.filters, kind)(_TAPS, w="zeros", **settings)
    model.run(signal.y, signal.X)
    return model.w


def _pairs(package: str) -> Iterator[Pair]:
    level, bound = {"sigma": _SIGMA, "tau": _TAU}, _SIGMA * _TAU
    lms, nlms = {"name": "lms", "step": _STEP}, {"name": "nlms", "regularization": 0}
    rls: dict[str, Any] = {"name": "rls", "forgetting": _FORGETTING}
    rls["ridge"] = _RIDGE * _FORGETTING  # The peers forget once before the first row.
    ap = {"name": "sm-ap", "order": _ORDER, "regularization": 0}
    if package == "padasip":
        peers = {
            "lms": partial(_padasip, "FilterLMS", mu=_STEP),
            "nlms": partial(_padasip, "FilterNLMS", mu=0.5, eps=_TINY),
            "rls": partial(_padasip, "FilterRLS", mu=_FORGETTING, eps=_RIDGE),
            "ap": partial(_padasip, "FilterAP", mu=1, order=_ORDER, ifc=_TINY),
        }
    else:
        projection = partial(
            _diniz, "SMAffineProjection", gamma_bar_vector=[0] * _ORDER, gamma=_TINY, L=_ORDER - 1
        )
        peers = {
            "lms": partial(_diniz, "LMS", step_size=_STEP),
            "nlms": partial(_diniz, "NLMS", step_size=0.5, gamma=_TINY),
            "rls": partial(_diniz, "RLS", delta=_RIDGE, forgetting_factor=_FORGETTING),
            "ap": partial(projection, gamma_bar=0),
        }
        yield Pair(
            "sm-nlms",
            nlms | level | {"name": "sm-nlms"},
            partial(_diniz, "SMNLMS", gamma_bar=bound, gamma=_TINY),
        )
        # The peer's constraint vector is fixed, so it takes another path.
        yield Pair("sm-ap", ap | level, partial(projection, gamma_bar=bound), same=False)
    yield Pair("sm-ap, tau=0", ap | {"tau": 0}, peers["ap"])
    yield Pair("lms", lms, peers["lms"])
    yield Pair("nlms", nlms, peers["nlms"])
    yield Pair("rls", rls, peers["rls"])
    yield Pair(
        "ac-lms, beside LMS", lms | {"name": "ac-lms", "sigma": _SIGMA, "keep": 0.1}, peers["lms"], same=False
    )
    yield Pair(
        "ac-rls, beside RLS", rls | {"name": "ac-rls", "sigma": _SIGMA, "keep": 0.1}, peers["rls"], same=False
    )


def filters() -> None:
    """Print each filter's time for a row, beside that of each peer that is installed."""
    lines = []
    for package, is_complex in ("pydaptivefiltering", True), ("padasip", False):
        if find_spec(package) is None:
            print(f"{package} is not installed.\n")
            continue
        signal = _signal(is_complex)
        head = Signal(*(part[:_PEER_ROWS] for part in signal))
        for pair in _pairs(package):
            model = make_estimator(**pair.ours)
            gap = np.abs(model.fit(head.X, head.y).coef_ - pair.peer(head)).max()
            calls = {"ours": partial(model.fit, signal.X, signal.y), "peer": partial(pair.peer, head)}
            seconds = interleaved_seconds(calls, 0.1)
            ours, peer = seconds["ours"] / _ROWS, seconds["peer"] / _PEER_ROWS
            times = f"{ours * 1e9:,.0f}", f"{peer * 1e9:,.0f}", f"{peer / ours:.0f}"
            rows = "complex" if is_complex else "real"
            lines.append([pair.label, rows, package, *times, f"{gap:.0e}" if pair.same else ""])
    print(f"Adaptive filters of {_TAPS} taps, on first-order autoregressive input:\n")
    print_table(
        ["Filter", "Rows", "Peer", "Ours, ns a row", "Peer's", "Speed-up", "Largest difference"], lines
    )


if __name__ == "__main__":
    filters()
