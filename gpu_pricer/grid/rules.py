"""What a contract does at one time, at any prices. Amounts are in that time's money, and in the exerciser's sign."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..contracts.features import not_finite
from ..contracts.functions import amounts_of
from ..contracts.payoffs import Payoff
from ..errors import InputError
from ..models.dividends import ex_dividend
from ..programs import program as p
from ..programs.evaluator import Caller
from ..programs.expressions import Expr
from ..programs.interpreter import Holdings, Interpreter
from ..programs.operations import Value
from ..programs.program import NOBODY, Occurrence, StepInputs
from .factors import Factors, Moment
from .lattice import Lattice

NO_OFFER = -1e30
MOST_MEMORIES = 256
TOO_MANY_MEMORIES = (
    f"method grid takes barriers, notes and scripts whose state has at most {MOST_MEMORIES} values, but this one's "
    "follows the path. Use method regression"
)
POINTS_TO_FIND_MEMORIES = {1: 2048, 2: 64}
# Looking at a barrier only at the ends of steps equals watching it always, if it is moved inwards by this many of a
# step's deviations (Broadie, Glasserman and Kou, 1997).
BARRIER_SHIFT = 0.5826
SLOPE_BUMP = 1e-4  # of a step's deviation


class Outcome(NamedTuple):
    """Of some paths. `successor` is the number of each one's next memory, or -1 where the contract ends."""

    paid: np.ndarray
    successor: np.ndarray
    offer: np.ndarray


class Rules(ABC):
    """The memories that a contract can have at a time are numbered."""

    todays_memory = 0
    may_jump = True  # what it offers, as a function of the prices

    def memories_before(self, time: float) -> int:
        return 1

    def acts_at(self, time: float) -> bool:
        """Whether anything happens then, exercise aside."""
        return False

    @abstractmethod
    def outcome(self, moment: Moment, prices: np.ndarray, memories: np.ndarray) -> Outcome:
        """At (assets, paths) prices before any dividend, and with the number of each path's memory."""


def rules_of(factors: Factors) -> Rules:
    """An InputError if the contract remembers too much."""
    if factors.pay is None:
        return _Events(factors)
    return _Payoff(factors.pay, may_jump=not isinstance(factors.terms.payoff, Payoff))


class _Payoff(Rules):
    def __init__(self, pay: Callable[[np.ndarray], np.ndarray], may_jump: bool) -> None:
        self._pay = pay
        self.may_jump = may_jump

    def outcome(self, moment: Moment, prices: np.ndarray, memories: np.ndarray) -> Outcome:
        amounts = amounts_of(Caller(), self._pay, prices.T)
        if not np.isfinite(amounts).all():
            raise not_finite(self._pay, prices[:, np.argmin(np.isfinite(amounts))], moment.time)
        return Outcome(np.zeros(len(amounts)), memories, np.maximum(amounts, 0))


class _Events(Rules):
    """A program whose variables take few values. Those are found by running its events on a lattice, date by date."""

    def __init__(self, factors: Factors) -> None:
        self._program = program = factors.terms.program
        self._interpreter = Interpreter(program, Caller())
        self._occurrences = {time: each for time, each in program.occurrences() if time and each.event.actions}
        self._key_weights = np.sqrt(np.arange(2.0, 2 + len(program.memory)) + math.pi)[:, None]
        self._times = np.union1d(program.action_times, program.maturity)
        today = factors.terms.today(factors.model).memory
        self._memories = [today]  # before each of those times
        self._find_memories(factors)
        self.todays_memory = int(np.argmin(abs(self._keys(self._memories[0]) - self._keys(today))))

    def _find_memories(self, factors: Factors) -> None:
        """A watch may act at any moment, so what it leads to is counted before each time as well as after it."""
        lattice = Lattice(factors, POINTS_TO_FIND_MEMORIES[factors.count])
        for moment in factors.moments(self._times):
            if moment.time not in self._times:
                continue
            if self._program.watch:
                self._memories[-1] = self._distinct(self._memories[-1], self._reached(moment, lattice, None))
            if moment.time < self._program.maturity:
                reached = self._reached(moment, lattice, self._occurrences[moment.time])
                self._memories.append(self._distinct(reached if reached.shape[1] else self._memories[-1]))

    def _reached(self, moment: Moment, lattice: Lattice, occurrence: Occurrence | None) -> np.ndarray:
        """The memories of the paths that still run, from each point with each of the last memories."""
        before = self._memories[-1]
        memory = np.repeat(before, lattice.size, axis=1)
        prices = np.tile(lattice.prices(moment.centre), before.shape[1])
        _, holdings, inputs = self._performed(moment, occurrence, prices, memory)
        self._interpreter.store(holdings, memory, inputs)
        memory = memory[:, np.broadcast_to(holdings.running, memory.shape[1])]
        # Values that one point alone reaches are samples of a continuum, but for a few at the lattice's edges.
        if (np.unique(self._keys(memory), return_counts=True)[1] == 1).sum() > 2 * before.shape[1]:
            raise InputError(TOO_MANY_MEMORIES)
        return memory

    def _distinct(self, *memories: np.ndarray) -> np.ndarray:
        joined = np.hstack(memories)
        _, firsts = np.unique(self._keys(joined), return_index=True)
        if len(firsts) > MOST_MEMORIES:
            raise InputError(TOO_MANY_MEMORIES)
        return joined[:, firsts]

    def _keys(self, memory: np.ndarray) -> np.ndarray:
        """One number for each column, by which the memories are sorted."""
        return (self._key_weights * memory).sum(axis=0)

    def memories_before(self, time: float) -> int:
        return self._memories[np.searchsorted(self._times, time)].shape[1]

    def acts_at(self, time: float) -> bool:
        return time in self._times or self._program.watch is not None

    def outcome(self, moment: Moment, prices: np.ndarray, memories: np.ndarray) -> Outcome:
        program = self._program
        memory = self._memories[np.searchsorted(self._times, moment.time)].take(memories, axis=1)
        paid, holdings, inputs = self._performed(moment, self._occurrences.get(moment.time), prices, memory)
        offer = np.full(len(memories), NO_OFFER)
        worth = program.sign * moment.worth
        is_last = moment.time == program.maturity
        may_exercise = is_last or (moment.may_exercise and program.exercised_by != NOBODY)
        if may_exercise and (occurrence := program.offer_at(moment.time)):
            amounts, stands = self._interpreter.offered(occurrence, inputs, holdings)
            if is_last and program.must_take_last_offer:
                paid = paid + amounts
            else:
                offer[:] = np.where(stands, worth * amounts, NO_OFFER)
        successor = np.zeros(len(memories), int) if is_last else self._numbers(moment.time, holdings, memory, inputs)
        return Outcome(worth * paid, np.where(holdings.running, successor, -1), offer)

    def _numbers(self, time: float, holdings: Holdings, memory: np.ndarray, inputs: dict[Expr, Value]) -> np.ndarray:
        """A memory that was not found is reached from less than a cell, or from far out. The nearest stands in."""
        keys = self._keys(self._memories[np.searchsorted(self._times, time, "right")])
        after = np.empty_like(memory)
        self._interpreter.store(holdings, after, inputs)
        return np.searchsorted((keys[1:] + keys[:-1]) / 2, self._keys(after))

    def _performed(
        self, moment: Moment, occurrence: Occurrence | None, prices: np.ndarray, memory: np.ndarray
    ) -> tuple[np.ndarray, Holdings, dict[Expr, Value]]:
        """What any watch and any event pay, the holdings after them, and their inputs."""
        interpreter = self._interpreter
        watch = self._program.watch
        drop = moment.drop
        after = prices if drop is None else ex_dividend(np, prices.T, drop.kept, drop.cash).T
        holdings = interpreter.holdings(memory.copy())
        inputs = interpreter.inputs(moment.time, after, prices)
        payments = []
        if watch:
            seen = interpreter.inputs(moment.time, prices, prices) | self._shifted_step(moment, prices)
            payments += interpreter.perform(Occurrence(watch.event, 0), seen, holdings)
        if occurrence:
            payments += interpreter.perform(occurrence, inputs, holdings)
        return sum((each.amounts for each in payments), np.zeros(prices.shape[1])), holdings, inputs

    def _shifted_step(self, moment: Moment, prices: np.ndarray) -> dict[Expr, Value]:
        """A step with both ends at these prices, whose bridge reaches just as far as a barrier should be shifted."""
        assert self._program.watch is not None

        def level(seen: np.ndarray) -> np.ndarray:
            return self._interpreter.quantity({p.prices(len(seen)): seen})[0]

        variances, directions = np.linalg.eigh(moment.step.covariance)
        bumps = np.exp(SLOPE_BUMP * directions * np.sqrt(np.maximum(variances, 0))).T
        now = level(prices)
        variance = sum(((level(prices * bump[:, None]) - now) / SLOPE_BUMP) ** 2 for bump in bumps)
        uniform = math.exp(-2 * BARRIER_SHIFT**2)
        step = now, now, variance, uniform, uniform, moment.step.years, 0.0
        return dict(zip(StepInputs.of(self._program.watch.quantity.size), step, strict=True))
