"""A vector of 16 float32 values for numba kernels.

numba's loop vectoriser does not keep the sums of a small matrix product in registers, which costs
a factor of five or more. These intrinsics state the vectors outright; LLVM maps them to whatever
the processor has (AVX-512, AVX2, SSE, NEON). They work only inside a kernel, take C-contiguous
float32 arrays with a flat index, and check no bounds.

A block is a tuple of vectors whose length is a constant, so that one kernel can keep as many sums
as the processor has registers for.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, cast

from llvmlite import binding, ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
)

LANES = 16

_Block = list[Value]

_INT = ir.IntType(32)
_FULL = ir.VectorType(ir.FloatType(), LANES)
_HALF = ir.VectorType(ir.FloatType(), LANES // 2)


def count_accumulators(triple: str, processor: str, features: str) -> int:
    """Return how many vectors fit in this target's registers, beside two for the operands."""
    if not triple.startswith("x86_64"):
        registers, lanes = 32, 4
    else:
        # A processor's name implies features, and only LLVM knows which. So see what it emits.
        machine = binding.Target.from_triple(triple).create_target_machine(processor, features)
        probe = ir.Function(ir.Module(), ir.FunctionType(_FULL, [_FULL] * 2), "probe")
        builder = ir.IRBuilder(probe.append_basic_block())
        builder.ret(builder.fadd(*probe.args))
        code = machine.emit_assembly(binding.parse_assembly(str(probe.module)))
        registers, lanes = (32, 16) if "zmm" in code else (16, 8) if "ymm" in code else (16, 4)
    return registers * lanes // LANES - 2


#: How many sums of 16 lanes stay in registers beside a vector and a spread value or two, on the
#: processor that numba compiles for: 30 with AVX-512, 6 with AVX2 or NEON, and 2 with SSE.
ACCUMULATORS = count_accumulators(*cpu_target.target_context.codegen().magic_tuple())

_VectorType: Any = type("_VectorType", (types.Type,), {"__module__": __name__})
_VECTOR = _VectorType("float32x16")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FULL))


# Among an operation's arguments, these stand for a block and for a block's constant length.
_BLOCK, _LENGTH = "block", "length"


def _operation(result: Any, *kinds: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn a function that emits LLVM code into an intrinsic; `None` stands for an array."""

    def decorate(emit: Callable[..., Any]) -> Callable[..., Any]:
        def resolve(*given: Any) -> Any:
            wanted, length = [], 0
            for kind, type_ in zip(kinds, given, strict=True):
                if kind is None and (type_.dtype != types.float32 or type_.layout != "C"):
                    return None
                if kind is _LENGTH and not isinstance(type_, types.IntegerLiteral):
                    return None
                if kind in (_BLOCK, _LENGTH):
                    length = len(type_) if kind is _BLOCK else type_.literal_value
                wanted.append(kind if isinstance(kind, types.Type) else type_)

            def generate(context: Any, builder: IRBuilder, signature: Any, values: _Block) -> Value:
                values = list(values)
                for at, (kind, type_) in enumerate(zip(kinds, signature.args, strict=True)):
                    if kind is None:
                        values[at] = context.make_array(type_)(context, builder, values[at]).data
                    elif kind is _BLOCK:
                        values[at] = cgutils.unpack_tuple(builder, values[at])
                    elif kind is _LENGTH:
                        values[at] = length
                value = emit(builder, *values)
                if result is _BLOCK:
                    return cgutils.pack_array(builder, value)
                return context.get_dummy_value() if result is types.none else value

            returned = types.UniTuple(_VECTOR, length) if result is _BLOCK else result
            return returned(*wanted), generate

        # numba reads an intrinsic's arguments from its signature, so each count needs its own.
        typers: list[Callable[..., Any]] = [
            lambda context: resolve(),
            lambda context, a: resolve(a),
            lambda context, a, b: resolve(a, b),
            lambda context, a, b, c: resolve(a, b, c),
            lambda context, a, b, c, d: resolve(a, b, c, d),
        ]
        typer = typers[len(kinds)]
        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return cast(Callable[..., Any], intrinsic(prefer_literal=_LENGTH in kinds)(typer))

    return decorate


def _address(builder: IRBuilder, data: Value, index: Value, vector: ir.VectorType) -> Value:
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def _shuffle(builder: IRBuilder, first: Value, second: Value, lanes: Sequence[int]) -> Value:
    order = ir.Constant(ir.VectorType(_INT, len(lanes)), list(lanes))
    return builder.shuffle_vector(first, second, order)


def _splat(builder: IRBuilder, value: Value) -> Value:
    one = builder.insert_element(ir.Constant(_FULL, ir.Undefined), value, _INT(0))
    return _shuffle(builder, one, one, [0] * LANES)


def _multiply_add(builder: IRBuilder, *vectors: Value) -> Value:
    kind = ir.FunctionType(_FULL, [_FULL] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v16f32")
    return builder.call(function, vectors)


@_operation(_VECTOR, types.float32)
def splat(builder: IRBuilder, value: Value) -> Value:
    """``splat(value)``: the value in every lane."""
    return _splat(builder, value)


@_operation(_VECTOR, None, types.intp)
def spread(builder: IRBuilder, data: Value, index: Value) -> Value:
    """``spread(array, index)``: one value of the array in every lane."""
    return _splat(builder, builder.load(builder.gep(data, [index])))


@_operation(_VECTOR, None, types.intp)
def load(builder: IRBuilder, data: Value, index: Value) -> Value:
    """``load(array, index)``: 16 values in a row."""
    return builder.load(_address(builder, data, index, _FULL), align=4)


@_operation(types.none, None, types.intp, _VECTOR)
def store(builder: IRBuilder, data: Value, index: Value, value: Value) -> None:
    """``store(array, index, vector)``: write 16 values in a row."""
    builder.store(value, _address(builder, data, index, _FULL), align=4)


@_operation(_VECTOR, None, types.intp, types.intp)
def load_rows(builder: IRBuilder, data: Value, index: Value, width: Value) -> Value:
    """``load_rows(image, index, width)``: 8 values of one row and the 8 below them."""
    upper, lower = (
        builder.load(_address(builder, data, start, _HALF), align=4)
        for start in (index, builder.add(index, width))
    )
    return _shuffle(builder, upper, lower, range(LANES))


@_operation(types.none, None, types.intp, types.intp, _VECTOR)
def add_rows(builder: IRBuilder, data: Value, index: Value, width: Value, value: Value) -> None:
    """``add_rows(image, index, width, vector)``: add to the values that `load_rows` reads."""
    for start, lanes in ((index, range(8)), (builder.add(index, width), range(8, LANES))):
        address = _address(builder, data, start, _HALF)
        added = builder.fadd(builder.load(address, align=4), _shuffle(builder, value, value, lanes))
        builder.store(added, address, align=4)


@_operation(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def multiply_add(builder: IRBuilder, first: Value, second: Value, third: Value) -> Value:
    """``multiply_add(a, b, c)``: ``a * b + c``, in one instruction where there is one."""
    return _multiply_add(builder, first, second, third)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def add_square(builder: IRBuilder, sums: Value, value: Value) -> Value:
    """``add_square(a, b)``: ``a + b * b``."""
    return _multiply_add(builder, value, value, sums)


@_operation(_VECTOR, _VECTOR)
def absolute(builder: IRBuilder, value: Value) -> Value:
    """``absolute(vector)``: the magnitude of each lane."""
    kind = ir.FunctionType(_FULL, [_FULL])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, "llvm.fabs.v16f32"), [value]
    )


@_operation(_VECTOR, _VECTOR, _VECTOR)
def below(builder: IRBuilder, first: Value, second: Value) -> Value:
    """``below(a, b)``: 1 in the lanes where ``a < b``, else 0."""
    return builder.select(
        builder.fcmp_ordered("<", first, second), _FULL([1.0] * LANES), _FULL(None)
    )


@_operation(_VECTOR, _VECTOR, _VECTOR)
def larger(builder: IRBuilder, first: Value, second: Value) -> Value:
    """``larger(a, b)``: the larger value in each lane."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@_operation(types.intp, _VECTOR, _VECTOR)
def bits_below(builder: IRBuilder, first: Value, second: Value) -> Value:
    """``bits_below(a, b)``: an integer with a bit set for each lane where ``a < b``."""
    bits = builder.bitcast(builder.fcmp_ordered("<", first, second), ir.IntType(LANES))
    return builder.zext(bits, cgutils.intp_t)


@_operation(types.intp, types.intp)
def lowest_bit(builder: IRBuilder, bits: Value) -> Value:
    """``lowest_bit(bits)``: the place of the lowest bit that is set."""
    return builder.cttz(bits, cgutils.false_bit)


@_operation(types.float32, _VECTOR)
def total(builder: IRBuilder, value: Value) -> Value:
    """``total(vector)``: the sum of the lanes."""
    for half in (8, 4, 2, 1):
        value = builder.fadd(
            _shuffle(builder, value, value, range(half)),
            _shuffle(builder, value, value, range(half, 2 * half)),
        )
    return builder.extract_element(value, _INT(0))


@_operation(types.none)
def keep_apart(builder: IRBuilder) -> None:
    """``keep_apart()``: stop LLVM from compiling a copy of this function into each caller."""
    builder.function.attributes.add("noinline")


def _places(builder: IRBuilder, data: Value, index: Value, step: Value, count: int) -> _Block:
    first = builder.gep(data, [index])
    return [builder.gep(first, [builder.mul(step, step.type(n))]) for n in range(count)]


def _vectors(builder: IRBuilder, data: Value, index: Value, step: Value, count: int) -> _Block:
    places = _places(builder, data, index, step, count)
    return [builder.bitcast(place, _FULL.as_pointer()) for place in places]


@_operation(_BLOCK, _LENGTH)
def zero_block(builder: IRBuilder, length: int) -> _Block:
    """``zero_block(length)``: that many vectors of zeros."""
    return [_FULL(None)] * length


@_operation(_BLOCK, None, types.intp, types.intp, _LENGTH)
def load_block(builder: IRBuilder, data: Value, index: Value, step: Value, length: int) -> _Block:
    """``load_block(array, index, step, length)``: vectors that start `step` values apart."""
    return [builder.load(at, align=4) for at in _vectors(builder, data, index, step, length)]


@_operation(types.none, None, types.intp, types.intp, _BLOCK)
def store_block(builder: IRBuilder, data: Value, index: Value, step: Value, block: _Block) -> None:
    """``store_block(array, index, step, block)``: write what `load_block` reads."""
    for vector, at in zip(block, _vectors(builder, data, index, step, len(block)), strict=True):
        builder.store(vector, at, align=4)


@_operation(_BLOCK, None, types.intp, types.intp, _LENGTH)
def spread_block(builder: IRBuilder, data: Value, index: Value, step: Value, length: int) -> _Block:
    """``spread_block(array, index, step, length)``: `spread` for values that lie `step` apart."""
    # In a loop, LLVM would derive each address from the one before, and every product would wait
    # for that chain. An empty assembly statement hides where the first comes from.
    first = builder.gep(data, [index])
    first = builder.asm(ir.FunctionType(first.type, [first.type]), "", "=r,0", [first], False)
    places = _places(builder, first, index.type(0), step, length)
    return [_splat(builder, builder.load(at)) for at in places]


@_operation(_BLOCK, _BLOCK, _BLOCK, _VECTOR)
def add_scaled(builder: IRBuilder, sums: _Block, block: _Block, factor: Value) -> _Block:
    """``add_scaled(sums, block, b)``: ``sums[n] + block[n] * b``."""
    return [_multiply_add(builder, a, factor, one) for one, a in zip(sums, block, strict=True)]


@_operation(_BLOCK, _BLOCK, _BLOCK, _VECTOR)
def add_distances(builder: IRBuilder, sums: _Block, block: _Block, vector: Value) -> _Block:
    """``add_distances(sums, block, b)``: ``sums[n] + (block[n] - b) ** 2``."""
    gaps = [builder.fsub(a, vector) for a in block]
    return [_multiply_add(builder, gap, gap, one) for one, gap in zip(sums, gaps, strict=True)]


@_operation(_VECTOR, _BLOCK, _BLOCK)
def dot_lanes(builder: IRBuilder, first: _Block, second: _Block) -> Value:
    """``dot_lanes(a, b)``: the sum of ``a[n] * b[n]``, lane by lane."""
    sums = builder.fmul(first[0], second[0])
    for a, b in zip(first[1:], second[1:], strict=True):
        sums = _multiply_add(builder, a, b, sums)
    return sums


@_operation(_BLOCK, _BLOCK)
def transpose_block(builder: IRBuilder, rows: _Block) -> _Block:
    """``transpose_block(block)``: the columns of a block of 16 vectors."""
    # Each round swaps one bit of the row's number with that bit of the lane's.
    for bit in (8, 4, 2, 1):
        upper = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
        lower = [lane + bit for lane in upper]
        rows = [
            _shuffle(builder, rows[n & ~bit], rows[n | bit], lower if n & bit else upper)
            for n in range(LANES)
        ]
    return rows


def _define(symbol: Callable[..., object], instruction: str) -> None:
    type_callable(symbol)(lambda context: lambda a, b: _VECTOR if a == b == _VECTOR else None)
    lower_builtin(symbol, _VECTOR, _VECTOR)(
        lambda context, builder, signature, values: getattr(builder, instruction)(*values)
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
