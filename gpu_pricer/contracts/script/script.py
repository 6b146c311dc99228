"""A contract of your own, as dated events."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...common import checks
from ...errors import InputError
from ...models.base import Model
from ...programs import expressions as ex
from ...programs.actions import Actions
from ...programs.expressions import Expr
from ...programs.program import HOLDER, ISSUER, NOBODY, Program, Variable
from ...programs.timeline import Clause, distinct, program_of
from ..recognition import plain_payoff
from ..terms import Contract, Terms
from . import syntax
from .event import Event, by_name, in_order, numbers, wrong_length
from .names import NameCheck, names_in
from .syntax import Source
from .translation import Translation

MOST_EVENTS = 2000
MOST_CHARACTERS = 500_000  # of all events
MOST_DATES = 200_000  # of all events
MOST_STATE = 256  # numbers
MOST_PAYING_DATES = 64  # that the engine stops at, besides those of exercise. Events happen on the others all the same


@dataclass(frozen=True, kw_only=True)
class Script(Contract):
    """A contract of your own, as dated events in a small subset of Python. The text is read, and never executed.

    It has assignments, `if`, arithmetic, comparisons, `and`, `or`, `not`, and `min`, `max`, `sum`, `mean`, `sorted`,
    `abs`, `exp`, `log` and `sqrt`. `S` is the prices, with `S[0]` or `S["ABC"]` for one, and `t` the time in years.
    `pay(x)` pays the holder, and `stop()` ends the contract. With `exercise(x)` the holder may end it for x, and with
    `redeem(x)` the issuer may.

    Args:
        events: Dicts of `dates`, a list or a `Schedule`; `do`, the text; and any `values`, which are lists by name with
            an entry for each date. Events of one date happen in their order, and past ones are dropped.
        parameters: Numbers and lists by name.
        state: The same for what lasts from event to event, as of this morning.

    Example:
        >>> event = {"dates": [1], "do": "if S[0] > 100: pay(min(S[0] - 100, cap))"}
        >>> capped = gp.Script(parameters={"cap": 10}, events=[event])
        >>> round(gp.price(capped, gp.BlackScholes(spot=100, rate=0.05, vol=0.2), seed=1).price, 1)
        4.4
    """

    events: Any
    parameters: Any = field(default_factory=dict)
    state: Any = field(default_factory=dict)

    def __post_init__(self) -> None:
        given = [self.events] if isinstance(self.events, Mapping) else self.events
        if not checks.is_list(given):
            raise InputError(f"events must be a list of tables, each with dates and do, not {checks.show(given)}")
        checks.count("the number of events", len(given), 1, MOST_EVENTS)
        events = tuple(Event.checked(_name(place), event) for place, event in enumerate(given))
        checks.count("the number of characters in all events", sum(len(each.do) for each in events), 0, MOST_CHARACTERS)
        checks.settle(self, events=events)
        for table in ("parameters", "state"):
            named = by_name(table, getattr(self, table))
            checks.settle(self, **{table: {name: numbers(f"in {table}, {name}", each) for name, each in named.items()}})
        size = sum(1 if isinstance(each, float) else len(each) for each in self.state.values())
        checks.count("the count of numbers in state", size, 0, MOST_STATE)
        self._check_the_text()

    def __hash__(self) -> int:
        return hash(tuple(event.do for event in self.events))

    def sources(self) -> list[Source]:
        return [syntax.parsed(_name(place), event.do) for place, event in enumerate(self.events)]

    def _check_the_text(self) -> None:
        sources = self.sources()
        set_anywhere = {name.id for source in sources for name in names_in(source.body, ast.Store)}
        for source, event in zip(sources, self.events, strict=True):
            if twice := sorted(
                self.parameters.keys() & self.state or event.values.keys() & {*self.parameters, *self.state}
            ):
                raise InputError(f"{twice[0]} is given twice among parameters, state and {source.event}'s values")
            for name, column in event.values.items():
                if isinstance(event.dates, tuple) and len(column) != len(event.dates):
                    raise wrong_length(source.event, name, column, len(event.dates))
            constants = dict.fromkeys(self.parameters, "a parameter") | dict.fromkeys(event.values, "one of the values")
            NameCheck(source, constants, self.state, set_anywhere).run()
        if _exercised_by(sources) == NOBODY and not any(source.calls("pay") for source in sources):
            checks.doubt("the script never pays: it has no pay, exercise or redeem, so it is worth 0")

    def terms(self, model: Model) -> Terms:
        sources = self.sources()
        assets = len(model.spot)
        party = _exercised_by(sources)
        parameters = {name: ex.constant(in_order(name, value, model)) for name, value in self.parameters.items()}
        variables = [
            Variable(name, in_order(name, value, model), f"state's {name}") for name, value in self.state.items()
        ]
        clauses: list[Clause] = []
        count = 0
        for source, event in zip(sources, self.events, strict=True):
            dates = event.dates_under(source.event, model)
            count = checks.count("the number of dates of all events", count + len(dates.years), 1, MOST_DATES)
            do = partial(self._translate, source, parameters, model)
            clauses.append(Clause(dates, do, event.values_under(source.event, dates, model), source.steps))
        last = max(clauses, key=lambda clause: clause.dates.years[-1]).dates
        if last.years[-1] < 0:
            raise InputError(
                f"the last event is on {last.known[-1]}, before the valuation_date {model.valuation_date}: "
                "the contract has expired"
            )
        program = program_of(assets, variables, clauses, _dates_to_stop_at(clauses, sources), party)
        if any(source.calls("pay") for source in sources) or party != NOBODY:
            _doubt_if_nothing_is_paid(program)
        return Terms(program, plain_payoff(program))

    def _translate(self, source: Source, parameters: dict[str, Expr], model: Model, actions: Actions) -> None:
        Translation(source, parameters, list(self.state), model.names, actions).block(source.body)


def _name(place: int) -> str:
    return f"event {place + 1}"


def _exercised_by(sources: list[Source]) -> str:
    exercise, redeem = (
        next((source.place(call) for source in sources for call in source.calls(action)), None)
        for action in ("exercise", "redeem")
    )
    if exercise and redeem:
        raise InputError(
            f"the script has both exercise ({exercise}) and redeem ({redeem}). That is a game of holder against "
            "issuer, which needs a policy for each, and whose bracket would be no bound; keep one of them"
        )
    return HOLDER if exercise else ISSUER if redeem else NOBODY


def _dates_to_stop_at(clauses: list[Clause], sources: list[Source]) -> np.ndarray:
    """Those of exercise, the last, and those of the events that pay most seldom. A learned control steps by them."""
    dates, paying = [np.array([max(clause.dates.years[-1] for clause in clauses)])], []
    for clause, source in zip(clauses, sources, strict=True):
        if source.calls("exercise") or source.calls("redeem"):
            dates.append(clause.dates.years[clause.dates.years >= 0])
        elif source.calls("pay"):
            paying.append(clause.dates.years[clause.dates.years > 0])
    checks.count("the number of exercise dates", len(distinct(np.concatenate(dates))), 1, checks.MAX_DATES + 1)
    for years in sorted(paying, key=len):
        if len(distinct(np.concatenate([*dates, years]))) <= MOST_PAYING_DATES:
            dates.append(years)
    return np.concatenate(dates)


def _doubt_if_nothing_is_paid(program: Program) -> None:
    offers = [event.offer for event in program.events if event.offer and event.offer.allowed is not ex.FALSE]
    if not offers and not program.has_payments:
        checks.doubt("the script never pays: each pay, exercise or redeem is past, is of 0 or cannot be reached")
