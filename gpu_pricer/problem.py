"""An option under a model on a backend: all that methods and estimators see of them.

Dates are numbered from 0, which is t = 0 whether or not it allows exercise. Amounts are in units of `unit`.
A problem with `seeds` is a pack: it runs one repetition for each seed, side by side in every array, so that they share
their kernel launches.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from . import checks, controls, work
from .backends.interface import Backend
from .backends.specs import NEVER, Array, FusedProblem, Noise, Stream
from .budget import Budget
from .contracts.bermudan import Bermudan
from .contracts.date_grid import DateGrid, date_grid
from .contracts.features import Features, Observation, features_of, pay
from .contracts.payoffs import Payoff
from .controls.base import Control
from .errors import InputError
from .models.base import Model
from .progress import Progress

LEAST_PREMIUM = 1e-6  # a payoff must pass a proven floor by this share of its size, which is more than rounding


class Problem:
    def __init__(
        self,
        option: Bermudan,
        model: Model,
        backend: Backend,
        budget: Budget | None = None,
        seeds: Sequence[int] = (),
        grid: DateGrid | None = None,
    ) -> None:
        if not isinstance(option, Bermudan):
            raise InputError(f"option must be a gp.Bermudan or a gp.American, not {checks.show(option)}")
        if not isinstance(model, Model):
            raise InputError(f"model must be a gp.BlackScholes, gp.Heston or gp.Diffusion, not {checks.show(model)}")
        if isinstance(option.payoff, Payoff):
            option.payoff.asset_weights(len(model.spot))
        self.option, self.model, self.backend, self.budget = option, model, backend, budget or Budget()
        self.seeds, self.repetitions = seeds, max(len(seeds), 1)
        self.exercise_now = option.exercise_times[0] == 0
        self.grid = grid or date_grid(option)
        self.times, self.last = self.grid.times, len(self.grid.times) - 1
        self.allowed = np.ones(len(self.times), bool)  # the dates on which policies that are trained here may exercise
        self.dynamics = model.dynamics(self.times, backend)
        self.discounts, self.rate_now = np.exp(-model.rate * self.times), model.rate
        self.unit, self.rows = self.dynamics.unit, len(self.dynamics.start)
        self.clock = backend.asarray([self.times, self.discounts], np.float64)
        self.start = backend.asarray(self.dynamics.start[:, None])
        self._scatter: Array = None
        per_year = getattr(model, "steps", 0)
        self._set_steps(np.maximum(np.ceil(np.diff(self.times) * per_year - 1e-9), 1).astype(np.int64))

    def _set_steps(self, substeps: np.ndarray) -> None:
        self.first_steps = [0, *np.cumsum(substeps).tolist()]
        self.steps = checks.count("the number of time steps", self.first_steps[-1], 1, checks.MAX_STEPS)

    def with_halved_steps(self) -> "Problem":
        finer = copy.copy(self)
        finer._set_steps(2 * np.diff(self.first_steps))
        return finer

    def with_control(self, control: Control) -> "Problem":
        other = copy.copy(self)
        other.control = control
        return other

    def allowing(self, dates: np.ndarray) -> "Problem":
        """With exercise on the marked dates alone. Only regression can train a policy for that."""
        other = copy.copy(self)
        other.control, other.allowed = self.control, dates
        return other

    def scattered(self, years: float) -> "Problem":
        """With training paths that start as widely spread as the state is after that time. It must be log-normal."""
        other, loadings, vol = self.allowing(self.allowed), self.dynamics.shock_loadings, self.dynamics.motion_now.vol
        other._scatter = self.backend.asarray(
            np.sqrt(years) * (np.diag(vol) if loadings is None else vol[:, None] * loadings)
        )
        return other

    def on_dates(self, count: int) -> "Problem":
        """On about that many dates, which stand in for the option's own."""
        return Problem(self.option, self.model, self.backend, self.budget, grid=date_grid(self.option, count))

    def under(self, model: Model) -> "Problem":
        """On the same dates and time steps, under a model whose parameters differ."""
        other = Problem(self.option, model, self.backend, self.budget, grid=self.grid)
        other._set_steps(np.diff(self.first_steps))
        return other

    @property
    def progress(self) -> Progress:
        return self.budget.progress

    @cached_property
    def features(self) -> Features:
        return features_of(self.option.payoff, self.dynamics)

    @cached_property
    def control(self) -> Control:
        return controls.by_formula(self.option.payoff, self.dynamics)

    @cached_property
    def immediate(self) -> float:
        """What exercise at t = 0 pays, in the user's money; -inf if it is not allowed."""
        return float(self.pay(np.array([self.model.spot]))[0]) if self.exercise_now else -np.inf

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
        return work.PATH_START + self.steps * self.dynamics.step_work + self.last * per_date

    def steps_to(self, date: int) -> range:
        return range(*self.first_steps[date - 1 : date + 1])

    def advance(self, date: int, state: Array, noise: Noise, ids: Array) -> Array:
        """Move states from the date before to `date`."""
        steps, time = self.steps_to(date), float(self.times[date - 1])
        return self.dynamics.advance(state, time, (float(self.times[date]) - time) / len(steps), noise, steps, ids)

    def advance_carrying(
        self, date: int, state: Array, carried: Array, noise: Noise, ids: Array
    ) -> tuple[Array, Array]:
        """The same, and add the control's increment to what the paths carry, which may be None."""
        after = self.advance(date, state, noise, ids)
        if not self.control.follows_path:
            return after, None
        increment = self.control.increment(date, state, after, noise, self.steps_to(date), ids)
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
        shocks = self.backend.philox_shocks(self.streams(stream), first, count, self.steps, self.dynamics.factors)
        return Noise(stream, shocks)

    def _starts(self, stream: Stream, first: int, count: int) -> tuple[Array, Noise, Array]:
        xp, noise = self.backend.xp, self.noise(stream, first, count)
        first, count = 0 if noise.shocks.size else first, count * self.repetitions
        starts, ids = xp.repeat(self.start, count, axis=1), xp.arange(first, first + count, dtype=np.int64)
        if self._scatter is not None:  # by the normals of a step after the last
            starts += self._scatter @ self.backend.philox_normals(stream, self.steps, ids, self.dynamics.factors)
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

    def pay(self, prices: np.ndarray) -> np.ndarray:
        return pay(self.backend, self.option.payoff, prices)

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


def worth_exercising(xp: Any, payoff: Array, baseline: Array, size: Array, least_premium: float) -> Array:
    """False where exercise is proven wrong. A formula for `Backend.elementwise`."""
    return (payoff > 0) & ((baseline <= 0) | (payoff - baseline > least_premium * size.astype(np.float64)))
