"""The program of an option: its payoff on the exercise dates, and its barriers and fixings on the monitoring dates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backends.specs import GEOMETRIC, LINEAR, MAXIMUM, MINIMUM
from ..common import checks
from ..errors import InputError
from ..models.base import Model
from ..programs import expressions as ex
from ..programs import program as p
from ..programs.actions import Actions
from ..programs.evaluator import Caller
from ..programs.expressions import Expr
from ..programs.program import HOLDER, Variable, Watch
from ..programs.timeline import Clause, program_of
from ..times import Dates
from . import barriers, continuous, functions
from .barriers import Knock
from .continuous import Bridge
from .functions import PriceFunction
from .past_fixings import Past
from .path_payoffs import Fixings, PathPayoff
from .payoffs import Payoff
from .terms import Terms
from .timetable import AMERICAN, CONTINUOUS, DAILY, Timetable


def option_terms(
    payoff: Any, timetable: Timetable, knocks: Sequence[Knock], touched: bool, past: Past, model: Model
) -> Terms:
    assets = len(model.spot)
    dates = timetable.all_dates(model.calendar)
    payoff = payoff.under(model) if isinstance(payoff, Payoff | PathPayoff) else payoff
    fixings: Fixings | None = None
    plain: PriceFunction | None = None
    if isinstance(payoff, PathPayoff):
        monitoring = None if timetable.monitoring == CONTINUOUS else timetable.monitoring_dates(model.calendar)
        fixings = payoff.fixings(model, monitoring, past)
    else:
        plain = plain_payoff(payoff, model)

    def exercise(actions: Actions) -> None:
        amount = fixings.amount(actions) if fixings else plain.formula if plain else ex.ZERO
        for knock in knocks:
            amount = amount * knock.is_alive(actions)
        actions.offer(amount, None if isinstance(payoff, Payoff | PathPayoff) else "payoff")

    variables = [*([fixings.variable] if fixings else []), *(Variable(knock.field, float(touched)) for knock in knocks)]
    clauses = [fixings.clause] if fixings and fixings.clause else []
    watch = None
    notes = plain.notes if plain else ()
    if variables:
        underlying = _underlying(payoff, model)
        clauses += _barrier_clauses(knocks, underlying, timetable, touched, model)
        notes += underlying.notes
        if timetable.monitoring == CONTINUOUS and not (touched and knocks[0].knocks_out):
            watch = _watch(payoff, underlying.formula, fixings, knocks, variables, model)
    clauses.append(Clause(dates, exercise))
    program = program_of(assets, variables, clauses, dates.years, is_american=timetable.dates == AMERICAN, watch=watch)
    return Terms(program, plain.on_arrays if plain and not knocks else None, notes)


def plain_payoff(payoff: Any, model: Model) -> PriceFunction:
    """A built-in payoff, or a user's function."""
    if not isinstance(payoff, Payoff):
        return functions.of_the_prices("payoff", payoff, model)
    payoff = payoff.under(model)
    return PriceFunction(payoff.formula(p.prices(len(model.spot))), payoff)


def _underlying(payoff: Any, model: Model) -> PriceFunction:
    """What a barrier watches. A user's function on several assets must have one as an attribute of that name."""
    prices = p.prices(len(model.spot))
    if isinstance(payoff, Payoff | PathPayoff):
        return PriceFunction(payoff.underlying_formula(prices), payoff.underlying)
    if hasattr(payoff, "underlying"):
        return functions.of_the_prices("underlying", payoff.underlying, model)
    if len(model.spot) > 1:
        raise InputError(
            "a barrier watches the payoff's underlying, and a function of several assets has none; set "
            "payoff.underlying to a function of the prices"
        )
    return PriceFunction(ex.take(prices, 0), lambda prices: prices[:, 0])


def _barrier_clauses(
    knocks: Sequence[Knock], underlying: PriceFunction, timetable: Timetable, touched: bool, model: Model
) -> list[Clause]:
    if not knocks:
        return []
    if touched and knocks[0].knocks_out:
        return [Clause(Dates.of([0.0]), Actions.stop)]
    dates = timetable.monitoring_dates(model.calendar)
    maturity = timetable.all_dates(model.calendar)
    looks_today = timetable.monitoring in (DAILY, CONTINUOUS) or (dates.years == 0).any()
    now = float(functions.amounts_of(Caller(), underlying.on_arrays, np.array([model.spot]), "underlying")[0])
    for knock in () if touched else knocks:
        if knock.barrier.is_touched(now) and not (dates.years == 0).any():
            checks.doubt(
                f"{knock.field} is {knock.barrier}, and the underlying is already past that at {now:g}. Is it on the "
                "wrong side? "
                + (
                    "It counts as touched today"
                    if looks_today
                    else "Today does not count as a touch unless touched is true"
                )
            )
        if timetable.monitoring is None and len(dates.years) == 1 and dates.years[0]:
            barriers.doubt_a_single_date(knock.field)

    def look(actions: Actions) -> None:
        for knock in knocks:
            knock.look(actions, underlying.formula)

    today = [Clause(Dates.of([0.0]), look)] if timetable.monitoring == DAILY else []
    return [*today, Clause(dates, look), *(Clause(maturity.only(slice(-1, None)), each.at_maturity) for each in knocks)]


def _watch(
    payoff: Any,
    underlying: Expr,
    fixings: Fixings | None,
    knocks: Sequence[Knock],
    variables: Sequence[Variable],
    model: Model,
) -> Watch:
    assets = len(model.spot)
    levels = [pair for knock in knocks for pair in knock.barrier.sides.items()]
    shape = payoff.shape if isinstance(payoff, Payoff) else LINEAR
    is_the_price = assets == 1 and underlying is ex.take(p.prices(assets), 0)
    # The best price is above a level if any price is, and the worst is below it if any is.
    if is_the_price or (shape, {side for side, _ in levels}) in ((MAXIMUM, {1}), (MINIMUM, {-1})):
        bridge = continuous.of_each_price(model)
    else:
        bridge = Bridge(underlying, shape == GEOMETRIC, model)
    actions = Actions(assets, variables, HOLDER)
    if fixings:
        fixings.look_back(actions, bridge)
        levels.append(fixings.level)
    for knock in knocks:
        knock.look_back(actions, bridge)
    is_timed = any(knock.knocks_out and knock.rebate for knock in knocks)
    return bridge.watch(actions, levels, is_timed=is_timed)
