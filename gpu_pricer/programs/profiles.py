"""What formulas are written on, read from the formulas themselves.

Each number in a formula gets a profile: a piecewise linear function of one underlying. A call spread on a basket is one
profile, which shows its cap and that it has no jump. Where an operation has no profile of that kind, its result is a
new underlying of which only bounds are known, and its arguments are noted as being in use.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from . import expressions as ex
from . import operations
from . import program as p
from .expressions import Expr
from .piecewise import Line, Piecewise, merged

Bounds = tuple[float, float]
Weights = tuple[tuple[int, float], ...]  # of the assets that have one, in their order
UNBOUNDED = -math.inf, math.inf
MOST_KNOTS = 64
BASKET, LOGS, GEOMETRIC, RANKED, OTHER = "basket", "logs", "geometric", "ranked", "other"


class Underlying(NamedTuple):
    """With the weights w: the sum of w S, the sum of w log S, the product of S^w, or an entry of the sorted w S.

    `rank` is that entry's place, from 0 for the lowest. It also tells underlyings of the kind OTHER apart.
    """

    kind: str
    bounds: Bounds
    weights: Weights = ()
    rank: int = 0

    @property
    def is_unknown(self) -> bool:
        """Whether it varies, in a way of which only bounds are known."""
        return self.kind == OTHER and self != NOTHING

    @property
    def asset(self) -> int | None:
        """If this is the price of one."""
        return self.weights[0][0] if self.kind == BASKET and len(self.weights) == 1 else None

    def all_weights(self, assets: int) -> np.ndarray:
        """With 0 for each asset that has none."""
        weights = np.zeros(assets)
        weights[[asset for asset, _ in self.weights]] = [weight for _, weight in self.weights]
        return weights


NOTHING = Underlying(OTHER, (0.0, 0.0))


class Profile(NamedTuple):
    underlying: Underlying
    curve: Piecewise

    @property
    def bounds(self) -> Bounds:
        return self.curve.range(*self.underlying.bounds)


class Use(NamedTuple):
    """A profile of the prices that is a whole formula, or an argument of the operation `by`."""

    profile: Profile
    by: Expr


def _constant(value: float) -> Profile:
    return Profile(NOTHING, Piecewise.line(0.0, float(value)))


def _flat(value: float) -> Line:
    return Line(0.0, float(value))


def _times(x: float, a: Line, b: Line) -> Line | None:
    if a.slope and b.slope:
        return None
    return Line(a.slope * b.intercept + b.slope * a.intercept, a.intercept * b.intercept)


def _over(x: float, a: Line, b: Line) -> Line | None:
    return None if b.slope or not b.intercept else Line(a.slope / b.intercept, a.intercept / b.intercept)


def _difference(x: float, a: Line, b: Line) -> Line:
    return Line(a.slope - b.slope, a.intercept - b.intercept)


# The line that an operation makes of its arguments' lines, around a point x.
_RULES: dict[str, Callable[..., Line | None]] = {
    "number": lambda x, a: a,
    "negative": lambda x, a: Line(-a.slope, -a.intercept),
    "add": lambda x, a, b: Line(a.slope + b.slope, a.intercept + b.intercept),
    "subtract": _difference,
    "multiply": _times,
    "divide": _over,
    "minimum": lambda x, a, b: a if a.at(x) <= b.at(x) else b,
    "maximum": lambda x, a, b: a if a.at(x) >= b.at(x) else b,
    "less": lambda x, a, b: _flat(a.at(x) < b.at(x)),
    "less_equal": lambda x, a, b: _flat(a.at(x) <= b.at(x)),
    "equal": lambda x, a, b: _flat(a == b),
    "not_equal": lambda x, a, b: _flat(a != b),
    "logical_and": lambda x, a, b: _flat(bool(a.intercept and b.intercept)),
    "logical_or": lambda x, a, b: _flat(bool(a.intercept or b.intercept)),
    "logical_not": lambda x, a: _flat(not a.intercept),
    "where": lambda x, condition, a, b: a if condition.intercept else b,
}
_OF_ENTRIES = {"sum": "add", "prod": "multiply", "min": "minimum", "max": "maximum"}
_OF_ENTRIES |= {"any": "logical_or", "all": "logical_and"}
_RISING = ("exp", "expm1", "log", "log1p", "sqrt", "tanh", "arctan", "floor", "ceil", "rint", "trunc", "sign")


class Reader:
    """Reads formulas on some assets, whose prices are at least `least_price`. Other inputs have any `bounds` given."""

    def __init__(
        self, assets: int, least_price: float = -math.inf, bounds: Mapping[Expr, Bounds] | None = None
    ) -> None:
        self._assets = assets
        self._least_price = least_price
        self._bounds = bounds or {}
        self._entries: dict[Expr, list[Profile]] = {}
        self._numbers = itertools.count(1)
        self.uses: list[Use] = []

    def read(self, formula: Expr) -> list[Profile]:
        """Of each entry."""
        for node in ex.nodes([formula], self._entries.__contains__):
            if node not in self._entries:
                self._entries[node] = self._entries_of(node)
        self._note(self._entries[formula], formula)
        return self._entries[formula]

    def bounds(self, formula: Expr) -> Bounds:
        lows, highs = zip(*(entry.bounds for entry in self.read(formula)), strict=True)
        return min(lows), max(highs)

    def _note(self, profiles: Sequence[Profile], by: Expr) -> None:
        self.uses += [Use(each, by) for each in profiles if each.underlying.kind != OTHER]

    def _other(self, low: float, high: float) -> Profile:
        bounds = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
        return Profile(Underlying(OTHER, bounds, rank=next(self._numbers)), Piecewise.line(1.0, 0.0))

    def _entries_of(self, node: Expr) -> list[Profile]:
        count = node.size or 1
        args = [self._entries[arg] for arg in node.args]
        if node.is_constant:
            values = np.atleast_1d(node.data).tolist()
            return [_constant(each) if math.isfinite(each) else self._other(each, each) for each in values]
        if node in (p.prices(self._assets), p.prices_before_dividend(self._assets)):
            return [self._weighted(BASKET, {asset: 1.0}) for asset in range(count)]
        if node.op in ("input", "call"):
            return [self._other(*self._bounds.get(node, UNBOUNDED)) for _ in range(count)]
        if node.op == "stack":
            return [entry for arg in args for entry in arg]
        if node.op == "take":
            return [args[0][place] for place in np.atleast_1d(node.data)]
        if node.op == "sort":
            return self._sorted(args[0], node)
        if node.op in ("dot", "mean"):
            weights = node.data or [1 / len(args[0])] * len(args[0])
            terms = [self._apply("multiply", [a, _constant(b)], node) for a, b in zip(args[0], weights, strict=True)]
            return [self._apply_to_all("add", terms, node)]
        if node.op in _OF_ENTRIES:
            return [self._apply_to_all(_OF_ENTRIES[node.op], args[0], node)]
        return [self._apply(node.op, [arg[place % len(arg)] for arg in args], node) for place in range(count)]

    def _apply_to_all(self, op: str, entries: list[Profile], node: Expr) -> Profile:
        if (found := self._on_a_new_underlying(op, entries)) is not None:
            return found
        if len({each.underlying for each in entries} - {NOTHING}) > 1:
            self._note(entries, node)
            entries = [self._other(*each.bounds) for each in entries]
        return reduce(lambda a, b: self._apply(op, [a, b], node), entries)

    def _apply(self, op: str, args: list[Profile], node: Expr) -> Profile:
        if op == "absolute":
            return self._apply("maximum", [args[0], self._apply("negative", args, node)], node)
        if (found := _on_the_same_underlying(op, args, node.data) or self._on_a_new_underlying(op, args)) is not None:
            return found
        self._note(args, node)
        return self._other(*_bounds_of(op, [each.bounds for each in args], node))

    def _weighted(self, kind: str, weights: Mapping[int, float], factor: float = 1, shift: float = 0) -> Profile:
        """A basket, or a sum of logs, has weights whose sizes add up to 1, and of which the first is positive."""
        pairs = sorted(pair for pair in weights.items() if pair[1])
        if not pairs:
            return _constant(shift + (factor if kind == GEOMETRIC else 0))
        scale = 1.0 if kind == GEOMETRIC else math.copysign(math.fsum(abs(weight) for _, weight in pairs), pairs[0][1])
        scaled = tuple((asset, weight / scale) for asset, weight in pairs)
        least = self._least_price if kind == GEOMETRIC or all(weight > 0 for _, weight in scaled) else -math.inf
        if kind == LOGS:
            least = math.log(least) if least > 0 else -math.inf
        return Profile(Underlying(kind, (least, math.inf), scaled), Piecewise.line(factor * scale, shift))

    def _ranked(self, weights: Mapping[int, float], ranks: Sequence[int], shift: float) -> list[Profile]:
        """Of the sorted values w S + shift, where all the weights have one sign."""
        factor = max(weights.values(), key=abs)
        last = len(weights) - 1
        scaled = tuple((asset, weight / factor) for asset, weight in sorted(weights.items()))
        bounds = self._least_price * min(weight for _, weight in scaled), math.inf
        places = ranks if factor > 0 else [last - rank for rank in ranks]
        return [Profile(Underlying(RANKED, bounds, scaled, place), Piecewise.line(factor, shift)) for place in places]

    def _sorted(self, entries: list[Profile], node: Expr) -> list[Profile]:
        rivals = _rivals(entries) if all(each.underlying.kind == BASKET for each in entries) else None
        if rivals:
            return self._ranked(rivals[0], range(len(entries)), rivals[1])
        self._note(entries, node)
        lows, highs = zip(*(each.bounds for each in entries), strict=True)
        return [self._other(*bounds) for bounds in zip(sorted(lows), sorted(highs), strict=True)]

    def _on_a_new_underlying(self, op: str, args: list[Profile]) -> Profile | None:
        """Sums of baskets, products of powers, the best or the worst of several prices, and so on."""
        if any(each.curve.knots or each.underlying.is_unknown for each in args):
            return None
        kinds = {each.underlying.kind for each in args} - {OTHER}
        slope, intercept = args[0].curve.lines[0]
        weights = args[0].underlying.weights
        if op in ("add", "subtract") and kinds in ({BASKET}, {LOGS}):
            signs = [1.0, -1.0] if op == "subtract" else [1.0] * len(args)
            factors = [sign * each.curve.lines[0].slope for sign, each in zip(signs, args, strict=True)]
            shift = sum(sign * each.curve.lines[0].intercept for sign, each in zip(signs, args, strict=True))
            return self._weighted(kinds.pop(), _summed(args, factors), shift=shift)
        if op in ("minimum", "maximum") and (rivals := _rivals(args, op)):
            return self._ranked(rivals[0], [0 if op == "minimum" else len(rivals[0]) - 1], rivals[1])[0]
        if op == "exp" and kinds == {LOGS} and abs(intercept) < 700:
            return self._weighted(GEOMETRIC, {asset: slope * weight for asset, weight in weights}, math.exp(intercept))
        if op == "log" and _is_a_power(args[0]):
            return self._weighted(LOGS, dict(weights), shift=math.log(slope))
        powers = {"multiply": [1.0] * len(args), "divide": [1.0, -1.0], "sqrt": [0.5]}.get(op)
        if op == "power" and args[1].underlying == NOTHING:
            args, powers = args[:1], [args[1].curve.lines[0].intercept]
        if powers and all(map(_is_a_power, args)):
            exponent = sum(
                power * math.log(each.curve.lines[0].slope) for each, power in zip(args, powers, strict=True)
            )
            return self._weighted(GEOMETRIC, _summed(args, powers), math.exp(exponent)) if abs(exponent) < 700 else None
        return None


def _summed(profiles: Sequence[Profile], factors: Sequence[float]) -> dict[int, float]:
    total: dict[int, float] = {}
    for profile, factor in zip(profiles, factors, strict=True):
        for asset, weight in profile.underlying.weights:
            total[asset] = total.get(asset, 0.0) + factor * weight
    return total


def _is_a_power(profile: Profile) -> bool:
    """A positive multiple of a product of powers of the prices."""
    slope, intercept = profile.curve.lines[0]
    underlying = profile.underlying
    return slope > 0 and not intercept and (underlying.kind == GEOMETRIC or underlying.asset is not None)


def _rivals(profiles: Sequence[Profile], op: str = "sort") -> tuple[dict[int, float], float] | None:
    """The weights and the shift, if each is w S + shift of another asset, or is already `op` of some of those."""
    weights: dict[int, float] = {}
    for underlying, curve in profiles:
        slope = curve.lines[0].slope
        last = len(underlying.weights) - 1
        is_extreme = underlying.kind == RANKED and underlying.rank == (last if (op == "maximum") == (slope > 0) else 0)
        if curve.knots or not (underlying.asset is not None or is_extreme):
            return None
        weights |= {asset: slope * weight for asset, weight in underlying.weights}
    shifts = {curve.lines[0].intercept for _, curve in profiles}
    are_apart = len(weights) == sum(len(underlying.weights) for underlying, _ in profiles) > 1
    has_one_sign = len({weight > 0 for weight in weights.values()}) == 1
    return (weights, shifts.pop()) if are_apart and has_one_sign and len(shifts) == 1 else None


def _on_the_same_underlying(op: str, args: list[Profile], data: object) -> Profile | None:
    underlyings = {each.underlying for each in args} - {NOTHING}
    curves = [each.curve for each in args]
    if len(underlyings) > 1 or (op not in _RULES and op != "interp"):
        return None
    underlying = underlyings.pop() if underlyings else NOTHING
    # A count or a flag can rest on a knot, about which a curve says nothing. A price almost never does.
    if op in operations.COMPARISONS and underlying.is_unknown:
        return None
    conditions = args if op in operations.LOGICAL else args[:1] if op == "where" else []
    if any(each.underlying.is_unknown for each in conditions):
        return None  # such a truth value is an underlying itself, and no function of one
    if op == "interp":
        curve = _interpolated(curves[0], data)
    else:
        gap = merged(curves, _difference) if op in ("minimum", "maximum", "less", "less_equal") else None
        curve = merged(curves, _RULES[op], gap.roots if gap else ())
    if curve is None or len(curve.knots) > MOST_KNOTS:
        return None
    return Profile(NOTHING if curve.is_constant else underlying, curve)


def _interpolated(inner: Piecewise, table: object) -> Piecewise | None:
    assert isinstance(table, tuple)
    knots, heights = table
    if inner.knots or inner.is_constant or len(knots) > MOST_KNOTS:
        return None
    slope, intercept = inner.lines[0]
    slopes = [0.0, *(np.diff(heights) / np.diff(knots)).tolist(), 0.0]

    def rule(x: float, line: Line) -> Line:
        piece = int(np.searchsorted(knots, line.at(x)))
        start = max(piece - 1, 0)
        return Line(slopes[piece] * slope, heights[start] + slopes[piece] * (intercept - knots[start]))

    return merged([inner], rule, [(knot - intercept) / slope for knot in knots])


def _bounds_of(op: str, args: list[Bounds], node: Expr) -> Bounds:
    """By interval arithmetic."""
    if op in operations.COMPARISONS or op in operations.LOGICAL:
        return 0.0, 1.0
    if op == "where":
        return min(args[1][0], args[2][0]), max(args[1][1], args[2][1])
    if op == "interp":
        return min(node.data[1]), max(node.data[1])
    if op in ("sin", "cos"):
        return -1.0, 1.0
    is_monotone = op in (*_RISING, "add", "subtract", "multiply", "minimum", "maximum")
    if not (is_monotone or (op == "divide" and args[1][0] * args[1][1] > 0) or (op == "power" and args[0][0] > 0)):
        return UNBOUNDED
    with np.errstate(all="ignore"):
        corners = np.array([getattr(np, op)(*corner) for corner in itertools.product(*args)])
    if op in ("multiply", "divide", "sqrt"):  # for 0 times infinity, and the root of a bound below 0
        corners = np.where(np.isnan(corners), 0, corners)
    return (float(corners.min()), float(corners.max())) if not np.isnan(corners).any() else UNBOUNDED
