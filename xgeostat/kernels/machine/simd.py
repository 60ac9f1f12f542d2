"""A numba type for eight float64 values that are worked on side by side.

With explicit vectors, speed does not hang on the compiler's loop vectoriser, and every lane runs the same
instructions, so a value never depends on the lane it falls in. LLVM splits the vectors on narrower CPUs.
Arithmetic and comparisons take `Lanes` or numbers. Offsets count elements from the start of a C-contiguous
float64 array of any shape, and are not checked.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xgeostat._types import Floats

WIDTH = 8
Lanes: TypeAlias = Any
Mask: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_INT32 = ir.IntType(32)


def padded(count: int) -> int:
    return -(-count // WIDTH) * WIDTH


def workspace(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    memory = np.zeros(size + WIDTH)
    start = -memory.ctypes.data // 8 % WIDTH
    return memory[start : start + size].reshape(shape)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_lanes = _VectorType("xgeostat.Lanes")
_mask = _VectorType("xgeostat.Mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _lanes else _FLAGS)


def _widened(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if not isinstance(kind, types.Number):
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))


def _on_vectors(emit: Callable[..., Any]) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widened(context, builder, value, kind) for value, kind in pairs))

    return generate


def _define_operator(function: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        return result if isinstance(left, _VectorType) or isinstance(right, _VectorType) else None

    type_callable(function)(lambda context: typer)
    for operands in (_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType):
        lower_builtin(function, *operands)(_on_vectors(emit))


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _function in getattr(operator, _name), getattr(operator, f"i{_name}"):
        _define_operator(_function, _lanes, lambda b, x, y, op=_code: getattr(b, op)(x, y, flags=["contract"]))
for _name, _code in {"lt": "<", "le": "<=", "eq": "==", "gt": ">"}.items():
    _define_operator(getattr(operator, _name), _mask, lambda b, x, y, op=_code: b.fcmp_ordered(op, x, y))
_define_operator(operator.and_, _mask, lambda b, x, y: b.and_(x, y))
_define_operator(operator.or_, _mask, lambda b, x, y: b.or_(x, y))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _unary(emit: Callable[..., Any], result: Any = _lanes) -> Any:
    return intrinsic(lambda context, value: (result(value), _on_vectors(emit)))


def _llvm(name: str) -> Any:
    return _unary(lambda builder, value: _call(builder, f"llvm.{name}.v{WIDTH}f64", _DOUBLES, value))


def _bits(number: int) -> Any:
    return _BITS([number] * WIDTH)


def _sum(builder: Any, value: Any) -> Any:
    for half in 4, 2, 1:
        partners = ir.VectorType(_INT32, WIDTH)([lane ^ half for lane in range(WIDTH)])
        value = builder.fadd(value, builder.shuffle_vector(value, value, partners))
    return builder.extract_element(value, _INT32(0))


def _count(builder: Any, mask: Any) -> Any:
    flags = builder.zext(builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(64))
    return builder.ctpop(flags)


def _power_of_two(builder: Any, exponent: Any) -> Any:
    # Adding 2^52 leaves the biased exponent in the lowest bits.
    biased = builder.bitcast(builder.fadd(exponent, _DOUBLES([2.0**52 + 1023] * WIDTH)), _BITS)
    return builder.bitcast(builder.shl(biased, _bits(52)), _DOUBLES)


def _binary_exponent(builder: Any, value: Any) -> Any:
    biased = builder.lshr(builder.bitcast(value, _BITS), _bits(52))
    return builder.sitofp(builder.sub(biased, _bits(1023)), _DOUBLES)


splat = _unary(lambda builder, value: value)
sqrt = _llvm("sqrt")
absolute = _llvm("fabs")
floor = _llvm("floor")
sine = _llvm("sin")
cosine = _llvm("cos")
total = _unary(_sum, types.float64)
count_true = _unary(_count, types.int64)
power_of_two = _unary(_power_of_two)
binary_exponent = _unary(_binary_exponent)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], signature.args[1], types.intp)])


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = builder.bitcast(_address(context, builder, signature, values), _DOUBLES.as_pointer())
    return builder.load(address, align=8)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    address = builder.bitcast(_address(context, builder, signature, values), _DOUBLES.as_pointer())
    builder.store(_widened(context, builder, values[2], signature.args[2]), address, align=8)


def _store_where(context: Any, builder: Any, signature: Any, values: Any) -> None:
    address = _address(context, builder, signature, values)
    _call(builder, f"llvm.masked.compressstore.v{WIDTH}f64", ir.VoidType(), values[2], address, values[3])


def _gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = _address(context, builder, signature, values)
    indices = builder.fptosi(values[2], ir.VectorType(_INT32, WIDTH))
    result = _DOUBLES(ir.Undefined)
    for lane in map(_INT32, range(WIDTH)):
        element = builder.load(builder.gep(start, [builder.extract_element(indices, lane)]))
        result = builder.insert_element(result, element, lane)
    return result


def _transposed(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    rows = cgutils.unpack_tuple(builder, values[0])
    for half in 4, 2, 1:
        low = [lane + WIDTH - half if lane & half else lane for lane in range(WIDTH)]
        high = [lane + half for lane in low]
        rows = [
            builder.shuffle_vector(
                rows[row & ~half], rows[row | half], ir.VectorType(_INT32, WIDTH)(high if row & half else low)
            )
            for row in range(WIDTH)
        ]
    return context.make_tuple(builder, signature.return_type, rows)


#: Swap the vectors of a tuple of `WIDTH` with their lanes.
transposed = intrinsic(lambda context, rows: (rows(rows), _transposed))
load = intrinsic(lambda context, array, offset: (_lanes(array, offset), _load))
#: One number, at an offset like those of `load`.
element = intrinsic(
    lambda context, array, offset: (types.float64(array, offset), lambda c, b, *rest: b.load(_address(c, b, *rest)))
)
store = intrinsic(lambda context, array, offset, value: (types.void(array, offset, value), _store))
#: Store the lanes that the mask selects, one after the other.
store_where = intrinsic(
    lambda context, array, offset, value, mask: (types.void(array, offset, value, mask), _store_where)
)
#: Load `array[offset + index]` for the whole-numbered index in each lane.
gather = intrinsic(lambda context, array, offset, index: (_lanes(array, offset, index), _gather))
where = intrinsic(
    lambda context, mask, yes, no: (_lanes(mask, yes, no), _on_vectors(lambda b, *values: b.select(*values)))
)
