"""Runs of like rows in a direction that the curvature has not met, as when a sorted table reaches a new group.

Until its block ends, every row of such a run looks new, and would be kept. But after m of them have been kept,
the next is known as well as their mean is. So one sum of kept rows is tracked, u = sum c_i sqrt(w_i) x_i with
|c| = 1, and a row that resembles it gets the leverage and the residual that adding u to the fit would leave.
This is a Kalman update by u, done on the rows' sketches x'V, so it costs nothing that grows with p.
"""

import math

import numpy as np

from censorctl.estimators.extensions.corrected.stream.solution import leverage
from censorctl.numerics.arrays import Floats
from censorctl.numerics.compiling import inlined
from censorctl.numerics.simd import LANES, Vector, fma, load, mul, splat, store, total

_RESIDUAL = LANES  # Where u's residual lies, after its sketch.
# A row belongs to the run if u's direction holds this share of its leverage, which seven probes give one unlike
# row in 400 by chance;
_ALIGNED = 0.8
# and if little more is left than the 1 of a pure run's second row, since it is otherwise new in another way too.
_MOST_LEFT = 4.0


def new_run() -> Floats:
    """Return the sketch and the residual of u, with no row in it."""
    return np.zeros(LANES + 1)


@inlined
def compare_with_run(run: Floats, sketch: Vector, h: float) -> tuple[float, float, float]:
    """Return the multiple of u in a row, the leverage left, and the residual explained; 0, h, 0 if unlike u."""
    u = load(run, 0)
    overlap, h_run = total(mul(sketch, u)), leverage(u)
    multiple = overlap / (1 + h_run)
    left = leverage(fma(splat(-multiple), u, sketch)) + multiple * multiple
    if overlap * overlap > _ALIGNED * h * h_run and left < _MOST_LEFT:
        return multiple, left, multiple * run[_RESIDUAL]
    return 0.0, h, 0.0


@inlined
def add_to_run(run: Floats, sketch: Vector, e: float, weight: float, multiple: float) -> None:
    """Add a kept row to u. If it holds no multiple of u, it starts a new run."""
    old, new = 0.0, math.sqrt(weight)
    if multiple:
        old = 1 / math.sqrt(1 + weight * multiple * multiple)
        new = old * weight * multiple
    store(run, 0, fma(splat(old), load(run, 0), mul(splat(new), sketch)))
    run[_RESIDUAL] = old * run[_RESIDUAL] + new * e
