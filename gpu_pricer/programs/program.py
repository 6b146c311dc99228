"""A contract as dated events over typed state. Times are years from today, and amounts are paid to the holder."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..times import SAME_TIME
from .expressions import FALSE, Expr, constant, given, nodes, replaced

HOLDER, ISSUER, NOBODY = PARTIES = ("holder", "issuer", "nobody")  # who may exercise before maturity
CALL, REDEMPTION = "call", "redemption"  # the labels of payments with which a contract ends
TIME = given("time")


def prices(assets: int) -> Expr:
    """After any dividend of that time, as events see them."""
    return given("prices", assets)


def prices_before_dividend(assets: int) -> Expr:
    """As exercise sees them."""
    return given("prices before a dividend", assets)


class Variable(NamedTuple):
    """What lasts from event to event: a number, or a vector. `start` is as of this morning.

    Here and below, `source` names a user's text or function, a fault in which could make the value NaN.
    """

    name: str
    start: float | tuple[float, ...]
    source: str | None = None

    @property
    def size(self) -> int:
        return len(self.start) if isinstance(self.start, tuple) else 0

    @property
    def expr(self) -> Expr:
        return given(("variable", self.name), self.size)


class Payment(NamedTuple):
    """An amount that is paid where the condition holds. `label` says what kind it is."""

    amount: Expr
    condition: Expr
    label: str
    source: str | None


class Check(NamedTuple):
    """A value that must be finite where the condition holds."""

    value: Expr
    condition: Expr
    source: str


class Offer(NamedTuple):
    """Where it is `allowed`, the contract may be ended for an amount. Both read the state after the event."""

    amount: Expr
    allowed: Expr
    source: str | None


@dataclass(frozen=True, eq=False)
class Event:
    """All that happens at any one of its `times`. Its formulas are of the state before it, but for the offer's.

    `values` gives some inputs a number, or a vector, for each time.
    """

    times: np.ndarray
    values: Mapping[Expr, np.ndarray] = field(default_factory=dict)
    updates: Mapping[Variable, Expr] = field(default_factory=dict)
    payments: tuple[Payment, ...] = ()
    ends: Expr = FALSE
    checks: tuple[Check, ...] = ()
    offer: Offer | None = None

    @cached_property
    def actions(self) -> list[Expr]:
        """The formulas of what happens whether or not anyone exercises. It is empty if nothing does."""
        payments = [expr for each in self.payments for expr in (each.amount, each.condition)]
        checks = [expr for each in self.checks for expr in (each.value, each.condition)]
        return [*self.updates.values(), *payments, *checks, *([] if self.ends is FALSE else [self.ends])]

    @property
    def offered(self) -> list[Expr]:
        """The formulas of any offer."""
        return [self.offer.amount, self.offer.allowed] if self.offer else []

    @property
    def formulas(self) -> list[Expr]:
        return [*self.actions, *self.offered]

    def is_like(self, other: "Event") -> bool:
        """Whether it does the same at the same times."""
        tables = ((table, other.values.get(name, ())) for name, table in self.values.items())
        does_the_same = self.formulas == other.formulas and list(self.updates) == list(other.updates)
        return does_the_same and all(np.array_equal(*pair) for pair in ((self.times, other.times), *tables))

    def as_at(self, index: int, formulas: list[Expr]) -> list[Expr]:
        """With the time and the values of one occurrence as constants."""
        known = {value: constant(table[index]) for value, table in self.values.items()}
        return replaced(formulas, (known | {TIME: constant(self.times[index])}).get)


class Occurrence(NamedTuple):
    """An event at the time in one `place` of its times."""

    event: Event
    place: int


class StepInputs(NamedTuple):
    """What the engine knows of a watched quantity over one time step."""

    before: Expr
    after: Expr
    variance: Expr  # of its change
    uniform_below: Expr  # random numbers between 0 and 1, which are independent of each other and of the prices
    uniform_above: Expr
    years: Expr
    interest: Expr  # the logarithm of what money grows by

    def uniform(self, side: int) -> Expr:
        return self.uniform_above if side > 0 else self.uniform_below

    @staticmethod
    def of(size: int) -> "StepInputs":
        names = StepInputs._fields
        return StepInputs(*(given(("step", name), 0 if name in ("years", "interest") else size) for name in names))


class Watch(NamedTuple):
    """Continuous monitoring: an `event` that ends every time step, and sees the `StepInputs` of a `quantity`.

    That is a formula of the prices: a number, or a vector with an entry for each asset that depends on its price alone.
    The event `is_exact` if shorter steps would not change its law, once paths also stop at the times `stops`.
    It reads the extremes on some `sides`, which are -1 and 1. With both, the `corridor` is how far apart they must be
    to both matter. The `crossings` are formulas of the prices that jump at the levels which it watches.
    """

    quantity: Expr
    event: Event
    is_exact: bool
    steps_a_year: int
    stops: tuple[float, ...]
    sides: tuple[int, ...]
    corridor: float
    crossings: tuple[Expr, ...]


class Settlement(NamedTuple):
    """What is due at one of the times `fixed` is `paid` later. The spread is added to the rate that discounts it."""

    fixed: tuple[float, ...] = (0.0,)
    paid: tuple[float, ...] = (0.0,)
    credit_spread: float = 0.0

    def paid_at(self, times: np.ndarray) -> np.ndarray:
        return times + np.interp(times, self.fixed, np.subtract(self.paid, self.fixed))


@dataclass(frozen=True, eq=False)
class Program:
    """No two `events` share a time, and none is past.

    `dates` are the times at which the engine looks at the whole state: all that have an offer, the maturity, and any
    others that suit the contract. Of an American contract they are the ends of its window, in all of which its first
    offer stands. With `must_take_last_offer`, the offer at maturity is what a contract that still runs pays, whatever
    its sign. `calendar_dates` names times in messages.
    """

    assets: int
    variables: tuple[Variable, ...]
    events: tuple[Event, ...]
    dates: np.ndarray
    exercised_by: str = HOLDER
    is_american: bool = False
    must_take_last_offer: bool = False
    watch: Watch | None = None
    settlement: Settlement = field(default_factory=Settlement)
    calendar_dates: Mapping[float, str] = field(default_factory=dict)

    @property
    def maturity(self) -> float:
        return float(self.dates[-1])

    @property
    def sign(self) -> int:
        """What the holder's amounts are multiplied by, to be those of whoever exercises."""
        return -1 if self.exercised_by == ISSUER else 1

    @cached_property
    def memory(self) -> tuple[float, ...]:
        """The numbers of all variables, this morning."""
        return tuple(number for variable in self.variables for number in np.atleast_1d(variable.start).tolist())

    @property
    def all_events(self) -> tuple[Event, ...]:
        return (*self.events, self.watch.event) if self.watch else self.events

    @cached_property
    def is_readable(self) -> bool:
        """Whether it is free of Python functions that could not be traced."""
        formulas = [expr for event in self.all_events for expr in event.formulas]
        return all(node.op != "call" for node in nodes([*formulas, *([self.watch.quantity] if self.watch else [])]))

    @cached_property
    def can_end(self) -> bool:
        """By itself, with no exercise."""
        return any(event.ends is not FALSE for event in self.all_events)

    @cached_property
    def has_payments(self) -> bool:
        return any(event.payments for event in self.all_events)

    def occurrences(self) -> Iterator[tuple[float, Occurrence]]:
        for event in self.events:
            for place, time in enumerate(event.times.tolist()):
                yield time, Occurrence(event, place)

    @cached_property
    def action_times(self) -> np.ndarray:
        """The times after today at which something happens, exercise aside."""
        times = np.concatenate([[], *(event.times for event in self.events if event.actions)])
        return np.sort(times[times > 0])

    @cached_property
    def _offers(self) -> tuple[np.ndarray, list[Occurrence]]:
        found = sorted((pair for pair in self.occurrences() if pair[1].event.offer), key=lambda pair: pair[0])
        return np.array([time for time, _ in found]), [occurrence for _, occurrence in found]

    @property
    def first_offer(self) -> Occurrence | None:
        return next(iter(self._offers[1]), None)

    def offer_at(self, time: float) -> Occurrence | None:
        times, occurrences = self._offers
        place = int(np.searchsorted(times, time - SAME_TIME))
        if place < len(times) and times[place] <= time + SAME_TIME:
            return occurrences[place]
        return occurrences[0] if self.is_american and place else None

    @property
    def has_one_offer(self) -> bool:
        """Whether every date before maturity offers the same and pays nothing, so that fewer can stand in for them."""
        events = [event for event in self.events if event.offer and event.times[0] < self.maturity]
        has_values = any(node in event.values for event in events for node in nodes(event.offered))
        return len({event.offer for event in events}) == 1 and not (has_values or any(each.payments for each in events))

    def is_like(self, other: "Program") -> bool:
        """Whether it is the same contract, as far as its formulas show."""

        def outline(program: Program) -> tuple[object, ...]:
            exercise = program.exercised_by, program.is_american, program.must_take_last_offer
            watch = program.watch and (program.watch.quantity, program.watch[2:])
            return program.variables, program.dates.tolist(), exercise, program.settlement, watch, len(program.events)

        return outline(self) == outline(other) and all(map(Event.is_like, self.all_events, other.all_events))

    def when(self, time: float) -> str:
        """As a message says it."""
        return f"on {self.calendar_dates[time]}" if time in self.calendar_dates else f"at t = {time:g}"
