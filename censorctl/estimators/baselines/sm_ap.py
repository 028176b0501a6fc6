"""The set-membership affine projection filter of Werner and Diniz."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from censorctl.estimators.baselines.nlms import NormalisedFilter
from censorctl.estimators.core.base import Look
from censorctl.estimators.core.errors import ParameterError
from censorctl.estimators.shared.filters import Errors, Positions
from censorctl.estimators.shared.levels import CensoringLevel, next_phase
from censorctl.numerics.arrays import Floats, Mask
from censorctl.numerics.compiling import inlined, lean_kernel
from censorctl.numerics.complex_rows import modulus, prediction, squared, step_along, with_modulus
from censorctl.numerics.row_operations import squared_norm
from censorctl.numerics.simd import LANES, aligned_zeros, load_first, splat, store

_MOST_ORDER = 1000  # An update costs order^3. Filters in use have 2 to 10.
_DEPENDENT = 1e-12  # A row whose pivot is below this share of its |x|^2 lies in the span of the newer ones.


@dataclass(kw_only=True, eq=False, repr=False)
class SMAP(CensoringLevel, NormalisedFilter):
    """Set-membership affine projection: SM-NLMS that keeps the latest `order` rows within the error bound.

    That undoes the correlation of neighbouring rows, so it converges faster on coloured input. With A holding those
    rows, newest first, r their residuals, and delta as in `NLMS`:

        if |r[0]| >= tau sigma:
            b = the part of each r beyond tau sigma
            theta += A'(AA' + delta I)^-1 b          for complex rows, A' is the conjugate transpose

    With no regularization the older rows are within the bound already, and keep their residuals: this is the
    "simple choice" of constraint vector. `tau=0` is plain affine projection, and `order=1` is SM-NLMS.
    A censored row costs O(p), and an update O(order^2 p).
    """

    look = Look("SM-AP", "indigo", "s", 2)

    order: int = 4
    regularization: float = NormalisedFilter.regularization

    _STATE = (*NormalisedFilter._STATE, "_recent_rows", "_recent_targets")

    def check_params(self) -> None:
        super().check_params()
        order = self.order
        if isinstance(order, bool) or not (isinstance(order, Integral) and 1 <= order <= _MOST_ORDER):
            raise ParameterError(
                f"order must be a whole number from 1 to {_MOST_ORDER}, not {order!r}", "order"
            )

    def _start(self, features: int) -> None:
        super()._start(features)
        self._recent_rows = aligned_zeros(self.order, len(self._theta))  # Row n is at n % order.
        self._recent_targets = np.zeros(self.order, self._dtype)

    def _filter(self, X: Floats, y: Floats, kept: Mask, errors: Errors, rows: Positions) -> int:
        state = self._theta, self._energy, self._recent_rows, self._recent_targets
        scratch = np.empty((self.order + 1, self.order), self._dtype), np.empty(len(self._theta))
        return _sweep(
            X, y, kept, errors, self.n_seen_, float(self.regularization), self._limits, state, scratch
        )


@lean_kernel
def _sweep(
    X: Floats,
    y: Floats,
    kept: Mask,
    errors: Errors,
    seen: int,
    regularization: float,
    limits: Floats,
    state: tuple[Floats, Floats, Floats, Floats],
    scratch: tuple[Floats, Floats],
) -> int:
    theta, energy, A, targets = state
    system, vector = scratch
    p, order = X.shape[1], len(A)
    phase, newest = seen % len(limits), (seen - 1) % order
    for i in range(len(X)):
        e, size = y[i] - prediction(X, i, theta, y), squared_norm(X, i)
        if errors is not None:
            errors[i] = e
        miss, limit, phase = modulus(e), limits[phase], next_phase(phase, limits)
        if not math.isfinite(miss * size):
            return i
        energy[0] += size
        newest = next_phase(newest, targets)
        targets[newest] = y[i]
        for j in range(0, p, LANES):
            store(A, newest * len(theta) + j, load_first(X, i * p + j, p - j))
        if miss < limit:
            continue
        kept[i] = True
        _set_up(system, A, targets, newest, theta, limit, vector)
        _solve(system, regularization * energy[0] / (seen + i + 1))
        for k in range(order):
            step_along(theta, system[order, k], A, _place(newest, k, order))
    return len(X)


@inlined
def _place(newest: int, age: int, order: int) -> int:
    return newest - age if age <= newest else newest - age + order


@inlined
def _set_up(
    system: Floats, A: Floats, targets: Floats, newest: int, theta: Floats, limit: float, vector: Floats
) -> None:
    """Put the lower triangle of AA' in `system`, and b in its last row."""
    order = len(A)
    for k in range(order):
        at = _place(newest, k, order)
        r = targets[at] - prediction(A, at, theta, targets)
        system[order, k] = r - with_modulus(r, limit) if squared(r) > limit * limit else 0
        for j in range(0, len(vector), LANES):
            store(vector, j, splat(0.0))
        step_along(vector, 1 + 0 * r, A, at)  # The row's conjugate.
        for m in range(k, order):
            system[m, k] = prediction(A, _place(newest, m, order), vector, targets)


@inlined
def _solve(system: Floats, delta: float) -> None:
    """Replace b by (AA' + delta I)^-1 b, by Cholesky's method. A dependent row is left out."""
    order = system.shape[1]
    b = system[order]
    for k in range(order):
        whole = pivot = system[k, k].real + delta
        for j in range(k):
            pivot -= squared(system[k, j])
            b[k] -= system[k, j] * b[j]
        inverse = 1 / math.sqrt(pivot) if pivot > _DEPENDENT * whole else 0.0
        system[k, k] = inverse
        b[k] *= inverse
        for m in range(k + 1, order):
            for j in range(k):
                system[m, k] -= system[m, j] * system[k, j].conjugate()
            system[m, k] *= inverse
    for k in range(order - 1, -1, -1):
        for m in range(k + 1, order):
            b[k] -= system[m, k].conjugate() * b[m]
        b[k] *= system[k, k].real
