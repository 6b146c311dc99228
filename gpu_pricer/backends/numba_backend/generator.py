"""A routine's shape as an LLVM function that runs it on a block of paths, LANES at a time.

A block is a run of tiles. A tile holds LANES paths, row after row, so that a row of it is one vector.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir

from ...compiler.lowering import Lowering
from ...compiler.shapes import Shape
from ...compiler.writer import Kind, Rows, Scalar, Writer
from .elementary import Elementary
from .simd import FUNCTION_NAME, INDEX, LANES, WHOLE, broadcast, call, lanes_of

POINTER = ir.IntType(8).as_pointer()
# In the order of the arguments. Each pair is for the working and for the precise kind.
PARAMETERS = {
    "tiles": WHOLE,
    "place": WHOLE,
    "tables": POINTER,  # its rows of `Numbers.tables`
    "rows": POINTER,  # int64: the first row of each of its slots
    **dict.fromkeys(["row_count", "precise_row_count"], WHOLE),
    **dict.fromkeys(["block", "precise_block", "scratch", "precise_scratch", "numbers", "precise_numbers"], POINTER),
}
SIGNATURE = ir.FunctionType(ir.VoidType(), list(PARAMETERS.values()))

ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv"}
ON_INDICES = {"add": "add", "multiply": "mul", "floor_divide": "udiv"}
COMPARISONS = {"less": "<", "less_equal": "<=", "equal": "=="}
LOGICAL = {"logical_and": "and_", "logical_or": "or_", "logical_not": "not_"}
INTRINSICS = {"absolute": "fabs", "sqrt": "sqrt", "floor": "floor", "ceil": "ceil", "rint": "rint", "trunc": "trunc"}
OWN = {"exp": "exp", "log": "log", "log1p": "log1p", "power": "power", "normal_cdf": "ndtr", "normal_hinge": "psi"}
LIBRARY = {"expm1": "expm1", "sin": "sin", "cos": "cos", "tanh": "tanh", "arctan": "atan", "fmod": "fmod"}


class LlvmWriter(Writer):
    def __init__(self, shape: Shape, is_double: bool) -> None:
        self.module = ir.Module()
        function = ir.Function(self.module, SIGNATURE, FUNCTION_NAME)
        self._arguments = dict(zip(PARAMETERS, function.args, strict=True))
        for name, kind in PARAMETERS.items():
            if kind is POINTER:
                self._arguments[name].add_attribute("noalias")
        self._elements = {Kind.WORKING: ir.DoubleType() if is_double else ir.FloatType(), Kind.PRECISE: ir.DoubleType()}
        self._builder = b = ir.IRBuilder(function.append_basic_block())
        self._table_kinds = [Kind.PRECISE if is_precise else Kind.WORKING for is_precise in shape.tables]
        self._tables = [self._table_row(number, kind) for number, kind in enumerate(self._table_kinds)]
        self._lengths = [self._whole("tables", 3 * number + 2) for number in range(len(shape.tables))]
        slot_rows = [self._whole("rows", number) for number in range(len(shape.slots))]
        with self.loop(Scalar(self._arguments["tiles"], Kind.INDEX)) as tile:
            self._slots = []
            for row, (_, is_precise) in zip(slot_rows, shape.slots, strict=True):
                kind = Kind.PRECISE if is_precise else Kind.WORKING
                start = b.add(b.mul(tile.code, self._argument("row_count", kind)), row)
                self._slots.append(b.gep(self._pointer("block", kind, self._vector(kind)), [start]))
            self.scratch = Lowering(shape, self).scratch
        b.ret_void()

    def _argument(self, name: str, kind: Kind) -> Any:
        return self._arguments[f"precise_{name}" if kind == Kind.PRECISE else name]

    def _pointer(self, name: str, kind: Kind, to: Any) -> Any:
        return self._builder.bitcast(self._argument(name, kind), to.as_pointer())

    def _whole(self, name: str, index: int) -> Any:
        return self._builder.load(self._builder.gep(self._pointer(name, Kind.WORKING, WHOLE), [WHOLE(index)]))

    def _table_row(self, table: int, kind: Kind) -> Any:
        b = self._builder
        start, stride = (self._whole("tables", 3 * table + column) for column in (0, 1))
        offset = b.add(start, b.mul(stride, self._arguments["place"]))
        return b.gep(self._pointer("numbers", kind, self._elements[kind]), [offset])

    def _vector(self, kind: Kind) -> Any:
        return ir.VectorType(self._elements[kind], LANES)

    def literal(self, value: float, kind: Kind) -> Scalar:
        if kind == Kind.INDEX:
            return Scalar(WHOLE(value), kind)
        if kind == Kind.TRUTH:
            return Scalar(lanes_of(ir.IntType(1), int(value)), kind)
        return Scalar(lanes_of(self._elements[kind], float(value)), kind)

    def apply(self, op: str, *args: Scalar) -> Scalar:
        b = self._builder
        kind = args[-1].kind
        values = [arg.code for arg in args]
        if kind == Kind.INDEX:
            return Scalar(getattr(b, ON_INDICES[op])(*values), kind)
        if op in COMPARISONS:
            return Scalar(b.fcmp_ordered(COMPARISONS[op], *values), Kind.TRUTH)
        if op == "not_equal":
            return Scalar(b.fcmp_unordered("!=", *values), Kind.TRUTH)
        if op in LOGICAL or op == "where":
            return Scalar(getattr(b, LOGICAL.get(op, "select"))(*values), kind)
        return Scalar(self._arithmetic(op, kind, *values), kind)

    def _arithmetic(self, op: str, kind: Kind, *values: Any) -> Any:
        b = self._builder
        functions = Elementary(self._builder, self._elements[kind])
        if op == "square":
            op = "multiply"
            values = values * 2
        if op in ARITHMETIC:
            return getattr(b, ARITHMETIC[op])(*values, flags=("contract",) if kind == Kind.WORKING else ())
        if op == "negative":
            return b.fneg(*values)
        if op in ("minimum", "maximum"):  # NaN wins, as in NumPy
            first, second = values
            better = b.select(b.fcmp_ordered("<" if op == "minimum" else ">", first, second), first, second)
            return b.select(b.fcmp_unordered("uno", first, first), first, better)
        if op in INTRINSICS:
            return call(b, INTRINSICS[op], *values)
        return getattr(functions, OWN[op])(*values) if op in OWN else functions.by_library(LIBRARY[op], *values)

    def convert(self, value: Scalar, kind: Kind) -> Scalar:
        b = self._builder
        if value.kind == Kind.TRUTH:
            return self.apply("where", value, self.literal(1, kind), self.literal(0, kind))
        if value.kind == Kind.INDEX:
            return Scalar(broadcast(b, b.sitofp(value.code, self._elements[kind])), kind)
        return Scalar((b.fpext if kind == Kind.PRECISE else b.fptrunc)(value.code, self._vector(kind)), kind)

    def _address(self, rows: Rows, index: Scalar) -> Any:
        if rows.slot is not None:
            return self._builder.gep(self._slots[rows.slot], [index.code])
        first = self._builder.gep(self._pointer("scratch", rows.kind, self._vector(rows.kind)), [WHOLE(rows.first)])
        return self._builder.gep(first, [index.code])

    def read(self, rows: Rows, index: Scalar) -> Scalar:
        return Scalar(self._builder.load(self._address(rows, index), align=64), rows.kind)

    def write(self, rows: Rows, index: Scalar, value: Scalar) -> None:
        self._builder.store(value.code, self._address(rows, index), align=64)

    def shared(self, table: int, index: Scalar) -> Scalar:
        b = self._builder
        row = self._tables[table]
        kind = self._table_kinds[table]
        if index.kind == Kind.INDEX:
            return Scalar(broadcast(b, b.load(b.gep(row, [index.code]))), kind)
        places = b.fptosi(index.code, ir.VectorType(INDEX, LANES))
        values = ir.Constant(self._vector(kind), None)
        for lane in map(INDEX, range(LANES)):
            values = b.insert_element(values, b.load(b.gep(row, [b.extract_element(places, lane)])), lane)
        return Scalar(values, kind)

    def shared_index(self, table: int, index: Scalar) -> Scalar:
        b = self._builder
        return Scalar(b.fptosi(b.load(b.gep(self._tables[table], [index.code])), WHOLE), Kind.INDEX)

    def length(self, table: int) -> Scalar:
        return Scalar(self._lengths[table], Kind.INDEX)

    def variable(self, value: Scalar) -> Scalar:
        with self._builder.goto_entry_block():
            variable = Scalar(self._builder.alloca(value.code.type), value.kind)
        self.set(variable, value)
        return variable

    def get(self, variable: Scalar) -> Scalar:
        return Scalar(self._builder.load(variable.code), variable.kind)

    def set(self, variable: Scalar, value: Scalar) -> None:
        self._builder.store(value.code, variable.code)

    @contextmanager
    def loop(self, count: Scalar) -> Iterator[Scalar]:
        b = self._builder
        before = b.block
        body = b.append_basic_block()
        b.branch(body)
        b.position_at_end(body)
        index = b.phi(WHOLE)
        index.add_incoming(WHOLE(0), before)
        yield Scalar(index, Kind.INDEX)
        following = b.add(index, WHOLE(1))
        after = b.append_basic_block()
        index.add_incoming(following, b.block)
        b.cbranch(b.icmp_signed("<", following, count.code), body, after)
        b.position_at_end(after)
