"""An option under a model on a backend: all that methods and estimators see of them.

Dates are numbered from 0, which is t = 0 whether or not it allows exercise. Amounts are in units of `unit`.
A problem with `seeds` is a pack: it runs one replica for each seed, side by side in every array, so that they share
their kernel launches.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from . import checks
from .backends.interface import Backend
from .backends.specs import FEATURES, Array, Noise, Stream
from .contracts.bermudan import Bermudan
from .contracts.payoffs import Payoff
from .errors import InputError
from .models.base import Guide, Model
from .progress import Meter

LEAST_PREMIUM = 1e-6  # a payoff must pass a proven floor by this share of its size, which is more than rounding


@dataclass(frozen=True)
class Points:
    """States at one date and what is known of them, in that date's money.

    `guide` is None until it is asked for. `replica` is None outside a pack, and never falls from point to point.
    """

    state: Array
    payoff: Array
    size: Array
    features: Array
    guide: Array = None
    replica: Array = None

    def __len__(self) -> int:
        return len(self.payoff)

    def take(self, columns: Array) -> "Points":
        return Points(*(None if part is None else part.take(columns, axis=-1) for part in vars(self).values()))


class Problem:
    def __init__(
        self, option: Bermudan, model: Model, backend: Backend, meter: Meter | None = None, seeds: Sequence[int] = ()
    ) -> None:
        if not isinstance(option, Bermudan):
            raise InputError(f"option must be a gp.Bermudan, not {checks.show(option)}")
        if not isinstance(model, Model):
            raise InputError(f"model must be a gp.BlackScholes, gp.Heston or gp.Diffusion, not {checks.show(model)}")
        if isinstance(option.payoff, Payoff):
            option.payoff.asset_weights(len(model.spot))
        self.option, self.model, self.backend, self.meter = option, model, backend, meter or Meter()
        self.seeds, self.replicas = seeds, max(len(seeds), 1)
        self.exercise_now = option.exercise_times[0] == 0
        self.times = np.array((0.0,) * (not self.exercise_now) + option.exercise_times)
        self.last = len(self.times) - 1
        self.dynamics = model.dynamics(self.times, backend)
        self.discounts = np.exp(-model.rate * self.times)
        self.unit, self.rows = self.dynamics.unit, len(self.dynamics.start)
        self.clock = backend.asarray([self.times, self.discounts], np.float64)
        self.start = backend.asarray(self.dynamics.start[:, None])
        per_year = getattr(model, "steps", 0)
        self._set_steps(np.maximum(np.ceil(np.diff(self.times) * per_year - 1e-9), 1).astype(np.int64))

    def _set_steps(self, substeps: np.ndarray) -> None:
        self.first_steps = [0, *np.cumsum(substeps).tolist()]
        self.steps = checks.count("the number of time steps", self.first_steps[-1], 1, checks.MAX_STEPS)

    def with_halved_steps(self) -> "Problem":
        finer = copy.copy(self)
        finer._set_steps(2 * np.diff(self.first_steps))
        return finer

    @cached_property
    def guide(self) -> Guide:
        return self.dynamics.guide(self.option.payoff)

    @cached_property
    def immediate(self) -> float:
        """What exercise at t = 0 pays, in the user's money; -inf if it is not allowed."""
        spots = self.backend.asarray([self.model.spot], np.float64)
        return float(self.pay(spots)[0]) if self.exercise_now else -np.inf

    @property
    def is_certain(self) -> bool:
        """Whether every path gives the same controlled value, so that a spread of 0 is no accident."""
        return self.dynamics.move == 0 or (self.last == 1 and self.guide.is_european)

    @property
    def active_features(self) -> tuple[bool, ...]:
        """Which of the features vary."""
        of_state = True, self.guide.is_european or self.rows > 3, True, self.rows > 1, self.rows > 2
        return self.guide.active_features or of_state

    @property
    def features_blur_assets(self) -> bool:
        """Whether the guide's `asset_terms` may know more than the features do."""
        return self.rows >= FEATURES if self.guide.claim is None else self.guide.blurs_assets

    def path_work(self, fused: bool = False) -> float:
        """The work of simulating and observing one whole path."""
        claim = self.guide.claim
        per_date = (3 if fused else 25) + self.rows * (10 if claim is None else 2.5 if claim.pairs.size else 0.5)
        return 10 + self.steps * self.dynamics.step_work + self.last * per_date

    def advance(self, date: int, state: Array, noise: Noise, ids: Array) -> Array:
        """Move states from the date before to `date`."""
        first, last = self.first_steps[date - 1 : date + 1]
        time, dt = float(self.times[date - 1]), float(self.times[date] - self.times[date - 1]) / (last - first)
        return self.dynamics.advance(state, time, dt, noise, range(first, last), ids)

    def streams(self, stream: Stream) -> list[Stream]:
        """Each replica's stream of that purpose and level."""
        return [stream.reseeded(seed) for seed in self.seeds] or [stream]

    def replica(self, total: int, columns: Array = None) -> Array:
        """Which replica owns each of `total` columns, or each of some of them; None outside a pack."""
        if not self.seeds:
            return None
        return (self.backend.xp.arange(total) if columns is None else columns) // (total // self.replicas)

    def noise(self, stream: Stream, first: int, count: int) -> Noise:
        """Pseudo-random normals that cover paths [first, first + count) of each replica."""
        if not self.seeds:
            return self.backend.philox_noise(stream)
        shocks = self.backend.philox_shocks(self.streams(stream), first, count, self.steps, self.dynamics.factors)
        return Noise(stream, shocks)

    def simulate(self, stream: Stream, first: int, count: int) -> Iterator[Array]:
        """The states of paths [first, first + count) of each replica, at dates 1, 2, ..."""
        xp, noise = self.backend.xp, self.noise(stream, first, count)
        first, count = 0 if noise.shocks.size else first, count * self.replicas
        state, ids = xp.repeat(self.start, count, axis=1), xp.arange(first, first + count, dtype=np.int64)
        for date in range(1, self.last + 1):
            state = self.advance(date, state, noise, ids)
            yield state

    def pay(self, prices: Array) -> Array:
        """The payoff at (paths, assets) prices, in the user's money. A holder declines a negative one."""
        xp = self.backend.xp
        amounts = xp.asarray(self.option.payoff(prices), dtype=np.float64)
        if amounts.shape != (len(prices),):
            raise InputError(
                f"payoff returned the shape {amounts.shape} for prices of shape {prices.shape}; return one amount a row"
            )
        if not xp.isfinite(amounts).all():
            row = self.backend.to_host(prices[xp.flatnonzero(~xp.isfinite(amounts))[:1]])[0]
            raise InputError(f"payoff is NaN or infinite at the prices {checks.show(row.round(6).tolist())}")
        return xp.maximum(amounts, 0)

    def observe(self, date: int, state: Array, replica: Array = None) -> Points:
        xp, claim = self.backend.xp, self.guide.claim
        if claim is not None:
            payoff, features = self.backend.observe(claim, state, float(self.times[-1] - self.times[date]))
            return Points(state, payoff, features[1], features, replica=replica)
        payoff = self.pay(self.dynamics.prices(state)) / self.unit
        features = xp.zeros((FEATURES, len(payoff)), self.backend.dtype)
        features[0] = payoff
        if self.rows < FEATURES:
            for row, values in zip((2, 3, 4, 1), state, strict=False):
                features[row] = values
        else:
            ranked = xp.sort(state[: len(self.model.spot)], axis=0)
            features[1:] = xp.stack([ranked.mean(axis=0), ranked[-1], ranked[max(-2, -len(ranked))], ranked[0]])
        return Points(state, payoff, xp.ones(len(payoff), self.backend.dtype), features, replica=replica)

    def guided(self, date: int, points: Points) -> Points:
        """The points with their guide, which also gives feature 1: the moneyness less the guide's share of the size."""
        guide = points.payoff if date == self.last and self.guide.is_european else self.guide.value(date, points.state)
        features = points.features
        if self.guide.claim is not None or self.guide.is_european:
            features = features.copy()
            features[1] = features[0] - guide / points.size
        return replace(points, features=features, guide=guide)

    def worth_exercising(self, points: Points) -> Array:
        """False where exercise is proven wrong."""
        if not self.guide.is_floor:
            return points.payoff > 0
        return (points.payoff > 0) & (points.payoff - points.guide > LEAST_PREMIUM * points.size * (points.guide > 0))

    def control(self, date: int, points: Points) -> Array:
        """The martingale control at guided points."""
        if self.guide.is_control:
            return points.guide
        return self.guide.control(self.backend.xp.full(len(points), date, np.int32), points.state)
