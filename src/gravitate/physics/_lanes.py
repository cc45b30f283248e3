"""Eight floats as one value, for compiled code.

Numba vectorises the kernel's loops by itself, but with rows of some 30 numbers their set-up costs
more than their work. LLVM maps these vectors onto whatever registers the processor has, and the
order of every sum is fixed, so all processors give the same bits.
"""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
#: The order in which AVX2 widens lanes at least cost. It is its own inverse.
_UNPACKED = [0, 1, 4, 5, 2, 3, 6, 7]


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _instruction(result: types.Type) -> Callable[[Callable[..., Any]], Any]:
    """Make `emit(builder, *operands)` callable from compiled code. Arrays come as pointers."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            arguments: tuple[ir.Value, ...],
        ) -> ir.Value:
            operands = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else value
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            return emit(builder, *operands)

        @wraps(emit)  # Numba reads the count of operands from the signature.
        def typed(context: object, *kinds: types.Type) -> Any:
            return result(*kinds), generate

        return intrinsic(typed)

    return define


def _at(
    builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value, vector: ir.VectorType
) -> ir.Value:
    return builder.bitcast(builder.gep(pointer, [index]), vector.as_pointer())


def _repeat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    blank = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(blank, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, blank, ir.Constant(_INTS, None))


repeat = _instruction(_lanes)(_repeat)


@_instruction(_lanes)
def load(builder: ir.IRBuilder, array: ir.Value, index: ir.Value) -> ir.Value:
    """Read from a C-ordered array at a flat index, unchecked."""
    return builder.load(_at(builder, array, index, _FLOATS), align=8, typ=_FLOATS)


@_instruction(types.none)
def store(builder: ir.IRBuilder, array: ir.Value, index: ir.Value, value: ir.Value) -> None:
    builder.store(value, _at(builder, array, index, _FLOATS), align=8)


@_instruction(types.float64)
def total(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    for stride in (4, 2, 1):
        partners = _INTS([lane ^ stride for lane in range(LANES)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, partners))
    return builder.extract_element(value, ir.IntType(32)(0))


@_instruction(_lanes)
def weights(
    builder: ir.IRBuilder, pair_hash: ir.Value, axis_hashes: ir.Value, index: ir.Value
) -> ir.Value:
    """Mix two 32-bit hashes into whole numbers that are uniform on [0, 2^31)."""
    axes = builder.load(_at(builder, axis_hashes, index, _INTS), align=4, typ=_INTS)
    axes = builder.shuffle_vector(axes, axes, _INTS(_UNPACKED))
    h = builder.mul(builder.xor(axes, _repeat(builder, pair_hash)), _INTS(0x7FEB352D))
    h = builder.mul(builder.xor(h, builder.lshr(h, _INTS(15))), _INTS(0x846CA68B))
    # As the low half of the float 2^52, a number adds to it. That is faster than a conversion.
    halves = [half for lane in _UNPACKED for half in (lane, LANES + lane)]
    order = ir.VectorType(ir.IntType(32), 2 * LANES)(halves)
    joined = builder.shuffle_vector(builder.lshr(h, _INTS(1)), _INTS(0x43300000), order)
    return builder.fsub(builder.bitcast(joined, _FLOATS), _FLOATS(2.0**52))


def _define_operator(symbol: Callable[..., object], name: str) -> None:
    apply = _instruction(_lanes)(lambda builder, a, b: getattr(builder, name)(a, b))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _lanes else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
