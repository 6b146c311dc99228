"""Today's events, which happen on today's spots and need no random numbers."""

from typing import NamedTuple

import numpy as np

from ..times import SAME_TIME
from .evaluator import Caller
from .interpreter import Holdings, Interpreter
from .program import NOBODY, REDEMPTION, TIME, Occurrence, Program, StepInputs


class Today(NamedTuple):
    """After today's events, for each row of the prices that they were given: (numbers, rows) of memory, and so on.

    `paid` is what they pay, by kind and before any discount for a lag. It includes what a contract pays at maturity, if
    that is today.
    """

    memory: np.ndarray
    runs: np.ndarray
    paid: dict[str, np.ndarray]

    @property
    def total(self) -> np.ndarray:
        return sum(self.paid.values(), np.zeros(len(self.runs)))


def today(program: Program, spots: np.ndarray, ex_dividend: np.ndarray, until: float = 0.0) -> Today:
    """The prices are (rows, assets), before and after any dividend of today. Events `until` later see them too."""
    interpreter = Interpreter(program, Caller())
    rows = len(spots)
    memory = np.repeat(np.array(program.memory)[:, None], rows, axis=1)
    holdings = interpreter.holdings(memory.copy())
    inputs = interpreter.inputs(0.0, ex_dividend.T, spots.T)
    paid: dict[str, np.ndarray] = {}

    def add(label: str, amounts: np.ndarray) -> None:
        paid[label] = paid.get(label, np.zeros(rows)) + amounts

    occurrences = [
        Occurrence(event, place)
        for event in program.events
        for place in range(np.searchsorted(event.times, until + SAME_TIME) if event.actions else 0)
    ]
    occurrences.sort(key=lambda each: each.event.times[each.place])
    if program.watch:  # over one step, on which nothing moves
        (level,) = interpreter.quantity(inputs)
        still = level, level, 0.0 * level, 0.5, 0.5, until, 0.0
        inputs |= dict(zip(StepInputs.of(program.watch.quantity.size), still, strict=True))
        for payment in interpreter.perform(Occurrence(program.watch.event, 0), inputs | {TIME: until}, holdings):
            add(*payment)
    for event, place in occurrences:
        for payment in interpreter.perform(
            Occurrence(event, place), inputs | {TIME: float(event.times[place])}, holdings
        ):
            add(*payment)
    interpreter.store(holdings, memory, inputs)
    if program.maturity:
        return Today(memory, np.broadcast_to(holdings.running, rows), paid)
    add(REDEMPTION, _last_offer(interpreter, holdings, spots, ex_dividend))
    return Today(memory, np.zeros(rows, bool), paid)


def _last_offer(interpreter: Interpreter, holdings: Holdings, spots: np.ndarray, ex_dividend: np.ndarray) -> np.ndarray:
    """At maturity it sees the prices after a dividend. An American contract may also be exercised just before."""
    program = interpreter.program
    amounts = []
    if (offer := program.offer_at(0.0)) is None:
        return np.zeros(len(spots))
    may_be_early = program.is_american and program.exercised_by != NOBODY
    for seen in (ex_dividend, spots) if may_be_early else (ex_dividend,):
        offered, _ = interpreter.offered(offer, interpreter.inputs(0.0, ex_dividend.T, seen.T), holdings)
        amounts.append(np.broadcast_to(program.sign * offered, len(spots)))
    return program.sign * np.max(amounts, axis=0, initial=-np.inf if program.must_take_last_offer else 0.0)
