"""A vector of 16 float32 values for numba kernels.

numba's loop vectoriser does not keep the sums of a small matrix product in registers, which costs
a factor of five or more. These intrinsics state the vectors outright; LLVM maps them to whatever
the processor has (AVX-512, AVX2, SSE, NEON). They work only inside a kernel, take C-contiguous
float32 arrays with a flat index, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import NDArray

LANES = 16

#: Arrays of float32, as kernels take them. numpy's stubs widen arithmetic, so the type is looser.
Floats = NDArray[np.floating]

Function = TypeVar("Function", bound=Callable[..., Any])

_INT = ir.IntType(32)
_FULL = ir.VectorType(ir.FloatType(), LANES)
_HALF = ir.VectorType(ir.FloatType(), LANES // 2)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, keep it on disk, and let it run without the GIL."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder can be written to, as in some containers.
        return cast(Function, numba.njit(**options)(function))


_VectorType: Any = type("_VectorType", (types.Type,), {"__module__": __name__})
_VECTOR = _VectorType("float32x16")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FULL))


def _operation(result: Any, *kinds: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function that emits LLVM code into an intrinsic; `None` stands for an array."""

    def decorate(emit: Callable[..., Any]) -> Callable[..., Any]:
        def resolve(*given: Any) -> Any:
            arrays = [type_ for kind, type_ in zip(kinds, given, strict=True) if kind is None]
            if any(array.dtype != types.float32 or array.layout != "C" for array in arrays):
                return None

            def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                values = [
                    context.make_array(type_)(context, builder, value).data
                    if kind is None
                    else value
                    for kind, type_, value in zip(kinds, signature.args, values, strict=True)
                ]
                value = emit(builder, *values)
                return context.get_dummy_value() if result is types.none else value

            wanted = (type_ if k is None else k for k, type_ in zip(kinds, given, strict=True))
            return result(*wanted), generate

        # numba reads an intrinsic's arguments from its signature, so each count needs its own.
        typers: list[Callable[..., Any]] = [
            lambda context, a: resolve(a),
            lambda context, a, b: resolve(a, b),
            lambda context, a, b, c: resolve(a, b, c),
            lambda context, a, b, c, d: resolve(a, b, c, d),
        ]
        typer = typers[len(kinds) - 1]
        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return cast(Callable[..., Any], intrinsic(typer))

    return decorate


def _address(builder: Any, data: Any, index: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    order = ir.Constant(ir.VectorType(_INT, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, order)


def _splat(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.Constant(_FULL, ir.Undefined), value, _INT(0))
    return _shuffle(builder, one, one, [0] * LANES)


def _multiply_add(builder: Any, *vectors: Any) -> Any:
    kind = ir.FunctionType(_FULL, [_FULL] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v16f32")
    return builder.call(function, vectors)


@_operation(_VECTOR, types.float32)
def splat(builder: Any, value: Any) -> Any:
    """``splat(value)``: the value in every lane."""
    return _splat(builder, value)


@_operation(_VECTOR, None, types.intp)
def spread(builder: Any, data: Any, index: Any) -> Any:
    """``spread(array, index)``: one value of the array in every lane."""
    return _splat(builder, builder.load(builder.gep(data, [index])))


@_operation(_VECTOR, None, types.intp)
def load(builder: Any, data: Any, index: Any) -> Any:
    """``load(array, index)``: 16 values in a row."""
    return builder.load(_address(builder, data, index, _FULL), align=4)


@_operation(types.none, None, types.intp, _VECTOR)
def store(builder: Any, data: Any, index: Any, value: Any) -> None:
    """``store(array, index, vector)``: write 16 values in a row."""
    builder.store(value, _address(builder, data, index, _FULL), align=4)


@_operation(_VECTOR, None, types.intp, types.intp)
def load_rows(builder: Any, data: Any, index: Any, width: Any) -> Any:
    """``load_rows(image, index, width)``: 8 values of one row and the 8 below them."""
    upper, lower = (
        builder.load(_address(builder, data, start, _HALF), align=4)
        for start in (index, builder.add(index, width))
    )
    return _shuffle(builder, upper, lower, range(LANES))


@_operation(types.none, None, types.intp, types.intp, _VECTOR)
def add_rows(builder: Any, data: Any, index: Any, width: Any, value: Any) -> None:
    """``add_rows(image, index, width, vector)``: add to the values that `load_rows` reads."""
    for start, lanes in ((index, range(8)), (builder.add(index, width), range(8, LANES))):
        address = _address(builder, data, start, _HALF)
        added = builder.fadd(builder.load(address, align=4), _shuffle(builder, value, value, lanes))
        builder.store(added, address, align=4)


@_operation(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def multiply_add(builder: Any, first: Any, second: Any, third: Any) -> Any:
    """``multiply_add(a, b, c)``: ``a * b + c``, in one instruction where there is one."""
    return _multiply_add(builder, first, second, third)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def add_square(builder: Any, sums: Any, value: Any) -> Any:
    """``add_square(a, b)``: ``a + b * b``."""
    return _multiply_add(builder, value, value, sums)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def below(builder: Any, first: Any, second: Any) -> Any:
    """``below(a, b)``: 1 in the lanes where ``a < b``, else 0."""
    return builder.uitofp(builder.fcmp_ordered("<", first, second), _FULL)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def larger(builder: Any, first: Any, second: Any) -> Any:
    """``larger(a, b)``: the larger value in each lane."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@_operation(_VECTOR, types.float32)
def lanes_after(builder: Any, lane: Any) -> Any:
    """``lanes_after(lane)``: 1 in the lanes beyond this one, else 0."""
    numbers = ir.Constant(_FULL, list(map(float, range(LANES))))
    return builder.uitofp(builder.fcmp_ordered("<", _splat(builder, lane), numbers), _FULL)


@_operation(types.float32, _VECTOR)
def total(builder: Any, value: Any) -> Any:
    """``total(vector)``: the sum of the lanes."""
    for half in (8, 4, 2, 1):
        value = builder.fadd(
            _shuffle(builder, value, value, range(half)),
            _shuffle(builder, value, value, range(half, 2 * half)),
        )
    return builder.extract_element(value, _INT(0))


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    apply = _operation(_VECTOR, _VECTOR, _VECTOR)(
        lambda builder, first, second: getattr(builder, instruction)(first, second)
    )
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _VECTOR else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
