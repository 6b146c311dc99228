"""An option under a model on a backend: all that methods and estimators see of them.

Dates are numbered from 0, which is t = 0 whether or not it allows exercise. Amounts are in units of `unit`.
A problem with `seeds` is a pack: it runs one repetition for each seed, side by side in every array, so that they share
their kernel launches.
"""

import copy
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from . import checks, controls, work
from .backends.interface import Backend
from .backends.specs import LINEAR, MAXIMUM, NEVER, Array, Noise, Paths, Purpose, Stream
from .budget import Budget
from .contracts.date_grid import DateGrid, date_grid
from .contracts.faults import Faults
from .contracts.features import Features, features_of, pay
from .contracts.path_features import PathFeatures
from .contracts.path_state import RUNNING, PathState
from .contracts.payoffs import Payoff
from .contracts.terms import Contract, Terms, discounts
from .controls import probing
from .controls.base import Control
from .errors import InputError
from .models.base import Model
from .models.heston import Heston
from .programs import reading
from .programs.interpreter import Interpreter
from .programs.program import NOBODY
from .progress import Progress
from .simulator import Simulator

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
        self.faults = self.path.faults if self.path else Faults(backend, self.rows)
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
        self.paid_today = float(today.total[0]) * float(self.path.worth(0.0)) * self.sign * self.dynamics.unit

    def _grid(self, count: int | None) -> DateGrid:
        anchors = self.model.turning_points(self.terms.maturity)
        if len(self.program.action_times) <= MOST_ANCHORS:
            anchors += self.program.action_times.tolist()
        return date_grid(self.terms, count if self.terms.is_american or self.program.has_one_offer else None, anchors)

    def _set_steps(self, of_intervals: np.ndarray) -> None:
        self.time_steps = self.dynamics.steps(of_intervals)
        self.steps = self.time_steps.count
        vars(self).pop("simulator", None)
        bridges = len(self.program.watch.sides) if self.program.watch else 0
        self.noise_steps = self.steps * (1 + bridges)  # the steps' own normals come first

    def on_longer_steps(self, shocks: Array) -> Array:
        """The normals that drive the same paths on half as many time steps."""
        merged = (shocks[::2] + shocks[1::2]) * math.sqrt(0.5)
        if self._bridges:
            self._bridges.couple(shocks, merged, self.time_steps)
        return merged

    def with_halved_steps(self) -> "Problem":
        finer = self._variant()
        finer._set_steps(2 * self.time_steps.of_intervals)
        return finer

    def with_control(self, control: Control) -> "Problem":
        if control is self.control:
            return self
        other = self._variant()
        other.control = control
        del other.simulator
        return other

    def _variant(self) -> "Problem":
        """A copy, which shares what it would otherwise make again."""
        _ = self.simulator
        return copy.copy(self)

    def allowing(self, dates: np.ndarray) -> "Problem":
        """With exercise on the marked dates alone. Only regression can train a policy for that."""
        other = self._variant()
        other.allowed = dates
        return other

    def scattered(self, years: float) -> "Problem":
        """With training paths that start as widely spread as the state is after that time. It must be log-normal."""
        other, loadings, vol = self._variant(), self.dynamics.shock_loadings, self.dynamics.coefficients_now.vol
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
        other._set_steps(self.time_steps.of_intervals)
        return other

    @property
    def progress(self) -> Progress:
        return self.budget.progress

    @cached_property
    def features(self) -> Features:
        if self.terms.payoff is not None:
            return features_of(self.terms.payoff, self.dynamics, self.faults)
        assert self.path is not None
        return PathFeatures(self.path, self.dynamics, self.discounts, self.least_value)

    @cached_property
    def control(self) -> Control:
        return controls.by_formula(self.terms.payoff, self.dynamics) or self.no_control

    @cached_property
    def simulator(self) -> Simulator:
        return Simulator(self.time_steps, self.path, self.features, self.control, self.discounts, self.faults)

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
        paths = self.paths(Stream.of(0, Purpose.PILOT, 6), 0, probing.paths(self.rows))
        payoffs = self.with_control(self.no_control).simulator.observed(paths, self.last).payoff
        return self.backend.to_host(payoffs if self.path else payoffs[-1]).ravel()

    @property
    def has_a_choice(self) -> bool:
        """Whether anyone may exercise after t = 0 and before maturity."""
        return self.last > 1 and self.program.exercised_by != NOBODY

    @property
    def is_compiled(self) -> bool:
        """Whether the contract and the model are free of Python functions that could not be traced."""
        return self.program.is_readable and not self.dynamics.notes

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
    def least_premium(self) -> float:
        """The share of its size by which a payoff must pass the baseline, or else exercise is proven wrong."""
        return LEAST_PREMIUM if self.control.is_floor else -NEVER

    @property
    def active_features(self) -> tuple[bool, ...]:
        return self.features.active(has_baseline=not self.control.is_absent)

    def path_work(self, fused: bool = False) -> float:
        """The work of simulating and observing one whole path."""
        looking = work.FUSED_DATE if fused else work.COMPILED_DATE if self.is_compiled else work.STEPWISE_DATE
        per_date = looking + self.features.work + self.control.work_per_step
        per_step = self.dynamics.step_work + (work.BRIDGE_PER_ASSET * self.program.assets if self.program.watch else 0)
        return work.PATH_START + self.steps * per_step + self.last * per_date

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

    def paths(self, stream: Stream, first: int, count: int) -> Paths:
        """The pseudo-random paths [first, first + count) of each repetition, from t = 0."""
        backend, noise, dates = self.backend, self.noise(stream, first, count), np.zeros(1, np.int32)
        first, count = 0 if noise.shocks.size else first, count * self.repetitions
        if self._scatter is None:
            return Paths(dates, self.start, backend.asarray([first], np.int64), count, noise)
        starts, ids = backend.xp.repeat(self.start, count, axis=1), backend.xp.arange(first, first + count)
        after_the_last_step = backend.philox_normals(stream, self.noise_steps, ids, self.dynamics.factors)
        starts[: len(self._scatter)] += self._scatter @ after_the_last_step
        return Paths(dates, starts, ids, 1, noise)

    def simulate(self, stream: Stream, first: int, count: int) -> Array:
        """The (dates, rows, paths) states of those paths, at dates 1, 2, ..."""
        return self.simulator.states(self.paths(stream, first, count), range(1, self.last + 1))

    def pay_now(self, prices: np.ndarray) -> np.ndarray:
        """On the host: what exercise at t = 0 pays at (rows, assets) prices, in the user's money and in `sign`.

        It is `least_value` where it is not allowed. The contract's variables stay as today's events left them.
        """
        if self.terms.payoff is not None:
            return pay(self.backend, self.terms.payoff, prices)
        offer = self.program.offer_at(0.0)
        assert self.path is not None and offer is not None
        backend, interpreter = self.backend, Interpreter(self.program, self.backend.caller)
        memory = np.repeat(self.host_start[len(self.dynamics.start) :, None], len(prices), axis=1)
        holdings = interpreter.holdings(backend.asarray(memory, np.float64), bool(memory[RUNNING, 0]))
        seen = (backend.asarray(each.T, np.float64) for each in (self.model.after_todays_dividends(prices), prices))
        found = interpreter.offered(offer, interpreter.inputs(0.0, *seen), holdings)
        amounts, allowed = (backend.to_host(backend.xp.asarray(each)) for each in found)
        worth = self.path.worth(0.0) * self.unit
        return np.maximum(np.where(allowed, amounts * worth, -np.inf), np.full(len(prices), self.least_value))
