"""A sender and a receiver beside two plain runs of the same method."""

from functools import partial
from typing import Any

import numpy as np
from measure import interleaved_seconds, print_table

from censorctl import estimator_class, make_estimator
from censorctl.link import Receiver, Sender

_MOVING = {"sigma": 1.0, "transition": 0.99, "walk": 0.03, "every": 50}
_METHODS: dict[str, dict[str, Any]] = {
    "event-kf": _MOVING,
    "ac-kf": _MOVING,
    "ac-rls": {"sigma": 1.0},
    "ac-lms": {"sigma": 1.0},
    "efficient-ac-rls": {},
    "weighted-ac-rls": {},
    "sa-mle2": {"sigma": 1.0},
}
_WAYS: dict[str, dict[str, Any]] = {
    "y": {},
    "y, float32": {"precision": "float32"},
    "x too": {"send_x": True},
    "x too, float32": {"send_x": True, "precision": "float32"},
}


def _twice(name: str, batches: list[Any]) -> None:
    for _ in range(2):
        model: Any = make_estimator(name, keep=0.1, **_METHODS[name])
        for X, y in batches:
            model.partial_fit(X, y)


def _linked(name: str, batches: list[Any], options: dict[str, Any]) -> float:
    """Return the bytes for each kept row."""
    sender, receiver = (end(name, keep=0.1, **_METHODS[name], **options) for end in (Sender, Receiver))
    size = 0
    for X, y in batches:
        size += len(payload := sender.send(X, y))
        receiver.receive(payload, X)
    return size / sender.n_kept_


def link() -> None:
    """Print the time of both ends over that of two plain runs, and the bytes for each kept row."""
    rng, table = np.random.default_rng(0), []
    for p in (10, 50):
        X = rng.standard_normal((50, 1000, p))
        batches = list(zip(X, X @ np.full(p, 0.1) + rng.standard_normal((50, 1000)), strict=True))
        for name in _METHODS:
            ways = list(_WAYS)[: 2 if estimator_class(name).needs_every_x else None]
            calls = {way: partial(_linked, name, batches, _WAYS[way]) for way in ways}
            sizes = {way: call() for way, call in calls.items()}
            seconds = interleaved_seconds(calls | {"plain": partial(_twice, name, batches)}, 0.05)
            cells = [
                f"{seconds[way] / seconds['plain']:.2f}; {sizes[way]:.1f}" if way in ways else ""
                for way in _WAYS
            ]
            table.append([name, str(p), f"{1e6 * seconds['plain'] / 100:.0f}", *cells])
    print("Batches of 1,000 rows at keep 0.1: time over that of two plain runs; bytes for each kept row\n")
    print_table(["Method", "Columns", "Plain batch, microseconds", *_WAYS], table)
