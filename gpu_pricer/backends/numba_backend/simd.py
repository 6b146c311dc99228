"""A Numba type for 16 numbers side by side, which LLVM maps to the widest registers that the processor has.

Explicit vectors do not depend on the loop vectoriser, which gives up on exp, gathers and nested loops. A scalar
that meets a vector takes the vector's element type, so one function serves float32 and float64.
"""

import operator
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .cache import KernelCache

LANES = 16
Vector = Any
INDEX, WHOLE = ir.IntType(32), ir.IntType(64)
FUNCTION_NAME = "generated"  # of the one function in each generated module

# Neither kind allocates, so neither needs reference counts.
inline = numba.njit(forceinline=True, error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@cache
def processor() -> tuple[str, str]:
    """The name and the features of the one that code is compiled for, as Numba's settings have them."""
    features = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return config.CPU_NAME or binding.get_host_cpu_name(), features


HAS_AVX512 = "+avx512dq" in processor()[1]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that releases the GIL, with a disk cache wherever one can be written."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)(function)
    dispatcher._cache = KernelCache(function)
    return dispatcher


@intrinsic
def call_generated(typing: Any, address: Any, arguments: Any) -> Any:
    """The function at that address, with a tuple of int64 for its whole numbers and its pointers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = ir.FunctionType(ir.VoidType(), [WHOLE] * len(arguments)).as_pointer()
        builder.call(builder.inttoptr(values[0], pointer), cgutils.unpack_tuple(builder, values[1]))

    return types.none(address, types.UniTuple(types.int64, len(arguments))), lower


@inline
def address_of(array: Any, offset: int) -> int:
    """Of an entry of the flattened array."""
    return numba.int64(array.ctypes.data) + offset * array.itemsize


class VectorType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"Vector({element})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.element).get_value_type(), LANES))


MASK = VectorType(types.boolean)


_constants: dict[tuple[Any, str], Any] = {}  # making them anew would take a third of the time to generate a function


def lanes_of(element: Any, values: Any) -> Any:
    """An LLVM constant vector, from one number or a list."""
    if (key := (element, repr(values))) not in _constants:
        _constants[key] = ir.Constant(ir.VectorType(element, LANES), values)
    return _constants[key]


def call(builder: Any, name: str, *arguments: Any) -> Any:
    """Call an LLVM intrinsic whose result has the type of its first argument."""
    vector = arguments[0].type
    signature = ir.FunctionType(vector, [argument.type for argument in arguments])
    full_name = f"llvm.{name}.v{LANES}{vector.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), arguments)


def any_lane(builder: Any, mask: Any) -> Any:
    marks = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, marks), marks(0))


def broadcast(builder: Any, scalar: Any) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined), scalar, INDEX(0))
    return builder.shuffle_vector(single, single, lanes_of(INDEX, 0))


def _operands(context: Any, builder: Any, vector: VectorType, kinds: Any, values: Any) -> list[Any]:
    return [
        value
        if isinstance(kind, VectorType)
        else broadcast(builder, context.cast(builder, value, kind, vector.element))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _common(*kinds: Any) -> VectorType | None:
    vectors = {kind for kind in kinds if isinstance(kind, VectorType)}
    return vectors.pop() if len(vectors) == 1 else None


def _binary(functions: list[Any], emit: Callable[[Any, bool, Any, Any], Any], result: Any = None) -> None:
    def typer(left: Any, right: Any) -> Any:
        vector = _common(left, right)
        return vector and (result or vector)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = _common(*signature.args)
        assert vector is not None
        floating = isinstance(vector.element, types.Float)
        return emit(builder, floating, *_operands(context, builder, vector, signature.args, values))

    for function in functions:
        type_callable(function)(lambda context: typer)
        for kinds in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
            lower_builtin(function, *kinds)(lower)


def _arithmetic(name: str, for_floats: str, for_integers: str) -> None:
    def emit(builder: Any, floating: bool, a: Any, b: Any) -> Any:
        if floating:
            return getattr(builder, for_floats)(a, b, flags=("contract",))
        return getattr(builder, for_integers)(a, b)

    _binary([getattr(operator, name), getattr(operator, "i" + name.rstrip("_"))], emit)


def _comparison(function: Any, symbol: str) -> None:
    def emit(builder: Any, floating: bool, a: Any, b: Any) -> Any:
        return (builder.fcmp_ordered if floating else builder.icmp_unsigned)(symbol, a, b)

    _binary([function], emit, MASK)


_arithmetic("add", "fadd", "add")
_arithmetic("sub", "fsub", "sub")
_arithmetic("mul", "fmul", "mul")
_arithmetic("truediv", "fdiv", "udiv")
_arithmetic("and_", "", "and_")
_arithmetic("or_", "", "or_")
_arithmetic("xor", "", "xor")
_arithmetic("rshift", "", "lshr")
_comparison(operator.gt, ">")
_comparison(operator.ge, ">=")
_comparison(operator.le, "<=")


def maximum(a: Vector, b: Vector) -> Vector:
    """The larger in each lane. Like `minimum`, it exists in compiled code alone."""


def minimum(a: Vector, b: Vector) -> Vector:
    """The smaller in each lane."""


_binary([maximum], lambda builder, _, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
_binary([minimum], lambda builder, _, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    vector = _common(chosen, other)
    assert vector is not None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], *_operands(context, builder, vector, signature.args[1:], values[1:]))

    return vector(mask, chosen, other), lower


@intrinsic
def like(typing: Any, model: Any, value: Any) -> Any:
    """A scalar or a vector as a vector with the element type of `model`: an array, a vector or a scalar."""
    vector = model if isinstance(model, VectorType) else VectorType(getattr(model, "dtype", model))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not isinstance(value, VectorType) or value == vector:
            return _operands(context, builder, vector, signature.args[1:], values[1:])[0]
        floating = isinstance(vector.element, types.Float)
        wider = vector.element.bitwidth > value.element.bitwidth
        convert = (builder.fpext if wider else builder.fptrunc) if floating else builder.trunc
        return convert(values[1], context.get_value_type(vector))

    return vector(model, value), lower


@intrinsic
def bits(typing: Any, mask: Any) -> Any:
    """A mask as an integer whose bit i is lane i."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), lower


def _row(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """The address and the length of a row of a C-contiguous matrix."""
    kind = signature.args[0]
    assert kind.ndim == 2 and kind.layout == "C"
    array = context.make_array(kind)(context, builder, values[0])
    length = builder.extract_value(array.shape, 1)
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(array.data, [builder.mul(row, length)]), length


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start, _ = _row(context, builder, signature, values)
    vector = context.get_value_type(VectorType(signature.args[0].dtype))
    return builder.bitcast(builder.gep(start, [values[2]]), vector.as_pointer())


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + LANES], unchecked."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return VectorType(matrix.dtype)(matrix, row, types.intp), lower


@intrinsic
def spread(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column] in every lane, with no test for a negative index."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return broadcast(builder, builder.load(builder.gep(_row(context, builder, signature, values)[0], [values[2]])))

    return VectorType(matrix.dtype)(matrix, row, types.intp), lower


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    """matrix[row, column : column + LANES] = vector, unchecked."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[3], _address(context, builder, signature, values), align=4)

    return (types.none(matrix, row, types.intp, vector), lower) if vector.element == matrix.dtype else None


@intrinsic
def gather(typing: Any, matrix: Any, row: Any, columns: Any) -> Any:
    """matrix[row, columns] for a vector of int64 columns, unchecked."""
    vector = VectorType(matrix.dtype)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, _ = _row(context, builder, signature, values)
        result = ir.Constant(context.get_value_type(vector), ir.Undefined)
        for lane in range(LANES):
            entry = builder.load(builder.gep(start, [builder.extract_element(values[2], INDEX(lane))]))
            result = builder.insert_element(result, entry, INDEX(lane))
        return result

    return vector(matrix, row, columns), lower


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return vector.element(vector, types.intp), lower


@intrinsic
def lane_numbers(typing: Any) -> Any:
    """0, 1, ..., LANES - 1 as int64."""
    return VectorType(types.int64)(), lambda *_: lanes_of(ir.IntType(64), list(range(LANES)))


@inline
def read(matrix: Any, row: int, column: int) -> Vector:
    """`load` that repeats the row's last entry past its end."""
    last = matrix.shape[1] - 1
    if column + LANES - 1 <= last:
        return load(matrix, row, column)
    columns = lane_numbers() + column
    return gather(matrix, row, where(columns > last, last, columns))


@inline
def write(matrix: Any, row: int, column: int, vector: Vector) -> None:
    """`store` that drops the lanes past the row's end."""
    if column + LANES <= matrix.shape[1]:
        store(matrix, row, column, vector)
    else:
        for index in range(matrix.shape[1] - column):
            matrix[row, column + index] = lane(vector, index)


@inline
def fetch(matrix: Any, column: int, block: Any) -> None:
    """Copy LANES columns of a matrix to the start of a padded block."""
    for row in range(len(block)):
        store(block, row, 0, read(matrix, row, column))
