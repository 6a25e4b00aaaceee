"""A SIMD vector type for kernels, one cache line wide.

LLVM does not vectorize a loop over neighbour lists by itself. It splits these vectors into
whatever registers the processor has. Offsets count elements and are not checked.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

VECTOR_BYTES = 64


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = VECTOR_BYTES * 8 // dtype.bitwidth
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, array).data
    element = builder.gep(array, [offset])
    return builder.bitcast(element, context.get_value_type(Vector(kind.dtype)).as_pointer())


def _repeat(context: Any, builder: Any, vector: Vector, scalar: Any) -> Any:
    empty = ir.Constant(context.get_value_type(vector), None)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None)
    return builder.shuffle_vector(first, empty, zeros)


@intrinsic
def width(typing: Any, array: Any) -> Any:
    """The number of elements of `array` in a vector, as a constant."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(types.intp, Vector(array.dtype).lanes)

    return types.intp(array), generate


@intrinsic
def pointer(typing: Any, array: Any) -> Any:
    """The start of `array`, for `load` and `store`. Passing it around counts no references."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic
def rarely(typing: Any, condition: Any) -> Any:
    """`condition`, with a hint to keep the code for it out of the loop."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = ir.IntType(1)
        kind = ir.FunctionType(bit, [bit, bit])
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [args[0], bit(0)])

    return types.boolean(types.boolean), generate


@intrinsic
def load(typing: Any, array: Any, offset: Any) -> Any:
    """The vector that starts at `offset`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return Vector(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write `vector` from `offset` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, vector), generate


@intrinsic
def entry(typing: Any, array: Any, index: Any) -> Any:
    """``array[index]`` as a vector: a row of a 2D array, or an element of a 1D one repeated."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if array.ndim == 2:
            offset = builder.mul(args[1], args[1].type(vector.lanes))
            return builder.load(_address(context, builder, array, args[0], offset), align=4)
        data = context.make_array(array)(context, builder, args[0]).data
        return _repeat(context, builder, vector, builder.load(builder.gep(data, [args[1]])))

    return vector(array, types.intp), generate


@intrinsic
def repeat(typing: Any, scalar: Any) -> Any:
    """A vector with `scalar` in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(context, builder, Vector(scalar), args[0])

    return Vector(scalar)(scalar), generate


def _window(first: int) -> Any:
    def operation(typing: Any, low: Any, high: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            lanes = [first % low.lanes + lane for lane in range(low.lanes)]
            kind = ir.VectorType(ir.IntType(32), low.lanes)
            return builder.shuffle_vector(*args, ir.Constant(kind, lanes))

        return low(low, high), generate

    return intrinsic(operation)


one_after_low, one_before_high = _window(1), _window(-1)
"""Of two vectors side by side, the one that starts at the second element, or before the middle."""


def _arithmetic(instruction: str) -> Any:
    def operation(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return left(left, right), generate

    operation.__name__ = instruction
    return intrinsic(operation)


add, subtract, multiply = _arithmetic("fadd"), _arithmetic("fsub"), _arithmetic("fmul")


def _on_bytes(name: str) -> Any:
    def operation(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            kind = ir.FunctionType(args[0].type, [arg.type for arg in args])
            full = f"llvm.{name}.v{VECTOR_BYTES}i8"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, full), args)

        return left(left, right), generate

    return intrinsic(operation)


minimum, capped_add = _on_bytes("umin"), _on_bytes("uadd.sat")
"""For vectors of unsigned bytes, whose sums stop at 255."""


@intrinsic
def sum_of(typing: Any, vector: Any) -> Any:
    """The sum of the lanes, always in the same order."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        total, lanes = args[0], vector.lanes
        while lanes := lanes // 2:
            kind = ir.VectorType(ir.IntType(32), lanes)
            halves = (ir.Constant(kind, list(range(k, k + lanes))) for k in (0, lanes))
            total = builder.fadd(*(builder.shuffle_vector(total, total, half) for half in halves))
        return builder.extract_element(total, ir.IntType(32)(0))

    return vector.dtype(vector), generate
