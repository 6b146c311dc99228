"""An option under a model on a backend: all that methods and estimators see of them.

Dates are numbered from 0, which is t = 0 whether or not it allows exercise. Amounts are in units of `unit`.
A problem with `seeds` is a pack: it runs one repetition for each seed, side by side in every array, so that they share
their kernel launches.
"""

import copy
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from .. import controls
from ..backends.interface import Backend
from ..backends.specs import NEVER, Array, Noise, Paths, Purpose, Stream
from ..common import checks
from ..contracts.date_grid import DateGrid, date_grid
from ..contracts.faults import Faults
from ..contracts.features import Features, features_of
from ..contracts.path_features import PathFeatures
from ..contracts.path_state import RUNNING, PathState
from ..contracts.payoffs import Payoff
from ..contracts.terms import Contract, Terms, discounts
from ..controls import probing
from ..controls.base import Control
from ..effort import work
from ..effort.budget import Budget
from ..effort.progress import Progress
from ..errors import InputError
from ..models.base import Model
from ..programs import reading
from ..programs.interpreter import Interpreter
from ..programs.program import NOBODY
from .simulator import Simulator

LEAST_PREMIUM = 1e-6  # a payoff must pass a proven floor by this share of its size, which is more than rounding


def terms_of(option: Contract, model: Model) -> Terms:
    if not isinstance(option, Contract):
        raise InputError(f"option must be a gp.Bermudan, gp.American, gp.Note or the like, not {checks.show(option)}")
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a gp.BlackScholes, gp.LocalVol, gp.Heston or gp.Diffusion, not {checks.show(model)}"
        )
    terms = option.terms(model)
    largest = max(map(abs, model.spot))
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
        self.option = option
        self.model = model
        self.backend = backend
        self.budget = budget or Budget()
        self.terms = terms or terms_of(option, model)
        self.seeds = seeds
        self.repetitions = max(len(seeds), 1)
        if not self.terms.maturity:
            raise InputError("the option is on its last day, so there is no policy to train; gp.price gives its payoff")
        self.stated_terms = self.terms  # as the contract has them
        self.program = program = self.terms.program
        self.grid = grid or date_grid(self.terms, model)
        self.sign = program.sign
        self.times = self.grid.times
        self.last = len(self.grid.times) - 1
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
        self.unit = self.dynamics.unit
        self.rows = len(self.host_start)
        self.faults = self.path.faults if self.path else Faults(backend, self.rows)
        self.start = backend.asarray(self.host_start[:, None])
        self._scatter = None
        self._bridges = self.path and self.path.bridges
        steps_a_year = np.maximum(
            self.dynamics.least_steps_a_year, self._bridges.steps_a_year() if self._bridges else 0
        )
        self._set_steps(np.maximum(np.ceil(np.diff(self.dynamics.grid) * steps_a_year - 1e-9), 1))

    def _bind_path(self) -> None:
        """Paths start once today's events have happened."""
        program = self.program
        today = self.terms.today(self.model)
        stops = [*program.action_times.tolist(), program.maturity, *(program.watch.stops if program.watch else ())]
        self.dynamics = self.model.dynamics(self.times, self.backend, stops)
        self.path = PathState(program, self.dynamics)
        self.host_start = np.concatenate([self.dynamics.start, today.memory[:, 0], [today.runs[0], 0]])
        self.least_value = -np.inf if reading.can_be_negative(program) else 0.0
        self.paid_today = float(today.total[0]) * float(self.path.worth(0.0)) * self.sign * self.dynamics.unit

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

    def varied(
        self,
        *,
        terms: Terms | None = None,
        model: Model | None = None,
        grid: DateGrid | None = None,
        steps: np.ndarray | None = None,
        control: Control | None = None,
        allowed: np.ndarray | None = None,
        scatter: float | None = None,
    ) -> "Problem":
        """A problem that differs in these alone, and shares all that they leave as it is.

        Args:
            terms: Others of the same value. With these, a `model` or a `grid`, the control is the formula's again.
            model: One whose vols or rate differ. It keeps the dates and the time steps.
            grid: The exercise dates.
            steps: The count of time steps in each interval between the times at which paths stop.
            control: The control variate.
            allowed: Marks the dates on which a policy may exercise. Only regression can train one for that.
            scatter: Training paths start as widely spread as a log-normal state is after so many years.
        """
        if terms or model or grid:
            given: dict[str, Any] = {"terms": terms or self.terms, "grid": grid or (None if terms else self.grid)}
            other = Problem(self.option, model or self.model, self.backend, self.budget, **given)
            other.stated_terms = self.stated_terms
            steps = self.time_steps.of_intervals if model and steps is None else steps
        else:
            _ = self.simulator  # so that the copy shares it, and all that it is made of
            other = copy.copy(self)
        if steps is not None:
            other._set_steps(steps)
        if control is not None and control is not other.control:
            other.control = control
            vars(other).pop("simulator", None)
        if allowed is not None:
            other.allowed = allowed
        if scatter is not None:
            loadings = other.dynamics.shock_loadings
            vol = other.dynamics.coefficients_now.vol
            spreads = np.diag(vol) if loadings is None else vol[:, None] * loadings
            other._scatter = other.backend.asarray(math.sqrt(scatter) * spreads)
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
    def formula_control(self) -> Control:
        return controls.by_formula(self.terms.payoff, self.dynamics) or self.no_control

    @cached_property
    def control(self) -> Control:
        return self.formula_control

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
        payoffs = self.varied(control=self.no_control).simulator.observed(paths, self.last).payoff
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

    @property
    def has_step_bias(self) -> bool:
        return not self.has_exact_steps and not self.is_certain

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
        backend = self.backend
        noise = self.noise(stream, first, count)
        dates = np.zeros(1, np.int32)
        first = 0 if noise.shocks.size else first
        count = count * self.repetitions
        if self._scatter is None:
            return Paths(dates, self.start, backend.asarray([first], np.int64), count, noise)
        starts = backend.xp.repeat(self.start, count, axis=1)
        ids = backend.xp.arange(first, first + count)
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
            return self.terms.pay_now(self.backend, self.model, prices)
        offer = self.program.offer_at(0.0)
        assert self.path is not None and offer is not None
        backend = self.backend
        interpreter = Interpreter(self.program, self.backend.caller)
        memory = np.repeat(self.host_start[len(self.dynamics.start) :, None], len(prices), axis=1)
        holdings = interpreter.holdings(backend.asarray(memory, np.float64), bool(memory[RUNNING, 0]))
        seen = (backend.asarray(each.T, np.float64) for each in (self.model.after_todays_dividends(prices), prices))
        found = interpreter.offered(offer, interpreter.inputs(0.0, *seen), holdings)
        amounts, allowed = (backend.to_host(backend.xp.asarray(each)) for each in found)
        worth = self.path.worth(0.0) * self.unit
        return np.maximum(np.where(allowed, amounts * worth, -np.inf), np.full(len(prices), self.least_value))
