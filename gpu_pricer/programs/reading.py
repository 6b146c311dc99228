"""What the engine needs to know of a whole program, read from its formulas: signs, caps, jumps, and kinds of state."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from . import expressions as ex
from . import program as p
from .expressions import FALSE, Expr
from .profiles import RANKED, Bounds, Profile, Reader, Use
from .program import HOLDER, Event, Program, Variable

LEAST_POSITIVE = 1e-60  # stands for "above 0" in bounds, and still does after a few products


def _is_a_flag(value: Expr, flags: set[Expr]) -> bool:
    """Whether it is always 0 or 1, if the inputs `flags` are."""
    found = set(flags)
    for node in ex.nodes([value]):
        args = node.args[1:] if node.op == "where" else node.args
        keeps_flags = node.op in ("number", "where", "take", "stack", "minimum", "maximum", "multiply", "min", "max")
        keeps_flags = keeps_flags or (node.op == "subtract" and args[0] is ex.ONE)
        is_constant_flag = node.is_constant and np.isin(node.data, (0, 1)).all()
        if node.is_boolean or is_constant_flag or (keeps_flags and all(arg in found for arg in args)):
            found.add(node)
    return value in found


def _that_stay(
    program: Program, at_the_start: Iterable[Variable], stays: Callable[[Expr, set[Variable]], bool]
) -> set[Variable]:
    """The largest set of variables in which every update `stays`, given that the variables of that set do."""
    found = set(at_the_start)
    updates = [pair for event in program.all_events for pair in event.updates.items()]
    while lost := {variable for variable, value in updates if variable in found and not stays(value, found)}:
        found -= lost
    return found


def flags(program: Program) -> set[Variable]:
    """The variables that are always 0 or 1."""
    starts = (variable for variable in program.variables if np.isin(variable.start, (0, 1)).all())
    return _that_stay(program, starts, lambda value, found: _is_a_flag(value, {each.expr for each in found}))


def flags_of_running_paths(program: Program) -> set[Variable]:
    """Those that can change, and do not merely say that the contract has ended."""
    of_ends, changing = set(ex.nodes(event.ends for event in program.all_events)), set()
    for variable, value in (pair for event in program.all_events for pair in event.updates.items()):
        if not of_ends & {variable.expr, value, *map(ex.truth, (value, *value.args))}:
            changing.add(variable)
    return flags(program) & changing


def _input_bounds(program: Program) -> dict[Expr, Bounds]:
    bounds: dict[Expr, Bounds] = {variable.expr: (0.0, 1.0) for variable in flags(program)}
    for name, table in (pair for event in program.events for pair in event.values.items()):
        low, high = bounds.get(name, (math.inf, -math.inf))
        bounds[name] = min(low, float(table.min())), max(high, float(table.max()))
    return bounds | {p.TIME: (0.0, program.maturity)}


def positive_variables(program: Program) -> set[Variable]:
    """Those that stay above 0 if the prices do, as an average or an extreme does."""
    known = _input_bounds(program)

    def stays(value: Expr, found: set[Variable]) -> bool:
        assumed = known | {variable.expr: (LEAST_POSITIVE, math.inf) for variable in found}
        return Reader(program.assets, LEAST_POSITIVE, assumed).bounds(value)[0] > 0

    starts = (variable for variable in program.variables if np.min(variable.start) > 0)
    return _that_stay(program, set(starts) - flags(program), stays)


def can_be_negative(program: Program) -> bool:
    """Whether the contract may be worth less than 0 to whoever exercises it."""
    if program.must_take_last_offer:
        return True
    reader = Reader(program.assets, bounds=_input_bounds(program))
    amounts = {payment.amount for event in program.all_events for payment in event.payments}
    return any(reader.bounds(program.sign * amount)[0] < 0 for amount in amounts)


def cap(program: Program) -> float | None:
    """The most that the holder can get, if it all comes from one exercise and has a bound."""
    if program.has_payments or program.exercised_by != HOLDER:
        return None
    reader = Reader(program.assets, bounds=_input_bounds(program))
    highest = max((reader.bounds(event.offer.amount)[1] for event in program.events if event.offer), default=0)
    return highest if 0 < highest < math.inf else None


def offer_waits_for_events(program: Program) -> bool:
    """Whether the holder is offered an amount that only events change, as of an average, and is paid nothing else."""
    if program.watch or program.has_payments or program.exercised_by != HOLDER or program.must_take_last_offer:
        return False
    moving = {p.TIME, p.prices(program.assets), p.prices_before_dividend(program.assets)}
    return not program.can_end and moving.isdisjoint(
        ex.nodes(each for event in program.events for each in event.offered)
    )


def offer_may_have_a_ridge(program: Program) -> bool:
    """Whether what exercise pays may jump, or bend down at a kink, as the prices move. A min-call's does at a tie.

    Exercise may then be best on that ridge alone, and not where the payoff meets the value of holding smoothly.
    """
    if not program.is_readable or program.first_offer is None:
        return True
    event, place = program.first_offer
    reader = Reader(program.assets)
    (profile,) = reader.read(event.as_at(place, [ex.maximum(program.sign * event.offered[0], 0.0)])[0])
    if profile.underlying.is_unknown and not program.variables:
        return True
    return not all(_is_convex(use.profile) for use in reader.uses)


def _is_convex(profile: Profile) -> bool:
    underlying, curve = profile
    slopes = [line.slope for line in curve.lines]
    if underlying.kind == RANKED:
        rises_with_the_best = underlying.rank == len(underlying.weights) - 1 and min(slopes) >= 0
        return curve.is_convex and (rises_with_the_best or (underlying.rank == 0 and max(slopes) <= 0))
    return curve.is_convex


def uses_of_the_prices(program: Program) -> list[Use]:
    """In each event as it last occurs, the latest first."""
    reader = Reader(program.assets)
    for event in sorted(program.events, key=lambda event: -event.times[-1]):
        formulas = list(event.actions)
        if event.offer:  # what would be declined does not count
            amount = ex.where(event.offer.allowed, program.sign * event.offer.amount, 0.0)
            formulas.append(amount if program.must_take_last_offer else ex.maximum(amount, 0.0))
        for formula in event.as_at(-1, formulas):
            reader.read(formula)
    if program.watch and not program.watch.quantity.size:
        reader.read(program.watch.quantity)
    return reader.uses


def may_jump(program: Program) -> bool:
    """Whether a slight move of a path may change what it is paid by a whole amount, exercise aside."""
    if program.watch or not program.is_readable:
        return True
    return any(use.profile.curve.jumps for use in uses_of_the_prices(program))


def jumps(uses: Iterable[Use], asset: int) -> list[float]:
    """The levels of one price at which something jumps, whatever the other prices are or as long as it leads them."""
    levels: list[float] = []
    for (underlying, curve), _ in uses:
        if not curve.jumps or (underlying.kind != RANKED and underlying.asset != asset):
            continue
        if weight := dict(underlying.weights).get(asset):
            own = [level / weight for level in curve.jumps]
            levels += [level for level in own if not np.isclose(level, levels, rtol=1e-9, atol=0).any()]
    return levels


def levels(program: Program) -> dict[int, set[float]]:
    """For each asset, the prices at which something jumps or bends, as it does at a barrier or a strike."""
    reader = Reader(program.assets)
    for crossing in program.watch.crossings if program.watch else ():
        reader.read(crossing)
    found: dict[int, set[float]] = {asset: set() for asset in range(program.assets)}
    for (underlying, curve), _ in [*uses_of_the_prices(program), *reader.uses]:
        if underlying.kind == RANKED or underlying.asset is not None:
            for asset, weight in underlying.weights:
                found[asset].update(knot / weight for knot in curve.knots)
    return found


def decided_by_extremes(event: Event, assets: int) -> str | None:
    """The extreme of each price, "minimum" or "maximum", on which the event can happen once in place of many times."""
    if event.payments or event.checks or event.values:
        return None
    for side in ("minimum", "maximum"):
        trends = _trends(event.actions, p.prices(assets), side)
        ends_alike = event.ends is FALSE or trends.get(event.ends) == "maximum"
        if ends_alike and all(_gathers(value, variable.expr, trends) for variable, value in event.updates.items()):
            return side
    return None


_OPPOSITE = {"minimum": "maximum", "maximum": "minimum"}
_GATHERING = {"minimum": ("minimum", "min", "logical_and", "all"), "maximum": ("maximum", "max", "logical_or", "any")}


def _gathers(update: Expr, held: Expr, trends: dict[Expr, str]) -> bool:
    """Whether an update keeps a running extreme, or sets a constant once something has happened."""
    args = [arg.args[0] if arg.op == "take" and arg.args[0] is held and held.size == 1 else arg for arg in update.args]
    if update.op == "where":
        return trends.get(args[0]) == "maximum" and args[1].is_constant and args[2] is held
    return update.op in _OPPOSITE and held in args and any(trends.get(arg) == update.op for arg in args)


def _trends(formulas: list[Expr], prices: Expr, side: str) -> dict[Expr, str]:
    """The parts that, on that extreme of each price over some times, give their own minimum or maximum over them."""
    trends = {prices: side}
    for node in ex.nodes(formulas):
        varying = [arg for arg in node.args if not arg.is_constant]
        if not varying or len(found := {trends.get(arg) for arg in varying}) > 1 or (trend := found.pop()) is None:
            continue
        if node.op in _GATHERING[trend]:
            trends[node] = trend
        elif len(varying) == 1 and (direction := _direction(node)):
            trends[node] = trend if direction > 0 else _OPPOSITE[trend]
    return trends


def _direction(node: Expr) -> int:
    """1 if an operation rises with each entry of its one argument that is no constant, -1 if it falls, and else 0."""
    is_first = not node.args[0].is_constant
    if node.op in ("take", "number", "add", "minimum", "maximum", "exp"):
        return 1
    if node.op in ("negative", "logical_not"):
        return -1
    if node.op in ("subtract", "less", "less_equal"):
        return 1 if is_first == (node.op == "subtract") else -1
    if node.op == "multiply" or (node.op == "divide" and is_first):
        signs = set(np.sign(np.atleast_1d(node.args[is_first].data)).tolist())
        return int(signs.pop()) if signs in ({1}, {-1}) else 0
    return 0
