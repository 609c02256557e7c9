"""Eight numbers at a time inside a kernel, on the processor's vector units.

The compiler does this by itself for long, plain loops. For short ones with a choice in them, it may or may
not, depending on their wording and on its version. Here it has no say. Results are the same to the bit.

Each function is written in numpy, which is what runs outside a kernel, and again for the compiler. Vectors
have `+ - * /` and comparisons if they are float64, `^ & | << >>` if uint32, and `& |` if boolean. A scalar
stands for eight of itself.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

WIDTH = 8
Vector = NDArray[Any]
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def load(array: NDArray[Any], start: int) -> Vector:
    """From a contiguous array, as if it were flat. As with any index in a kernel, bounds are not checked."""
    return array.ravel()[start : start + WIDTH].copy()


def store(array: NDArray[Any], start: int, vector: Vector) -> None:
    array.ravel()[start : start + WIDTH] = vector


def where(mask: Vector, chosen: Vector | float, otherwise: Vector | float) -> Vector:
    """Of floats. It also takes plain numbers and a plain boolean, so one kernel can serve both."""
    return np.where(mask, chosen, otherwise)


def as_floats(bits: Vector) -> Vector:
    """Of uint32 below 2**31."""
    return bits.astype(np.float64)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"vector({element})")


_FLOATS, _BITS, _MASK = (_VectorType(element) for element in (types.float64, types.uint32, types.boolean))


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), WIDTH))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: _VectorType) -> Any:
    if given == wanted:
        return value
    scalar = context.cast(builder, value, given, wanted.element)
    vector = context.get_value_type(wanted)(ir.Undefined)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _vector_of(array: Any) -> _VectorType | None:
    is_plain = isinstance(array, types.Array) and array.layout == "C"
    return next((kind for kind in (_FLOATS, _BITS) if is_plain and kind.element == array.dtype), None)


def _address(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> Any:
    first = builder.gep(context.make_array(array_type)(context, builder, array).data, [start])
    return builder.bitcast(first, context.get_value_type(_vector_of(array_type)).as_pointer())


@_intrinsic
def _load(_: Any, array: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=1)

    kind = _vector_of(array)
    return kind and (kind(array, types.intp), emit)


@_intrinsic
def _store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=1)
        return context.get_dummy_value()

    return (types.none(array, types.intp, vector), emit) if vector == _vector_of(array) else None


@_intrinsic
def _where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choices = zip(arguments[1:], signature.args[1:], strict=True)
        return builder.select(arguments[0], *(_as_vector(context, builder, *one, _FLOATS) for one in choices))

    def choose(_context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    if mask == _MASK:
        return _FLOATS(mask, chosen, otherwise), emit
    return types.float64(types.boolean, types.float64, types.float64), choose


@_intrinsic
def _as_floats(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.sitofp(arguments[0], context.get_value_type(_FLOATS))  # unsigned takes several steps

    return _FLOATS(_BITS), emit


overload(load)(lambda array, start: lambda array, start: _load(array, start))
overload(store)(lambda array, start, vector: lambda array, start, vector: _store(array, start, vector))
overload(where)(lambda mask, yes, no: lambda mask, yes, no: _where(mask, yes, no))
overload(as_floats)(lambda bits: lambda bits: _as_floats(bits))


def _define(operation: Any, kind: _VectorType, result: _VectorType, instruction: Callable[..., Any]) -> None:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = zip(arguments, signature.args, strict=True)
        return instruction(builder, *(_as_vector(context, builder, *one, kind) for one in operands))

    apply = intrinsic(lambda _, left, right: (result(left, right), emit))
    overload(operation)(
        lambda left, right: (lambda left, right: apply(left, right)) if kind in (left, right) else None
    )


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


_define(operator.add, _FLOATS, _FLOATS, ir.IRBuilder.fadd)
_define(operator.sub, _FLOATS, _FLOATS, ir.IRBuilder.fsub)
_define(operator.mul, _FLOATS, _FLOATS, ir.IRBuilder.fmul)
_define(operator.truediv, _FLOATS, _FLOATS, ir.IRBuilder.fdiv)
_define(operator.lt, _FLOATS, _MASK, _comparison("<"))
_define(operator.le, _FLOATS, _MASK, _comparison("<="))
_define(operator.gt, _FLOATS, _MASK, _comparison(">"))
_define(operator.ge, _FLOATS, _MASK, _comparison(">="))
_define(operator.xor, _BITS, _BITS, ir.IRBuilder.xor)
_define(operator.lshift, _BITS, _BITS, ir.IRBuilder.shl)
_define(operator.rshift, _BITS, _BITS, ir.IRBuilder.lshr)
for _kind in (_BITS, _MASK):
    _define(operator.and_, _kind, _kind, ir.IRBuilder.and_)
    _define(operator.or_, _kind, _kind, ir.IRBuilder.or_)
