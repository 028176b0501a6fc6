"""The state-space model of a moving parameter: theta <- F theta + w after each step of `every` rows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from censorctl.data.source import Array
from censorctl.numerics.compiling import lean_kernel

NumberOrMatrix = float | list[list[float]]


@dataclass(frozen=True)
class StateModel:
    """`transition` is F. `walk` is the standard deviation of each entry of w, or the covariance matrix of w."""

    transition: NumberOrMatrix = 1.0
    walk: NumberOrMatrix = 0.0
    every: int = 1

    @property
    def moves(self) -> bool:
        return self.transition != 1 or self.walk != 0

    def matrices(self, features: int) -> tuple[Array, Array]:
        """Return F and the covariance of w."""
        F, walk, identity = np.array(self.transition), np.array(self.walk), np.eye(features)
        return F if F.ndim else F * identity, walk if walk.ndim else walk**2 * identity

    def decades_of_growth(self, rows: int) -> float:
        """Return the base-10 logarithm of the factor by which an unstable F multiplies theta over these rows."""
        radius = np.abs(np.linalg.eigvals(np.atleast_2d(self.transition))).max()
        return (rows - 1) // self.every * math.log10(max(radius, 1.0))

    def path(self, theta: Array, rows: range, normal: Callable[[tuple[int, int]], Array]) -> Array:
        """Return theta at each of `rows`, counted from 0, given its value before them."""
        if not self.moves:
            return np.broadcast_to(theta, (len(rows), len(theta)))
        starts_step = np.arange(rows.start, rows.stop) % self.every == 0
        # A plain random walk also steps before its first row.
        if rows.start == 0 and (self.transition != 1 or self.every > 1):
            starts_step[0] = False
        w = normal((int(starts_step.sum()), len(theta)))
        w = w @ self._root if isinstance(self.walk, list) else self.walk * w
        if self.transition == 1:
            states = np.vstack([theta, theta + np.cumsum(w, axis=0)])
        else:
            states = np.vstack([theta, w])
            _propagate(np.array(self.transition, dtype=np.float64, ndmin=2), states)
        return states.take(np.cumsum(starts_step), axis=0)

    @cached_property
    def _root(self) -> Array:
        """The symmetric square root of w's covariance, which may be singular."""
        values, vectors = np.linalg.eigh(self.walk)
        return np.asarray(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


@lean_kernel
def _propagate(F: Array, states: Array) -> None:
    """Add F times each row of `states` to the next. An F of one entry stands for that multiple of I."""
    for k in range(1, len(states)):
        for i in range(states.shape[1]):
            if len(F) == 1:
                states[k, i] += F[0, 0] * states[k - 1, i]
            else:
                for j in range(len(F)):
                    states[k, i] += F[i, j] * states[k - 1, j]
