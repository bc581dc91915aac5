"""A strip of paths as one value in Numba, which LLVM keeps in the processor's vector registers.

Numba's own arrays live in memory, so a loop over them must store every result. That takes twice the time.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from framework._compiler.instructions import WIDTH

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_ZEROS = ir.Constant(_VECTOR, [0.0] * WIDTH)
_ONES = ir.Constant(_VECTOR, [1.0] * WIDTH)


class _StripType(types.Type):  # type: ignore[misc]
    pass


_STRIP = _StripType(name="Strip")
register_model(_StripType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    rows = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(rows.data, _VECTOR.as_pointer()), [arguments[1]])


def _load(typing: Any, rows: Any, row: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _STRIP(rows, types.intp), build


def _store(typing: Any, rows: Any, row: Any, strip: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.none(rows, types.intp, _STRIP), build


def _spread(typing: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_ZEROS, arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, _ZEROS, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), [0] * WIDTH))

    return _STRIP(types.float64), build


def _of_two(operation: Callable[[Any, Any, Any], Any]) -> Any:
    """Return a function of two strips, given how to build it from LLVM's instructions."""

    def typed(typing: Any, left: Any, right: Any) -> Any:
        return _STRIP(_STRIP, _STRIP), lambda context, builder, signature, pair: operation(builder, *pair)

    return intrinsic(typed)


def _llvm_function(name: str) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, arguments)

    return intrinsic(lambda typing, strip: (_STRIP(_STRIP), build))


def _comparison(sign: str) -> Any:
    return _of_two(lambda builder, x, y: builder.select(builder.fcmp_ordered(sign, x, y), _ONES, _ZEROS))


def _extreme(sign: str, *, either_nan: bool) -> Any:
    """Return the maximum or the minimum. Keeping a NaN on the left is free, and one on the right is not."""

    def build(builder: Any, x: Any, y: Any) -> Any:
        extreme = builder.select(builder.fcmp_ordered(sign, y, x), y, x)
        return builder.select(builder.fcmp_unordered("uno", y, y), y, extreme) if either_nan else extreme

    return _of_two(build)


load = intrinsic(_load)
store = intrinsic(_store)
spread = intrinsic(_spread)
add = _of_two(ir.IRBuilder.fadd)
subtract = _of_two(ir.IRBuilder.fsub)
multiply = _of_two(ir.IRBuilder.fmul)
divide = _of_two(ir.IRBuilder.fdiv)
less = _comparison("<")
at_most = _comparison("<=")
equal = _comparison("==")
maximum = _extreme(">", either_nan=True)
minimum = _extreme("<", either_nan=True)
floored_at = _extreme(">", either_nan=False)
capped_at = _extreme("<", either_nan=False)
keep_if = _of_two(lambda builder, x, y: builder.select(builder.fcmp_unordered("!=", y, _ZEROS), x, _ZEROS))
keep_unless = _of_two(lambda builder, x, y: builder.select(builder.fcmp_ordered("==", y, _ZEROS), x, _ZEROS))
sqrt = _llvm_function("sqrt")
floor = _llvm_function("floor")
