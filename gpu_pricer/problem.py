"""An option under a model on a backend: all that methods and estimators see of them.

Dates are numbered from 0, which is t = 0 whether or not it allows exercise. Amounts are in units of `unit`.
A problem with `seeds` is a pack: it runs one repetition for each seed, side by side in every array, so that they share
their kernel launches.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from . import checks, controls, work
from .backends.interface import Backend
from .backends.specs import LINEAR, MAXIMUM, NEVER, Array, FusedProblem, Noise, Purpose, Stream
from .budget import Budget
from .contracts.date_grid import DateGrid, date_grid
from .contracts.features import Features, Observation, features_of, pay
from .contracts.path_features import PathFeatures
from .contracts.path_state import RUNNING, Ledger, PathState
from .contracts.payoffs import Payoff
from .contracts.terms import Contract, Terms, discounts
from .controls import probing
from .controls.base import Control
from .errors import InputError
from .models.base import Model
from .models.dynamics import Steps
from .models.heston import Heston
from .programs import reading
from .programs.program import NOBODY
from .progress import Progress

LEAST_PREMIUM = 1e-6  # a payoff must pass a proven floor by this share of its size, which is more than rounding
MOST_ANCHORS = 64  # monitoring times up to this many are all among the dates that stand in for an option's


def terms_of(option: Contract, model: Model) -> Terms:
    if not isinstance(option, Contract):
        raise InputError(f"option must be a gp.Bermudan, gp.American, gp.Note or the like, not {checks.show(option)}")
    if not isinstance(model, Model):
        raise InputError(f"model must be a gp.BlackScholes, gp.Heston or gp.Diffusion, not {checks.show(model)}")
    terms, largest = option.terms(model), max(map(abs, model.spot))
    if isinstance(terms.payoff, Payoff) and abs(terms.payoff.strike) > checks.MAX_SPOT_RATIO * largest > 0:
        raise InputError(f"strike is over {checks.MAX_SPOT_RATIO:g} times the largest spot, which is {largest:g}")
    return terms


class Problem:
    """`sign` is -1 where the issuer exercises. All values are then the issuer's, which are the negated holder's."""

    def __init__(
        self,
        option: Contract,
        model: Model,
        backend: Backend,
        budget: Budget | None = None,
        seeds: Sequence[int] = (),
        *,
        terms: Terms | None = None,
        grid: DateGrid | None = None,
    ) -> None:
        self.option, self.model, self.backend, self.budget = option, model, backend, budget or Budget()
        self.terms, self.seeds, self.repetitions = terms or terms_of(option, model), seeds, max(len(seeds), 1)
        if not self.terms.maturity:
            raise InputError("the option is on its last day, so there is no policy to train; gp.price gives its payoff")
        self.program = program = self.terms.program
        self.grid, self.sign = grid or self._grid(None), program.sign
        self.times, self.last = self.grid.times, len(self.grid.times) - 1
        self.exercise_now = program.exercised_by != NOBODY and program.offer_at(0.0) is not None
        self.allowed = np.ones(len(self.times), bool)  # the dates on which policies that are trained here may exercise
        self.discounts = discounts(program, model, self.times)
        self.rate_now = float(model.rates.at(0)) + program.settlement.credit_spread
        self.path: PathState | None = None
        self.least_value = 0.0  # that holding can have
        self.paid_today = 0.0  # by today's events: its worth to the holder, in the user's money
        if self.terms.payoff is None:
            self._bind_path()
        else:
            self.dynamics = model.dynamics(self.times, backend)
            self.host_start = self.dynamics.start
        self.unit, self.rows = self.dynamics.unit, len(self.host_start)
        self.clock = backend.asarray([self.times, self.discounts], np.float64)
        self.start, self._scatter = backend.asarray(self.host_start[:, None]), None
        self._bridges = self.path and self.path.bridges
        steps_a_year = np.maximum(getattr(model, "steps", 0), self._bridges.steps_a_year() if self._bridges else 0)
        self._set_steps(np.maximum(np.ceil(np.diff(self.dynamics.grid) * steps_a_year - 1e-9), 1))

    def _bind_path(self) -> None:
        """Paths start once today's events have happened."""
        program, today = self.program, self.terms.today(self.model)
        stops = [*program.action_times.tolist(), program.maturity, *(program.watch.stops if program.watch else ())]
        self.dynamics = self.model.dynamics(self.times, self.backend, stops)
        self.path = PathState(program, self.dynamics)
        self.host_start = np.concatenate([self.dynamics.start, today.memory[:, 0], [today.runs[0], 0]])
        self.least_value = -np.inf if reading.can_be_negative(program) else 0.0
        self.paid_today = float(today.total[0]) * self.path.worth(0.0) * self.sign * self.dynamics.unit

    def _grid(self, count: int | None) -> DateGrid:
        anchors = self.model.turning_points(self.terms.maturity)
        if len(self.program.action_times) <= MOST_ANCHORS:
            anchors += self.program.action_times.tolist()
        return date_grid(self.terms, count if self.terms.is_american or self.program.has_one_offer else None, anchors)

    def _set_steps(self, of_intervals: np.ndarray) -> None:
        self._first_steps = [0, *np.cumsum(of_intervals).astype(int).tolist()]
        self.steps = checks.count("the number of time steps", self._first_steps[-1], 1, checks.MAX_STEPS)
        bridges = len(self.program.watch.sides) if self.program.watch else 0
        self.noise_steps = self.steps * (1 + bridges)  # the steps' own normals come first

    def on_longer_steps(self, shocks: Array) -> Array:
        """The normals that drive the same paths on half as many time steps."""
        merged = (shocks[::2] + shocks[1::2]) * math.sqrt(0.5)
        if self._bridges:
            self._bridges.couple(shocks, merged)
        return merged

    def with_halved_steps(self) -> "Problem":
        finer = copy.copy(self)
        finer._set_steps(2 * np.diff(self._first_steps))
        return finer

    def with_control(self, control: Control) -> "Problem":
        other = copy.copy(self)
        other.control = control
        return other

    def allowing(self, dates: np.ndarray) -> "Problem":
        """With exercise on the marked dates alone. Only regression can train a policy for that."""
        other = self.with_control(self.control)
        other.allowed = dates
        return other

    def scattered(self, years: float) -> "Problem":
        """With training paths that start as widely spread as the state is after that time. It must be log-normal."""
        other, loadings, vol = (
            self.with_control(self.control),
            self.dynamics.shock_loadings,
            self.dynamics.coefficients_now.vol,
        )
        other._scatter = self.backend.asarray(
            np.sqrt(years) * (np.diag(vol) if loadings is None else vol[:, None] * loadings)
        )
        return other

    def on_dates(self, count: int) -> "Problem":
        """On about that many dates, which stand in for the option's own."""
        return Problem(self.option, self.model, self.backend, self.budget, terms=self.terms, grid=self._grid(count))

    def without_early_exercise(self) -> "Problem | None":
        """On maturity alone, if earlier exercise is proven never to pay (Merton, 1973) and no formula knows that.

        A call on a convex underlying gains by waiting while rates are at least 0 and nothing pays a dividend.
        """
        payoff, model = self.terms.payoff, self.model
        if not (isinstance(payoff, Payoff) and isinstance(model, Heston) and self.control.is_absent and self.last > 1):
            return None
        is_convex_call = payoff.sign > 0 and payoff.strike >= 0 and payoff.shape in (MAXIMUM, LINEAR)
        pays = model.drops or any(each.yields.values.any() for each in model.parameters)
        if not is_convex_call or pays or model.rates.values.min() < 0:
            return None
        return Problem(
            self.option, model, self.backend, self.budget, terms=self.terms, grid=DateGrid(self.times[[0, -1]])
        )

    def under(self, model: Model) -> "Problem":
        """On the same dates and time steps, under a model whose vols or rate differ."""
        other = Problem(self.option, model, self.backend, self.budget, terms=self.terms, grid=self.grid)
        other._set_steps(np.diff(self._first_steps))
        return other

    @property
    def progress(self) -> Progress:
        return self.budget.progress

    @cached_property
    def features(self) -> Features:
        if self.terms.payoff is not None:
            return features_of(self.terms.payoff, self.dynamics)
        assert self.path is not None
        return PathFeatures(self.path, self.dynamics, self.discounts, self.least_value)

    @cached_property
    def control(self) -> Control:
        return controls.by_formula(self.terms.payoff, self.dynamics) or self.no_control

    @property
    def no_control(self) -> Control:
        return Control(self.dynamics, self.least_value)

    @cached_property
    def ceilings(self) -> np.ndarray:
        """The most that holding can be worth at each date, where the payoff has a cap; else NEVER."""
        ceilings = np.full(self.last + 1, NEVER)
        if self.program.is_readable:
            cap = reading.cap(self.program)
        else:
            cap = None if self.least_value else probing.cap(self._sampled_payoffs() * self.unit)
        if cap is not None:
            latest = np.maximum.accumulate(self.discounts[:0:-1])[::-1]
            ceilings[:-1] = cap / self.unit * latest / self.discounts[:-1]
        return ceilings

    def _sampled_payoffs(self) -> np.ndarray:
        """At all dates after t = 0, or at maturity alone if the payoff is the same on each."""
        states = enumerate(self.simulate(Stream.of(0, Purpose.PILOT, 6), 0, probing.paths(self.rows)), 1)
        payoffs = [self.observe(date, state).payoff for date, state in states if self.path or date == self.last]
        return self.backend.to_host(self.backend.xp.concatenate(payoffs))

    @property
    def has_exact_steps(self) -> bool:
        return self.dynamics.exact and (self.program.watch is None or self.program.watch.is_exact)

    @cached_property
    def immediate(self) -> float:
        """What exercise at t = 0 pays, in the user's money; -inf if it is not allowed."""
        return float(self.pay_now(np.array([self.model.spot]))[0]) if self.exercise_now else -np.inf

    @property
    def is_certain(self) -> bool:
        """Whether every path gives the same controlled value, so that a spread of 0 is no accident."""
        return self.dynamics.move == 0 or (self.last == 1 and self.control.european_value is not None)

    @property
    def fused(self) -> FusedProblem | None:
        """Set where the kernels know the model, the payoff and the baseline, so that one can take a whole path."""
        lognormal, payoff, formula = self.dynamics.lognormal, self.features.terms, self.control.formula
        if lognormal is None or payoff is None or formula is None:
            return None
        return FusedProblem(lognormal, payoff, formula, self.clock)

    @property
    def least_premium(self) -> float:
        """The share of its size by which a payoff must pass the baseline, or else exercise is proven wrong."""
        return LEAST_PREMIUM if self.control.is_floor else -NEVER

    @property
    def active_features(self) -> tuple[bool, ...]:
        return self.features.active(has_baseline=not self.control.is_absent)

    def path_work(self, fused: bool = False) -> float:
        """The work of simulating and observing one whole path."""
        per_date = (work.FUSED_DATE if fused else work.STEPWISE_DATE) + self.features.work + self.control.work_per_step
        per_step = self.dynamics.step_work + (work.BRIDGE_PER_ASSET * self.program.assets if self.program.watch else 0)
        return work.PATH_START + self.steps * per_step + self.last * per_date

    def _intervals_to(self, date: int) -> Iterator[Steps]:
        """From the date before: the time steps of each interval of the dynamics' grid."""
        for interval in range(*self.dynamics.places[date - 1 : date + 1]):
            numbers = range(*self._first_steps[interval : interval + 2])
            yield Steps(interval, numbers, *self.dynamics.grid[interval : interval + 2].tolist())

    def advance(self, date: int, state: Array, noise: Noise, ids: Array, ledger: Ledger | None = None) -> Array:
        """Move states from the date before to `date`."""
        if self.path:
            return self.path.advance(state, self._intervals_to(date), noise, ids, self.steps, ledger)
        for steps in self._intervals_to(date):
            state = self.dynamics.advance(steps, self.dynamics.ex_dividend(steps.interval, state), noise, ids)
        return state

    def normals_to(self, date: int, noise: Noise, ids: Array) -> Array:
        """The standard normals of the whole move from the date before."""
        total, years = None, self.times[date] - self.times[date - 1]
        for steps in self._intervals_to(date):
            own = self.backend.normals(noise, steps.numbers[0], ids, self.dynamics.factors)
            for step in steps.numbers[1:]:
                own += self.backend.normals(noise, step, ids, self.dynamics.factors)
            own *= float(np.sqrt(steps.length / years))
            total = own if total is None else total + own
        return total

    def advance_carrying(
        self, date: int, state: Array, carried: Array, noise: Noise, ids: Array
    ) -> tuple[Array, Array]:
        """As `advance`, and add the control's increment to what the paths carry, which may be None."""
        after = self.advance(date, state, noise, ids)
        if not self.control.follows_path:
            return after, None
        increment = self.control.increment(date, state, after, partial(self.normals_to, date, noise, ids))
        if self.program.can_end:
            increment *= state[RUNNING]
        return after, increment if carried is None else carried + increment

    def streams(self, stream: Stream) -> list[Stream]:
        """Each repetition's stream of that purpose and level."""
        return [stream.reseeded(seed) for seed in self.seeds] or [stream]

    def repetition(self, total: int, columns: Array = None) -> Array:
        """Which repetition owns each of `total` columns, or each of some of them; None outside a pack."""
        if not self.seeds:
            return None
        return (self.backend.xp.arange(total) if columns is None else columns) // (total // self.repetitions)

    def noise(self, stream: Stream, first: int, count: int) -> Noise:
        """Pseudo-random normals that cover paths [first, first + count) of each repetition."""
        if not self.seeds:
            return self.backend.philox_noise(stream)
        shocks = self.backend.philox_shocks(self.streams(stream), first, count, self.noise_steps, self.dynamics.factors)
        return Noise(stream, shocks)

    def _starts(self, stream: Stream, first: int, count: int) -> tuple[Array, Noise, Array]:
        xp, noise = self.backend.xp, self.noise(stream, first, count)
        first, count = 0 if noise.shocks.size else first, count * self.repetitions
        starts, ids = xp.repeat(self.start, count, axis=1), xp.arange(first, first + count, dtype=np.int64)
        if self._scatter is not None:  # by the normals of a step after the last
            starts[: len(self._scatter)] += self._scatter @ self.backend.philox_normals(
                stream, self.noise_steps, ids, self.dynamics.factors
            )
        return starts, noise, ids

    def simulate(self, stream: Stream, first: int, count: int) -> Iterator[Array]:
        """The states of paths [first, first + count) of each repetition, at dates 1, 2, ..."""
        state, noise, ids = self._starts(stream, first, count)
        for date in range(1, self.last + 1):
            state = self.advance(date, state, noise, ids)
            yield state

    def simulate_carrying(self, stream: Stream, first: int, count: int) -> Iterator[tuple[Array, Array]]:
        """The same states, each with what its path then carries of the control."""
        (state, noise, ids), carried = self._starts(stream, first, count), None
        for date in range(1, self.last + 1):
            state, carried = self.advance_carrying(date, state, carried, noise, ids)
            yield state, carried

    def pay_now(self, prices: np.ndarray) -> np.ndarray:
        """On the host: what exercise at t = 0 pays at (rows, assets) prices, in the user's money and in `sign`.

        It is `least_value` where it is not allowed. The contract's variables stay as today's events left them.
        """
        if self.terms.payoff is not None:
            return pay(self.backend, self.terms.payoff, prices)
        offer = self.program.offer_at(0.0)
        assert self.path is not None and offer is not None
        backend, interpreter, worth = self.backend, self.path.interpreter, self.path.worth(0.0) * self.unit
        states = backend.asarray(np.repeat(self.host_start[:, None], len(prices), axis=1), np.float64)
        seen = (backend.asarray(each.T, np.float64) for each in (self.model.after_todays_dividends(prices), prices))
        found = interpreter.offered(offer, interpreter.inputs(0.0, *seen), self.path.holdings(states))
        amounts, allowed = (backend.to_host(backend.xp.asarray(each)) for each in found)
        interpreter.check()
        return np.maximum(np.where(allowed, amounts * worth, -np.inf), np.full(len(prices), self.least_value))

    def observe(self, date: int, state: Array, repetition: Array = None, carried: Array = None) -> Observation:
        return replace(self.features.observe(date, state), repetition=repetition, carried=carried)

    def with_baseline(self, date: int, observed: Observation) -> Observation:
        """The same states with the control's baseline, which also gives feature 1."""
        baseline, features = self.control.baseline(date, observed), observed.features
        if not self.control.is_absent:
            self.backend.elementwise(_set_excess, features[1], features[0], baseline, observed.size)
        return replace(observed, baseline=baseline)


def _set_excess(xp: Any, excess: Array, moneyness: Array, baseline: Array, size: Array) -> None:
    excess[...] = moneyness - baseline / size


def worth_exercising(
    xp: Any, exercisable: Array, payoff: Array, baseline: Array, size: Array, least_premium: float
) -> Array:
    """False where exercise is not allowed, or proven wrong. A formula for `Backend.elementwise`."""
    return exercisable & ((baseline <= 0) | (payoff - baseline > least_premium * size.astype(np.float64)))
