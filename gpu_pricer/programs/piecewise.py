"""Functions of one number that are linear between knots, and may jump at them."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

ROUNDING = 1e-9


class Line(NamedTuple):
    slope: float
    intercept: float

    def at(self, x: float) -> float:
        return self.intercept + self.slope * x if self.slope else self.intercept


class Piecewise(NamedTuple):
    """There is a line before the first knot, and one after each. What holds at a knot itself is left open."""

    knots: tuple[float, ...]
    lines: tuple[Line, ...]

    @staticmethod
    def line(slope: float, intercept: float) -> "Piecewise":
        return Piecewise((), (Line(slope, intercept),))

    @property
    def is_constant(self) -> bool:
        return not self.knots and not self.lines[0].slope

    @property
    def roots(self) -> list[float]:
        """Where a sloping line passes 0."""
        crossings = [(-line.intercept / line.slope, *ends) for line, ends in self._pieces() if line.slope]
        return [root for root, start, end in crossings if start < root < end]

    @property
    def jumps(self) -> list[float]:
        sides = zip(self.knots, pairwise(self.lines), strict=True)
        return [x for x, (left, right) in sides if abs(left.at(x) - right.at(x)) > ROUNDING * _size(left, right, x)]

    @property
    def is_convex(self) -> bool:
        return not self.jumps and all(left.slope <= right.slope for left, right in pairwise(self.lines))

    def _pieces(self) -> Iterator[tuple[Line, tuple[float, float]]]:
        return zip(self.lines, pairwise([-math.inf, *self.knots, math.inf]), strict=True)

    def range(self, low: float, high: float) -> tuple[float, float]:
        """The least and the largest value between two bounds."""
        within = [(line, max(start, low), min(end, high)) for line, (start, end) in self._pieces()]
        values = [line.at(x) for line, start, end in within if start <= end for x in (start, end)]
        return min(values), max(values)

    def line_at(self, x: float) -> Line:
        return self.lines[bisect_right(self.knots, x)]


def _size(left: Line, right: Line, x: float) -> float:
    return max(abs(term) for line in (left, right) for term in (line.intercept, line.slope * x))


def merged(
    functions: Sequence[Piecewise], rule: Callable[..., Line | None], further_knots: Sequence[float] = ()
) -> Piecewise | None:
    """Between all their knots, `rule` takes a point and each function's line. None if it ever gives no finite line."""
    knots = sorted({*further_knots, *(knot for each in functions for knot in each.knots)})
    ends = [knots[0] - 1 - abs(knots[0]), *knots, knots[-1] + 1 + abs(knots[-1])] if knots else [0.0, 0.0]
    kept: list[float] = []
    lines: list[Line] = []
    for start, end in pairwise(ends):
        middle = (start + end) / 2
        line = rule(middle, *(each.line_at(middle) for each in functions))
        if line is None or not (math.isfinite(line.slope) and math.isfinite(line.intercept)):
            return None
        if not lines or line != lines[-1]:
            kept.append(start)
            lines.append(line)
    return Piecewise(tuple(kept[1:]), tuple(lines))
