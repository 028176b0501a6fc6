"""The steps of a row loop that serves real and complex rows alike, for the model y = x'theta with no conjugate.

A complex X or theta reaches a kernel as float64, with each real part followed by its imaginary part. Only y and
the scalars are complex, and their type chooses the arithmetic:

    prediction(X, i, theta, y)      x'theta for row i, of the type of y
    step_along(theta, c, X, i)      theta += c conj(x)
    modulus(e), squared(e)          |e| and |e|^2
    divided(e, r)                   e / r, for a real r
    with_modulus(e, r)              r e / |e|
    real_parts(e)                   how many real numbers e is made of
"""

import math
from typing import Any

from censorctl.numerics.arrays import Floats
from censorctl.numerics.compiling import inlined, real_or_complex
from censorctl.numerics.row_operations import AHEAD, add_row, dot
from censorctl.numerics.simd import (
    LANES,
    conjugate,
    fma,
    load,
    load_first,
    prefetch,
    splat,
    store,
    swap_pairs,
    total,
)

Number = Any
"""A float or a complex."""

_LEAST_SQUARE = 1e-300  # Smaller ones lose digits to underflow.


def _complex_dot(X: Floats, i: int, theta: Floats, y: Number) -> complex:
    p = X.shape[1]
    like = unlike = splat(
        0.0
    )  # Products of real with real and imaginary with imaginary parts, and the others.
    for j in range(0, p, LANES):
        prefetch(X, i * p + j + AHEAD)
        x, coefficients = load_first(X, i * p + j, p - j), load(theta, j)
        like, unlike = fma(x, coefficients, like), fma(swap_pairs(x), coefficients, unlike)
    return complex(total(conjugate(like)), total(unlike))


def _add_conjugate(target: Floats, factor: complex, X: Floats, i: int) -> None:
    p, real, imaginary = X.shape[1], conjugate(splat(factor.real)), splat(factor.imag)
    for j in range(0, p, LANES):
        x = load_first(X, i * p + j, p - j)
        store(target, j, fma(imaginary, swap_pairs(x), fma(real, x, load(target, j))))


def _complex_modulus(e: complex) -> float:
    square = e.real * e.real + e.imag * e.imag
    return math.sqrt(square) if _LEAST_SQUARE < square < math.inf else abs(e)  # The second is safe, but slow.


@inlined
def to_real_equation(X: Floats, i: int, part: int) -> None:
    """Turn a padded complex row into the real row that predicts y's real part (0) or imaginary part (1)."""
    for at in range(i * X.shape[1], (i + 1) * X.shape[1], LANES):
        store(X, at, swap_pairs(load(X, at)) if part else conjugate(load(X, at)))


prediction = real_or_complex(lambda X, i, theta, y: dot(X, i, theta), _complex_dot)
step_along = real_or_complex(lambda target, factor, X, i: add_row(target, factor, X, i), _add_conjugate)
squared = real_or_complex(lambda e: e * e, lambda e: e.real * e.real + e.imag * e.imag)
modulus = real_or_complex(lambda e: abs(e), _complex_modulus)
divided = real_or_complex(lambda e, r: e / r, lambda e, r: complex(e.real / r, e.imag / r))
with_modulus = real_or_complex(
    lambda e, r: math.copysign(r, e), lambda e, r: e * (r / modulus(e)) if e else e
)
real_parts = real_or_complex(lambda e: 1, lambda e: 2)
