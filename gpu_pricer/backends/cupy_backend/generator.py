"""A route's routines as CUDA source, in the form that the template of cuda_kernels/simulate.cu calls."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple

from ...compiler.lowering import MOST_LISTED, Lowering
from ...compiler.routes import Route
from ...compiler.shapes import Shape
from ...compiler.writer import Kind, Rows, Scalar, Writer

MOST_IN_REGISTERS = 96  # rows of a path, with a precise one counted twice
NAME = "Routines"
TYPES = {Kind.WORKING: "T", Kind.PRECISE: "double", Kind.TRUTH: "bool", Kind.INDEX: "int"}
# All other operations are functions of the same names, of CUDA's or of operations.cuh.
OPERATORS = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "floor_divide": "{} / {}",  # of indices
    "negative": "-{}",
    "square": "{0} * {0}",
    "where": "{} ? {} : {}",
    "logical_and": "{} && {}",
    "logical_or": "{} || {}",
    "logical_not": "!{}",
}
COMPARISONS = {"less": "{} < {}", "less_equal": "{} <= {}", "equal": "{} == {}", "not_equal": "{} != {}"}
RENAMED = {"absolute": "fabs", "arctan": "atan", "power": "pow", "normal_cdf": "normal"}


class CudaWriter(Writer):
    """`rows` has the first row of each of the shape's slots."""

    def __init__(self, shape: Shape, rows: tuple[int, ...]) -> None:
        self.lines: list[str] = []
        self._rows = rows
        self._depth = 1
        self._table_kinds = [Kind.PRECISE if is_precise else Kind.WORKING for is_precise in shape.tables]
        self.scratch = Lowering(shape, self).scratch

    def _line(self, text: str) -> None:
        self.lines.append("    " * self._depth + text)

    def _named(self, code: str, kind: Kind, qualifier: str = "const ") -> Scalar:
        name = f"v{len(self.lines)}"
        self._line(f"[[maybe_unused]] {qualifier}{TYPES[kind]} {name} = {code};")
        return Scalar(name, kind)

    def literal(self, value: float, kind: Kind) -> Scalar:
        if kind == Kind.INDEX:
            return Scalar(str(value), kind)
        text = f"{'-' * (value < 0)}infinity()" if math.isinf(value) else repr(value)
        return Scalar(f"{TYPES[kind]}({text})", kind)

    def apply(self, op: str, *args: Scalar) -> Scalar:
        codes = [arg.code for arg in args]
        if op in COMPARISONS:
            return self._named(COMPARISONS[op].format(*codes), Kind.TRUTH)
        if op in ("multiply", "square") and args[0].kind == Kind.PRECISE:  # which the compiler never fuses
            return self._named(f"__dmul_rn({codes[0]}, {codes[-1]})", Kind.PRECISE)
        code = OPERATORS[op].format(*codes) if op in OPERATORS else f"{RENAMED.get(op, op)}({', '.join(codes)})"
        return self._named(code, args[-1].kind)

    def convert(self, value: Scalar, kind: Kind) -> Scalar:
        return self._named(f"{TYPES[kind]}({value.code})", kind)

    def _entry(self, rows: Rows, index: Scalar) -> str:
        bank = "precise" if rows.kind == Kind.PRECISE else "working"
        if rows.slot is None:
            return f"path.{bank}_scratch[{rows.first} + {index.code}]"
        return f"path.{bank}[{self._rows[rows.slot]} + {index.code}]"

    def read(self, rows: Rows, index: Scalar) -> Scalar:
        return self._named(self._entry(rows, index), rows.kind)

    def write(self, rows: Rows, index: Scalar, value: Scalar) -> None:
        self._line(f"{self._entry(rows, index)} = {value.code};")

    def shared(self, table: int, index: Scalar) -> Scalar:
        kind = self._table_kinds[table]
        row = f"tables.{'precise' if kind == Kind.PRECISE else 'working'}({table})"
        return self._named(f"{row}[{index.code if index.kind == Kind.INDEX else f'int({index.code})'}]", kind)

    def shared_index(self, table: int, index: Scalar) -> Scalar:
        return self.convert(self.shared(table, index), Kind.INDEX)

    def length(self, table: int) -> Scalar:
        return self._named(f"tables.length({table})", Kind.INDEX)

    def variable(self, value: Scalar) -> Scalar:
        return self._named(value.code, value.kind, "")

    def get(self, variable: Scalar) -> Scalar:
        return self._named(variable.code, variable.kind)

    def set(self, variable: Scalar, value: Scalar) -> None:
        self._line(f"{variable.code} = {value.code};")

    @contextmanager
    def loop(self, count: Scalar) -> Iterator[Scalar]:
        index = f"i{len(self.lines)}"
        self.lines.append("#pragma unroll 1")
        self._line(f"for (int {index} = 0; {index} < {count.code}; ++{index}) {{")
        self._depth += 1
        yield Scalar(index, Kind.INDEX)
        self._depth -= 1
        self._line("}")


class Source(NamedTuple):
    """`cases` has the number by which it knows each routine. A thread needs the working and precise `memory_rows`."""

    text: str
    cases: list[int]
    memory_rows: tuple[int, int]


@lru_cache(1024)
def _body(shape: Shape, rows: tuple[int, ...], mark: int | None) -> tuple[str, tuple[int, int]]:
    writer = CudaWriter(shape, rows)
    guard = [] if mark is None else [f"    if (path.working[{mark}] == 0) return;"]
    return "\n".join([*guard, *writer.lines]), (writer.scratch[Kind.WORKING], writer.scratch[Kind.PRECISE])


def source(route: Route) -> Source:
    bodies: dict[str, int] = {}
    cases, scratch = [], [0, 0]
    for routine, parted in zip(route.routines, route.compiled, strict=True):
        if parted is None:
            cases.append(0)
            continue
        mark = None if routine.only_where is None else route.rows[routine.only_where]
        body, needed = _body(parted.shape, tuple(route.rows[each] for each in routine.slots), mark)
        cases.append(bodies.setdefault(body, len(bodies)))
        scratch = list(map(max, scratch, needed))
    working, precise = route.row_counts
    in_registers = working + 2 * precise <= MOST_IN_REGISTERS and all(each.size <= MOST_LISTED for each in route.rows)
    signature = "template <typename T, typename Path>\n__device__ inline void {}(Path& path, const Tables<T>& tables)"
    functions = [f"{signature.format(f'routine_{case}')} {{\n{body}\n}}\n" for body, case in bodies.items()]
    calls = "".join(f"            case {case}: return routine_{case}(path, tables);\n" for case in bodies.values())
    struct = f"""struct {NAME} {{
    static constexpr int FACTORS = {route.factors}, WORKING_ROWS = {working}, PRECISE_ROWS = {precise};
    static constexpr bool IN_REGISTERS = {str(in_registers).lower()};
    template <typename T, typename Path> __device__ static void run(int routine, Path& path, const Tables<T>& tables) {{
        switch (routine) {{
{calls}        }}
    }}
}};
"""
    own = (0, 0) if in_registers else (working, precise)
    return Source("\n".join([*functions, struct]), cases, (own[0] + scratch[0], own[1] + scratch[1]))
