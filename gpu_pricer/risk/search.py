"""Where a noisy function of one number meets a target, and its slope there. Each value is dear, so all are kept."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .unknowns import Unknown

FIRST_STEP = 0.25  # of the unknown's size
MOST_GROWTH = 8  # of the span of the points, by one that lies outside it
MOST_POINTS = 40
CLEAR = 16  # times its noise: a difference that shows a slope
GOOD_SLOPE = 0.15  # its relative doubt. An error bar need be no better
SLOPE_TRIES = 6


class Value(NamedTuple):
    """With its standard error. `parts` are those of independent groups of paths, if the values share such groups."""

    price: float
    error: float
    parts: np.ndarray | None = None

    def noise_beside(self, other: "Value") -> float:
        if self.parts is None or other.parts is None:
            return math.hypot(self.error, other.error)
        return float(np.linalg.norm(self.parts - other.parts))


class Root(NamedTuple):
    """The slope's `doubt` is a share of it."""

    value: float
    slope: float
    doubt: float


class Search:
    """`tolerance` is the least miss that is worth another point."""

    def __init__(self, function: Callable[[float], Value], unknown: Unknown, target: float, tolerance: float) -> None:
        self._function = function
        self._unknown = unknown
        self._target = target
        self._tolerance = tolerance
        self.points: dict[float, Value] = {}

    def at(self, point: float) -> Value:
        if point not in self.points:
            self.points[point] = self._function(point)
        return self.points[point]

    def _miss(self, point: float) -> float:
        return self.at(point).price - self._target

    def _within_limits(self, point: float) -> float:
        return float(min(max(point, self._unknown.low), self._unknown.high))

    def root(self) -> Root | None:
        """One near the start. None if the target is out of reach, or is met only where the function is flat."""
        unknown = self._unknown
        step = FIRST_STEP * unknown.size
        self.at(unknown.start)
        self.at(self._within_limits(unknown.start + (step if unknown.start + step <= unknown.high else -step)))
        while len(self.points) < MOST_POINTS:
            best = min(self.points, key=lambda point: abs(self._miss(point)))
            if abs(self._miss(best)) <= max(self.at(best).error, self._tolerance):
                return self._with_a_slope(best)
            bracket = self._bracket()
            if (point := self._inside(*bracket) if bracket else self._beyond()) is None:
                return None
            if point in self.points:
                break
            self.at(point)
        return self._with_a_slope(min(self.points, key=lambda point: abs(self._miss(point))))

    def _crossing(self, one: float, other: float) -> float:
        """Of the line through two points with the target."""
        rise = self._miss(other) - self._miss(one)
        return one - self._miss(one) * (other - one) / rise if rise else math.nan

    def _bracket(self) -> tuple[float, float] | None:
        """The neighbours on either side of the target that are nearest to the start."""
        pairs = [(a, b) for a, b in pairwise(sorted(self.points)) if self._miss(a) * self._miss(b) < 0]
        return min(pairs, key=lambda pair: abs(sum(pair) / 2 - self._unknown.start), default=None)

    def _inside(self, low: float, high: float) -> float:
        """By the secant of the best two points while that gains, and else by halving."""
        best = sorted(self.points, key=lambda point: abs(self._miss(point)))[:2]
        point = self._crossing(*best)
        is_gaining = list(self.points)[-1] in best
        return point if low < point < high and is_gaining else (low + high) / 2

    def _beyond(self) -> float | None:
        """On the side whose end is nearer the target, unless that is at its limit."""
        points = sorted(self.points)
        sides = [(points[0], points[1], -1), (points[-1], points[-2], 1)]
        sides = [side for side in sides if side[0] not in (self._unknown.low, self._unknown.high)]
        if not sides:
            return None
        end, inner, direction = min(sides, key=lambda side: abs(self._miss(side[0])))
        span = points[-1] - points[0]
        wanted = direction * (self._crossing(inner, end) - end)
        return self._within_limits(end + direction * (min(wanted, MOST_GROWTH * span) if wanted > 0 else 2 * span))

    def _chord(self, point: float, other: float) -> tuple[float, float]:
        """Its slope, and the noise of that."""
        one, two = self.at(point), self.at(other)
        return (two.price - one.price) / (other - point), one.noise_beside(two) / abs(other - point)

    def _slope(self, point: float) -> Root | None:
        """Of the parabola through the two nearest points whose values clearly differ from this one's."""
        chords = {other: self._chord(point, other) for other in self.points if other != point}
        clear = [other for other, (slope, noise) in chords.items() if abs(slope) > CLEAR * noise]
        if len(clear) < 2:
            return None
        a, b = sorted(clear, key=lambda other: abs(other - point))[:2]
        (of_a, noise), (of_b, _) = chords[a], chords[b]
        bend = (of_a - of_b) * (point - a) / (a - b)
        slope = of_a + bend
        doubt = math.hypot(noise, bend, (of_a - of_b) / 4) / abs(slope) if slope else math.inf
        return Root(self._within_limits(point - self._miss(point) / slope) if slope else point, slope, doubt)

    def _with_a_slope(self, point: float) -> Root | None:
        """Further points move in while their differences are clear, and out while they are not."""
        step = FIRST_STEP * max(abs(point), FIRST_STEP * self._unknown.size)
        found = [self._slope(point)]
        for _ in range(SLOPE_TRIES):
            if found[-1] and found[-1].doubt <= GOOD_SLOPE:
                break
            others = {self._within_limits(point + side * step) for side in (-1, 1)} - {point}
            chords = [self._chord(point, other) for other in others]
            step *= 1 / 3 if all(abs(slope) > CLEAR * noise for slope, noise in chords) else 2
            found.append(self._slope(point))
        return min(filter(None, found), key=lambda root: root.doubt, default=None)

    def extremes(self) -> list[float]:
        """The points of the least and of the largest value, once both limits have been tried."""
        for limit in (self._unknown.low, self._unknown.high):
            self.at(limit)
        by_price = sorted(self.points, key=self._miss)
        return [by_price[0], by_price[-1]]
