"""From a contract's clauses to its program. Here alone is it decided what is past, today and to come.

A time below 0 is past, and is dropped: the variables start as of this morning. A time of 0 is today, and its event
happens on today's spots. `Calendar.years` gives a date the sign that the calendar does, under any day count.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..times import SAME_TIME, Dates
from . import expressions as ex
from .actions import Actions
from .program import HOLDER, Event, Program, Variable

MOST_STEPS = 200_000  # of all clauses, with each counted once for every set of clauses that it shares a date with


@dataclass(frozen=True, eq=False)
class Clause:
    """One term of a contract: what to `do` on some dates. `values` has an entry for each, and `steps` is its length."""

    dates: Dates
    do: Callable[[Actions], None]
    values: Mapping[str, np.ndarray] = field(default_factory=dict)
    steps: int = 1


def program_of(
    assets: int,
    variables: Sequence[Variable],
    clauses: Sequence[Clause],
    dates: np.ndarray,
    exercised_by: str = HOLDER,
    **rest: Any,
) -> Program:
    """Clauses of one time act in their order. `dates` and the `rest` are fields of the program."""
    dates = distinct(dates[dates >= 0])
    groups = _by_clauses(clauses, dates)
    if sum(clauses[number].steps for numbers in groups for number in numbers) > MOST_STEPS:
        raise InputError(
            f"the events fall on the same dates in {len(groups):,} different ways, which makes more steps than the "
            f"limit of {MOST_STEPS:,}; use fewer events, with values for what differs from date to date"
        )
    events = [
        _event(Actions(assets, variables, exercised_by), [clauses[number] for number in numbers], *found)
        for numbers, found in groups.items()
    ]
    every = dict.fromkeys([*variables, *(variable for event in events for variable in event.updates)])
    names = {time: name for clause in clauses for time, name in clause.dates.calendar_dates().items()}
    return Program(assets, tuple(every), tuple(events), dates, exercised_by, calendar_dates=names, **rest)


def distinct(times: np.ndarray) -> np.ndarray:
    """In order, and with one of any that differ by rounding."""
    times = np.sort(times)
    return times[np.diff(times, prepend=-np.inf) > SAME_TIME]


def _by_clauses(
    clauses: Sequence[Clause], dates: np.ndarray
) -> dict[tuple[int, ...], tuple[list[float], list[list[int]]]]:
    """For each set of clauses that fall together: their times, and at each the places among the clauses' own dates.

    Under 30/360 two days can have one time, and a clause then stands twice in its set.
    """
    years = np.concatenate([clause.dates.years for clause in clauses])
    times = distinct(np.concatenate([dates, years[years >= 0]]))
    times[np.searchsorted(times, dates + SAME_TIME) - 1] = dates
    falling: dict[float, list[tuple[int, int]]] = {}
    for number, clause in enumerate(clauses):
        places = np.flatnonzero(clause.dates.years >= 0)
        own = times[np.searchsorted(times, clause.dates.years[places] + SAME_TIME) - 1]
        for time, place in zip(own.tolist(), places.tolist(), strict=True):
            falling.setdefault(time, []).append((number, place))
    groups: dict[tuple[int, ...], tuple[list[float], list[list[int]]]] = {}
    for time in sorted(falling):
        group_times, group_places = groups.setdefault(tuple(number for number, _ in falling[time]), ([], []))
        group_times.append(time)
        group_places.append([place for _, place in falling[time]])
    return groups


def _event(actions: Actions, clauses: Sequence[Clause], times: list[float], places: list[list[int]]) -> Event:
    """A value that is the same at all these times becomes a constant."""
    tables = {}
    for position, (clause, own) in enumerate(zip(clauses, np.transpose(places), strict=True)):
        values = {}
        for name, column in clause.values.items():
            table = column[own]
            if (table == table[0]).all():
                values[name] = ex.constant(table[0])
            else:
                values[name] = ex.given(("value", position, name), table.shape[1] if table.ndim > 1 else 0)
                tables[values[name]] = table
        actions.values = values
        clause.do(actions)
    return actions.event(np.array(times), tables)
