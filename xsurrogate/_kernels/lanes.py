"""Sixteen float32 values as one number, for use inside kernels.

Left to itself the compiler keeps running sums in memory. Spelling the vector out keeps
them in registers, and LLVM maps it to whatever the processor has (NEON, AVX2, AVX-512).
Nothing here checks bounds.
"""

import operator
import platform
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xsurrogate._core.arrays import Array

LANES = 16
TILE = 8
#: Whether all the lanes fit one register.
WIDE_REGISTERS = platform.machine() in ("x86_64", "AMD64") and bool(
    binding.get_host_cpu_features().get("avx512f")
)

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def aligned_zeros(size: int) -> Array:
    """Return float32 zeros that start on a cache line, so no vector straddles two."""
    memory = np.zeros(size + LANES, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][:size]


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffle(builder: Any, left: Any, right: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_INT, len(picks)), picks))


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], _VECTOR), align=4)

    return _lanes(array, types.intp), build


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, args[0], args[1], _VECTOR), 4)

    return types.void(array, types.intp, _lanes), build


@intrinsic
def _splat(_: Any, value: Any) -> Any:
    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), args[0], _INT(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _lanes(types.float32), build


@intrinsic
def _lane_sum(_: Any, value: Any) -> Any:
    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        vector, half = args[0], LANES // 2
        while half:
            low, high = (
                _shuffle(builder, vector, vector, [*range(i, i + half)]) for i in (0, half)
            )
            vector, half = builder.fadd(low, high), half // 2
        return builder.extract_element(vector, _INT(0))

    return types.float32(_lanes), build


@intrinsic
def _transpose_tile(_: Any, array: Any, source: Any, step: Any, target: Any, stride: Any) -> Any:
    row_type = ir.VectorType(ir.FloatType(), TILE)

    def build(context: Any, builder: Any, _: Any, args: Any) -> None:
        def row(start: Any, pitch: Any, i: int) -> Any:
            index = builder.add(start, builder.mul(pitch, pitch.type(i)))
            return _address(context, builder, array, args[0], index, row_type)

        rows = [builder.load(row(args[1], args[2], i), align=4) for i in range(TILE)]
        # Swap the off-diagonal blocks of side 1, then 2, then 4.
        for side in (1, 2, 4):
            upper = [j - side + TILE if j & side else j for j in range(TILE)]
            lower = [j + TILE if j & side else j + side for j in range(TILE)]
            rows = [
                _shuffle(builder, rows[i & ~side], rows[i | side], lower if i & side else upper)
                for i in range(TILE)
            ]
        for i in range(TILE):
            builder.store(rows[i], row(args[3], args[4], i), 4)

    return types.void(array, types.intp, types.intp, types.intp, types.intp), build


def _define_operator(python_operator: Any, instruction: str) -> None:
    @type_callable(python_operator)
    def result_type(_: Any) -> Any:
        return lambda left, right: _lanes if left == right == _lanes else None

    @lower_builtin(python_operator, _LanesType, _LanesType)
    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=("contract",))


def _llvm_function(name: str) -> Any:
    """Return a function of lanes that LLVM has under this name."""

    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v16f32")
        return builder.call(function, args)

    if name == "sqrt":
        return intrinsic(lambda _, value: (_lanes(_lanes), build))
    return intrinsic(lambda _, left, right: (_lanes(_lanes, _lanes), build))


def _choice(comparison: str) -> Any:
    """Return a function that takes its first lanes where they compare so, else its second."""

    def build(_context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(comparison, *args), *args)

    return intrinsic(lambda _, left, right: (_lanes(_lanes, _lanes), build))


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")

#: ``load(array, index)``: the lanes that start at an index.
load: Any = _load
#: ``store(array, index, lanes)``.
store: Any = _store
#: ``splat(number)``: the same number in every lane.
splat: Any = _splat
#: ``lane_sum(lanes)``: their total.
lane_sum: Any = _lane_sum
#: ``transpose_tile(array, source, source_stride, target, target_stride)``, 8 by 8.
transpose_tile: Any = _transpose_tile
#: ``larger(a, b)`` and ``smaller(a, b)``, lane by lane. A NaN gives `b`.
larger: Any = _choice(">")
smaller: Any = _choice("<")
#: ``root(lanes)``: their square roots.
root: Any = _llvm_function("sqrt")
#: ``with_sign(sizes, signs)``.
with_sign: Any = _llvm_function("copysign")
