"""Vectors of eight float64 lanes for kernels.

numba vectorises a sum only if it may reorder it, and then the order depends on the loop it finds. Spelling
the lanes out keeps tiles in registers, and gives a row the same rounding wherever a batch begins. LLVM
splits the vectors on machines with narrower ones. Positions count elements from the start of a C-ordered
array of any shape, and are not checked. The array's type is: a kernel that stores to a read-only array, or
reads one that is not float64 in C order, does not compile.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from censorctl.numerics.arrays import Floats

LANES = 8
Vector = Any

_INT = ir.IntType(32)
_IR_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def padded(length: int) -> int:
    """Return the length rounded up to whole vectors."""
    return -(-length // LANES) * LANES


def aligned_zeros(*shape: int) -> Floats:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + LANES)
    skip = -spare.ctypes.data % (8 * LANES) // 8
    return spare[skip : skip + size].reshape(shape)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="float64x8")


class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _IR_VECTOR)


register_model(_VectorType)(_VectorModel)
_VECTOR = _VectorType()


def _operation(
    result: Any, *arguments: Any, writes: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function that emits LLVM instructions into one that kernels call. None stands for an array."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            operands = [
                context.make_array(kind)(context, builder, value).data if wanted is None else value
                for wanted, kind, value in zip(arguments, signature.args, values, strict=True)
            ]
            emitted = emit(builder, *operands)
            return context.get_dummy_value() if result is types.none else emitted

        def resolve(*given: Any) -> Any:
            if arguments[0] is None and not _is_plain_array(given[0], writes):
                return None
            return result(*(wanted or kind for wanted, kind in zip(arguments, given, strict=True))), generate

        # numba counts an intrinsic's arguments from its Python signature.
        typers = {
            1: lambda context, a: resolve(a),
            2: lambda context, a, b: resolve(a, b),
            3: lambda context, a, b, c: resolve(a, b, c),
        }
        operation: Callable[..., Any] = intrinsic(typers[len(arguments)])
        return operation

    return define


def _is_plain_array(kind: Any, writable: bool) -> bool:
    plain = isinstance(kind, types.Array) and kind.dtype == types.float64 and kind.layout == "C"
    return plain and (kind.mutable or not writable)


def _call(builder: Any, name: str, result: Any, *operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _address(builder: Any, data: Any, position: Any) -> Any:
    return builder.bitcast(builder.gep(data, [position]), _IR_VECTOR.as_pointer())


def _pick(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, LANES), lanes))


def _spread(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), None), value, _INT(0))
    return _pick(builder, one, one, [0] * LANES)


def _shift(builder: Any, vector: Any, by: int) -> Any:
    return _pick(builder, _IR_VECTOR(None), vector, list(range(LANES - by, 2 * LANES - by)))


@_operation(_VECTOR, None, types.intp)
def load(builder: Any, data: Any, position: Any) -> Any:
    """load(array, position): eight neighbouring elements."""
    return builder.load(_address(builder, data, position), align=8)


@_operation(_VECTOR, None, types.intp, types.intp)
def load_first(builder: Any, data: Any, position: Any, count: Any) -> Any:
    """load_first(array, position, count): `count` elements and then zeros, reading nothing beyond them."""
    order = ir.Constant(ir.VectorType(_INT, LANES), list(range(LANES)))
    mask = builder.icmp_signed("<", order, _spread(builder, builder.trunc(count, _INT)))
    address = _address(builder, data, position)
    return _call(builder, "llvm.masked.load.v8f64.p0", _IR_VECTOR, address, _INT(8), mask, _IR_VECTOR(None))


@_operation(types.none, None, types.intp, _VECTOR, writes=True)
def store(builder: Any, data: Any, position: Any, vector: Any) -> None:
    """store(array, position, vector)."""
    builder.store(vector, _address(builder, data, position), align=8)


@_operation(types.none, None, types.intp)
def prefetch(builder: Any, data: Any, position: Any) -> None:
    """prefetch(array, position): start fetching that cache line. Any position is safe."""
    address = builder.bitcast(builder.gep(data, [position]), cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, _INT(0), _INT(2), _INT(1))


@_operation(_VECTOR, types.float64)
def splat(builder: Any, value: Any) -> Any:
    """splat(value): the value in every lane."""
    return _spread(builder, value)


@_operation(_VECTOR, None, types.intp)
def broadcast(builder: Any, data: Any, position: Any) -> Any:
    """broadcast(array, position): that element in every lane."""
    return _spread(builder, builder.load(builder.gep(data, [position])))


@_operation(_VECTOR, _VECTOR, _VECTOR)
def add(builder: Any, a: Any, b: Any) -> Any:
    """add(a, b)."""
    return builder.fadd(a, b)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def mul(builder: Any, a: Any, b: Any) -> Any:
    """mul(a, b)."""
    return builder.fmul(a, b)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def div(builder: Any, a: Any, b: Any) -> Any:
    """div(a, b)."""
    return builder.fdiv(a, b)


@_operation(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """fma(a, b, c): a * b + c."""
    return _call(builder, "llvm.fmuladd.v8f64", _IR_VECTOR, a, b, c)


@_operation(_VECTOR, _VECTOR)
def magnitude(builder: Any, vector: Any) -> Any:
    """magnitude(vector): the absolute value of each lane."""
    return _call(builder, "llvm.fabs.v8f64", _IR_VECTOR, vector)


@_operation(_VECTOR, _VECTOR)
def swap_pairs(builder: Any, vector: Any) -> Any:
    """swap_pairs(vector): four complex numbers, each with its real and imaginary parts exchanged."""
    return _pick(builder, vector, vector, [k ^ 1 for k in range(LANES)])


@_operation(_VECTOR, _VECTOR)
def conjugate(builder: Any, vector: Any) -> Any:
    """conjugate(vector): the conjugates of four complex numbers."""
    return builder.fmul(vector, _IR_VECTOR([1.0, -1.0] * (LANES // 2)))


@_operation(types.intp, _VECTOR)
def nonzero_lanes(builder: Any, vector: Any) -> Any:
    """nonzero_lanes(vector): a number whose bit k says that lane k is not 0. A NaN is not 0."""
    bits = builder.bitcast(builder.fcmp_unordered("!=", vector, _IR_VECTOR(None)), ir.IntType(LANES))
    return builder.zext(bits, cgutils.intp_t)


@_operation(types.intp, types.intp)
def lowest_bit(builder: Any, bits: Any) -> Any:
    """lowest_bit(bits): the position of the lowest bit that is set. One must be."""
    return builder.cttz(bits, cgutils.true_bit)


@_operation(types.float64, _VECTOR)
def total(builder: Any, vector: Any) -> Any:
    """total(vector): the sum of the lanes."""
    for half in (4, 2, 1):
        vector = builder.fadd(vector, _pick(builder, vector, vector, [k ^ half for k in range(LANES)]))
    return builder.extract_element(vector, _INT(0))


@_operation(_VECTOR, types.UniTuple(_VECTOR, LANES))
def totals(builder: Any, group: Any) -> Any:
    """totals(eight vectors): a vector of their eight sums."""
    vectors = [builder.extract_value(group, k) for k in range(LANES)]
    for width in (1, 2, 4):
        low = [k + LANES - width if k & width else k for k in range(LANES)]
        high = [k + width for k in low]
        vectors = [
            builder.fadd(_pick(builder, a, b, low), _pick(builder, a, b, high))
            for a, b in zip(vectors[::2], vectors[1::2], strict=True)
        ]
    return vectors[0]


@_operation(_VECTOR, _VECTOR)
def sums_before(builder: Any, vector: Any) -> Any:
    """sums_before(vector): in each lane, the sum of the lanes before it."""
    vector = _shift(builder, vector, 1)
    for by in (1, 2, 4):
        vector = builder.fadd(vector, _shift(builder, vector, by))
    return vector
