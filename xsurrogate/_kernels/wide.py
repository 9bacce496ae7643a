"""Forty float64 values as one number, for use inside kernels: one for each error model, say.

The compiler takes short loops, and rows that might overlap, one value at a time. As in `lanes`,
the vectors are spelt out. In arithmetic, the second operand may be a row, and either a number.
Nothing here checks bounds.
"""

import operator
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 40
# LLVM takes apart a vector whose length is no power of two, so this is five of eight.
_PART = ir.VectorType(ir.DoubleType(), 8)
_PARTS = ir.ArrayType(_PART, WIDTH // _PART.count)


class _WideType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Wide")


_wide = _WideType()


@register_model(_WideType)
class _WideModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _PARTS)


def _addresses(context: Any, builder: Any, kind: Any, row: Any) -> list[Any]:
    data = builder.bitcast(context.make_array(kind)(context, builder, row).data, _PART.as_pointer())
    return [builder.gep(data, [ir.IntType(32)(i)]) for i in range(_PARTS.count)]


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """Return the vectors of a wide number, of the start of a row, or of one number repeated."""
    if isinstance(kind, types.Array):
        return [builder.load(at, align=8) for at in _addresses(context, builder, kind, value)]
    if isinstance(kind, _WideType):
        return [builder.extract_value(value, i) for i in range(_PARTS.count)]
    number, index = context.cast(builder, value, kind, types.float64), ir.IntType(32)
    first = builder.insert_element(_PART(ir.Undefined), number, index(0))
    zeros = ir.VectorType(index, _PART.count)(None)
    return [builder.shuffle_vector(first, first, zeros)] * _PARTS.count


def _elementwise(build: Any, operands: int = 2) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        each = (_parts(context, builder, *one) for one in zip(signature.args, args, strict=True))
        built = [build(builder, *parts) for parts in zip(*each, strict=True)]
        return cgutils.pack_array(builder, built)

    if operands == 1:
        return intrinsic(lambda _, value: (_wide(value), generate))
    return intrinsic(lambda _, left, right: (_wide(left, right), generate))


@intrinsic
def _put(_: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, _: Any, args: Any) -> None:
        parts = _parts(context, builder, value, args[1])
        for part, at in zip(parts, _addresses(context, builder, row, args[0]), strict=True):
            builder.store(part, at, 8)

    return types.void(row, value), build


def _reduction(combine: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = partial(combine, builder)
        part = reduce(both, _parts(context, builder, signature.args[0], args[0]))
        for shift in (4, 2, 1):
            swapped = ir.VectorType(ir.IntType(32), 8)([i ^ shift for i in range(8)])
            part = both(part, builder.shuffle_vector(part, part, swapped))
        return builder.extract_element(part, ir.IntType(32)(0))

    return intrinsic(lambda _, value: (types.float64(value), build))


def _smaller(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), left, right)


def _root(builder: Any, part: Any) -> Any:
    kind, name = ir.FunctionType(_PART, [_PART]), f"llvm.sqrt.v{_PART.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [part])


def _define(instruction: str, *operators: Any) -> None:
    apply = _elementwise(lambda b, *both: getattr(b, instruction)(*both, flags=("contract", "nsz")))

    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    def choose(left: Any, right: Any) -> Any:
        is_wide = isinstance(left, _WideType) or isinstance(right, _WideType)
        return implementation if is_wide else None

    for one in operators:
        overload(one)(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)

#: ``get(row)``: the start of a contiguous row; or ``get(number)``: the same everywhere.
get: Any = _elementwise(lambda _, part: part, 1)
#: ``put(row, values)``, which may be one number.
put: Any = _put
#: ``total_of(values)`` and ``least_of(values)``.
total_of: Any = _reduction(lambda b, x, y: b.fadd(x, y))
least_of: Any = _reduction(_smaller)
#: ``root(values)``: their square roots.
root: Any = _elementwise(_root, 1)
#: ``larger(a, b)`` and ``smaller(a, b)``, value by value. A NaN gives `b`.
larger: Any = _elementwise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
smaller: Any = _elementwise(_smaller)
#: ``is_less(a, b)``: 1 or 0.
is_less: Any = _elementwise(
    lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), _PART(1.0), _PART(0.0))
)
