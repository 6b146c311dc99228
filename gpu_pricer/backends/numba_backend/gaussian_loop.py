"""The Gaussian sum's loop over the nodes, generated for one dimension and one count of columns.

Numba would take seconds to compile each such case. Knowing both, the loop keeps its sums in registers.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ..specs import NEVER
from .simd import FUNCTION_NAME, LANES, WHOLE, any_lane, broadcast, call
from .special import Emitter

NODE_GROUP = 4  # nodes whose numbers lie side by side, as `pairwise.pack` arranges them
HEADROOM = 16  # how far an exponent may pass the level before the sums are rescaled
UNROLLED = 8  # dimensions that are written out for one turn of a loop


class GaussianLoop:
    """Its `module` has a function of a `pairwise.Tile`'s three arrays, the packed nodes and their count of groups."""

    def __init__(self, dimension: int, columns: int, is_double: bool) -> None:
        element = ir.DoubleType() if is_double else ir.FloatType()
        rows = ir.VectorType(element, LANES).as_pointer()
        self.module = ir.Module()
        self._dimension = dimension
        signature = ir.FunctionType(ir.VoidType(), [rows, rows, rows, element.as_pointer(), WHOLE])
        function = ir.Function(self.module, signature, FUNCTION_NAME)
        self._queries, sums, level, packed, groups = function.args
        self._builder = b = ir.IRBuilder(function.append_basic_block())
        self._math = Emitter(b, element)
        self._width = NODE_GROUP * (dimension + 1 + columns)
        self._level = self._variable(self._math.real(-NEVER))
        self._sums = [self._variable(self._math.real(0)) for _ in range(columns)]

        # It takes eight registers of independent work to keep the arithmetic units busy.
        at_once = 2 if self._math.has_avx512 else 1
        rest = b.urem(groups, WHOLE(at_once))
        for first, end, step in [(WHOLE(0), rest, 1)] * (at_once - 1) + [(rest, groups, at_once)]:
            with cgutils.for_range_slice(b, first, end, WHOLE(step)) as (group, _):
                self._add(b.gep(packed, [b.mul(group, WHOLE(self._width))]), step)

        b.store(b.load(self._level), level, align=64)
        for column, total in enumerate(self._sums):
            b.store(b.load(total), b.gep(sums, [WHOLE(column)]), align=64)
        b.ret_void()

    def _variable(self, value: Any) -> Any:
        return cgutils.alloca_once_value(self._builder, value)

    def _row(self, nodes: Any, groups: int, row: Any) -> list[Any]:
        """Each node's number in that row, in all lanes."""
        b = self._builder
        first = b.gep(nodes, [b.mul(row, WHOLE(NODE_GROUP))])
        places = (group * self._width + node for group in range(groups) for node in range(NODE_GROUP))
        return [broadcast(b, b.load(b.gep(first, [WHOLE(place)]))) for place in places]

    def _larger(self, first: Any, second: Any) -> Any:
        return self._builder.select(self._builder.fcmp_ordered(">", first, second), first, second)

    def _exponents(self, nodes: Any, groups: int, offset: Any) -> list[Any]:
        """A variable for each node: its bias and the offset, plus its product with the queries."""
        b = self._builder
        totals = [self._variable(b.fadd(offset, bias)) for bias in self._row(nodes, groups, WHOLE(self._dimension))]

        def add(first: Any, rows: int) -> None:
            for row in (b.add(first, WHOLE(index)) for index in range(rows)):
                query = b.load(b.gep(self._queries, [row]), align=64)
                for total, coordinate in zip(totals, self._row(nodes, groups, row), strict=True):
                    b.store(call(b, "fmuladd", query, coordinate, b.load(total)), total)

        rest = self._dimension % UNROLLED
        add(WHOLE(0), rest)
        if rest < self._dimension:
            with cgutils.for_range_slice(b, WHOLE(rest), WHOLE(self._dimension), WHOLE(UNROLLED)) as (first, _):
                add(first, UNROLLED)
        return totals

    def _raise_level(self, nodes: Any, groups: int, exponents: list[Any]) -> None:
        """The exponents are computed anew, since the old level may have been so low as to swamp them."""
        b = self._builder
        level = self._builder.load(self._level)
        plain = [b.load(each) for each in self._exponents(nodes, groups, self._math.real(0))]
        raised = reduce(self._larger, plain, level)
        factor = self._math.exp2(b.fsub(level, raised))
        for total in self._sums:
            b.store(b.fmul(b.load(total), factor), total)
        for exponent, value in zip(exponents, plain, strict=True):
            b.store(b.fsub(value, raised), exponent)
        b.store(raised, self._level)

    def _add(self, nodes: Any, groups: int) -> None:
        """The terms of some groups of nodes."""
        b = self._builder
        exponents = self._exponents(nodes, groups, b.fneg(b.load(self._level)))
        are_high = b.fcmp_ordered(">", reduce(self._larger, map(b.load, exponents)), self._math.real(HEADROOM))
        with b.if_then(any_lane(b, are_high), likely=False):
            self._raise_level(nodes, groups, exponents)
        weights = [self._math.exp2(b.load(each)) for each in exponents]
        for column, total in enumerate(self._sums):
            values = self._row(nodes, groups, WHOLE(self._dimension + 1 + column))
            for weight, value in zip(weights, values, strict=True):
                b.store(call(b, "fmuladd", weight, value, b.load(total)), total)
