"""A program as it stands later, once the events until then have happened."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..times import SAME_TIME
from . import expressions as ex
from .expressions import FALSE, TRUE, Expr
from .program import TIME, Check, Event, Offer, Payment, Program, Variable
from .today import Today


def aged(program: Program, years: float, past: Today) -> Program:
    """With its times counted from then. `past` has what the events until then left, on one path.

    Its first day has one event, which pays all that they paid, and keeps that day's offer.
    """
    variables = _started(program.variables, past.memory[:, 0].tolist())
    events = [
        _only(event, to_come, event.times[to_come] - years)
        for event in program.events
        if (to_come := event.times > years + SAME_TIME).any()
    ]
    first = _first_event(program, years, past)
    if first.actions or first.offer:
        events.insert(0, first)
    dates = program.dates - years
    dates[np.abs(dates) <= SAME_TIME] = 0.0
    watch = program.watch and program.watch._replace(
        event=_reworded(program.watch.event, variables, years),
        stops=tuple(time - years for time in program.watch.stops),
    )
    fixed, paid = (tuple(time - years for time in times) for times in program.settlement[:2])
    return replace(
        program,
        variables=tuple(variables.values()),
        events=tuple(_reworded(event, variables, years) for event in events),
        dates=np.unique(np.maximum(dates, 0.0)) if program.is_american else dates[dates >= 0],
        watch=watch,
        settlement=program.settlement._replace(fixed=fixed, paid=paid),
        calendar_dates={time - years: date for time, date in program.calendar_dates.items()},
    )


def _started(variables: Sequence[Variable], memory: list[float]) -> dict[Variable, Variable]:
    """Each with its numbers of the memory as its start."""
    numbers = iter(memory)
    return {
        variable: variable._replace(
            start=tuple(next(numbers) for _ in range(variable.size)) if variable.size else next(numbers)
        )
        for variable in variables
    }


def _only(event: Event, places: np.ndarray, times: np.ndarray) -> Event:
    return replace(event, times=times, values={name: table[places] for name, table in event.values.items()})


def _first_event(program: Program, years: float, past: Today) -> Event:
    event = Event(np.zeros(1))
    if standing := program.offer_at(years):
        whole = _only(standing.event, np.array([standing.place]), event.times)
        event = replace(event, values=whole.values, offer=whole.offer)
    payments = (Payment(ex.constant(each[0]), TRUE, label, None) for label, each in past.paid.items() if each[0])
    return replace(event, payments=tuple(payments), ends=FALSE if past.runs[0] else TRUE)


def _reworded(event: Event, variables: dict[Variable, Variable], years: float) -> Event:
    """It updates the new variables, and its formulas still see the time since the contract's own today."""
    later = ex.replaced(event.formulas, {TIME: TIME + years}.get) if years else event.formulas
    new: dict[Expr, Expr] = dict(zip(event.formulas, later, strict=True))
    offer = event.offer
    return replace(
        event,
        updates={variables[variable]: new[value] for variable, value in event.updates.items()},
        payments=tuple(
            each._replace(amount=new[each.amount], condition=new[each.condition]) for each in event.payments
        ),
        ends=new.get(event.ends, FALSE),
        checks=tuple(Check(new[value], new[where], source) for value, where, source in event.checks),
        offer=offer and Offer(new[offer.amount], new[offer.allowed], offer.source),
    )
