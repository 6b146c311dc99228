"""An option under a model on a backend: all that methods and estimators see of them.

Dates are numbered from 0, which is t = 0 whether or not it allows exercise. Amounts are in units of `unit`.
A problem with `seeds` is a pack: it runs one repetition for each seed, side by side in every array, so that they share
their kernel launches.
"""

import copy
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
from .contracts.path_dependent import PathDependent
from .contracts.path_features import RUNNING, PathFeatures
from .contracts.payoffs import Payoff
from .contracts.terms import Contract, Terms
from .controls.base import Control
from .errors import InputError
from .models.base import Model
from .models.heston import Heston
from .progress import Progress

LEAST_PREMIUM = 1e-6  # a payoff must pass a proven floor by this share of its size, which is more than rounding
LEVEL_PATHS = 256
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
        rules, self.grid = self.terms.path, grid or self._grid(None)
        self.exercise_now = self.terms.exercise_times[0] == 0 and not (rules and rules.exercised_by == "nobody")
        self.times, self.last = self.grid.times, len(self.grid.times) - 1
        self.allowed = np.ones(len(self.times), bool)  # the dates on which policies that are trained here may exercise
        self.dynamics = model.dynamics(self.times, backend, rules.monitoring.tolist() if rules else ())
        self.discounts, self.rate_now = np.exp(-model.rates.integral(self.times)), float(model.rates.at(0))
        self.path = PathFeatures(rules, self.dynamics, self.discounts) if rules else None
        self.host_start, self.sign = (self.path.start, self.path.sign) if self.path else (self.dynamics.start, 1)
        self.unit, self.rows = self.dynamics.unit, len(self.host_start)
        self.clock = backend.asarray([self.times, self.discounts], np.float64)
        self.start, self._scatter = backend.asarray(self.host_start[:, None]), None
        self._set_steps(np.maximum(np.ceil(np.diff(self.dynamics.grid) * getattr(model, "steps", 0) - 1e-9), 1))
        if self.path and self.path.needs_level:
            self.path.set_level(list(self.simulate(Stream.of(0, Purpose.PILOT, 6), 0, LEVEL_PATHS)))

    def _grid(self, count: int | None) -> DateGrid:
        anchors, rules = self.model.turning_points(self.terms.maturity), self.terms.path
        if rules and (rules.cash_flow or (rules.ends and isinstance(self.option, PathDependent))):
            count = None  # these act on every date
        elif rules and len(rules.monitoring) <= MOST_ANCHORS:
            anchors += rules.monitoring.tolist()
        return date_grid(self.terms, count, anchors)

    def _set_steps(self, of_intervals: np.ndarray) -> None:
        self._first_steps = [0, *np.cumsum(of_intervals).astype(int).tolist()]
        self.steps = checks.count("the number of time steps", self._first_steps[-1], 1, checks.MAX_STEPS)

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
        return self.path or features_of(self.terms.payoff, self.dynamics)

    @cached_property
    def control(self) -> Control:
        return controls.by_formula(self.terms.payoff, self.dynamics) or self.no_control

    @property
    def no_control(self) -> Control:
        return Control(self.dynamics, self.path.level if self.path else 0.0)

    @property
    def least_value(self) -> float:
        """That the option can have: 0, unless it has amounts that cannot be declined."""
        return -np.inf if self.path and self.path.needs_level else 0.0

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
        return work.PATH_START + self.steps * self.dynamics.step_work + self.last * per_date

    def _intervals_to(self, date: int) -> Iterator[tuple[int, range]]:
        """From the date before: each interval of the dynamics' grid, and the numbers of its time steps."""
        for interval in range(*self.dynamics.places[date - 1 : date + 1]):
            yield interval, range(*self._first_steps[interval : interval + 2])

    def _walk(self, date: int, state: Array, noise: Noise, ids: Array) -> Iterator[tuple[int, Array]]:
        """From the date before: each later place in the dynamics' grid, and the model's state there."""
        dynamics = self.dynamics
        for interval, steps in self._intervals_to(date):
            state = dynamics.advance(interval, dynamics.ex_dividend(interval, state), noise, steps, ids)
            yield interval + 1, state

    def advance(self, date: int, state: Array, noise: Noise, ids: Array) -> Array:
        """Move states from the date before to `date`."""
        walk = self._walk(date, state[: len(self.dynamics.start)], noise, ids)
        if self.path:
            return self.path.advance(date, state, walk)
        for _, moved in walk:
            state = moved
        return state

    def normals_to(self, date: int, noise: Noise, ids: Array) -> Array:
        """The standard normals of the whole move from the date before."""
        total, grid, years = None, self.dynamics.grid, self.times[date] - self.times[date - 1]
        for interval, steps in self._intervals_to(date):
            own = self.backend.normals(noise, steps[0], ids, self.dynamics.factors)
            for step in steps[1:]:
                own += self.backend.normals(noise, step, ids, self.dynamics.factors)
            own *= float(np.sqrt((grid[interval + 1] - grid[interval]) / len(steps) / years))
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
        if self.path and self.path.rules.ends:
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
        shocks = self.backend.philox_shocks(self.streams(stream), first, count, self.steps, self.dynamics.factors)
        return Noise(stream, shocks)

    def _starts(self, stream: Stream, first: int, count: int) -> tuple[Array, Noise, Array]:
        xp, noise = self.backend.xp, self.noise(stream, first, count)
        first, count = 0 if noise.shocks.size else first, count * self.repetitions
        starts, ids = xp.repeat(self.start, count, axis=1), xp.arange(first, first + count, dtype=np.int64)
        if self._scatter is not None:  # by the normals of a step after the last
            starts[: len(self._scatter)] += self._scatter @ self.backend.philox_normals(
                stream, self.steps, ids, self.dynamics.factors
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

    def pay(self, prices: np.ndarray) -> np.ndarray:
        """On the host: the payoff of the prices alone, in the user's money."""
        return pay(self.backend, self.terms.payoff, prices)

    def pay_now(self, prices: np.ndarray) -> np.ndarray:
        """The same for exercise at t = 0, which may also depend on the memory at the start."""
        if self.path is None:
            return self.pay(prices)
        memory = np.repeat([self.path.rules.memory], len(prices), axis=0)
        seen = (self.backend.asarray(each, np.float64) for each in (prices, memory))
        return np.maximum(self.sign * self.backend.to_host(self.path.call("payoff", 0.0, *seen)), self.least_value)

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
