"""A model bound to dates and to a backend: how its state moves."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import Array, Lognormal, Noise
from ..errors import InputError
from ..times import SAME_TIME
from .dividends import Drop, ex_dividend

LEAST_PRICE = 1e-7  # in units: what is left of a price that a dividend would take below 0, so that it keeps a logarithm


class Whitening(NamedTuple):
    """matrix (state - origin - drift t) is a standard Brownian motion. A diagonal matrix is given as one row."""

    matrix: Array
    is_diagonal: bool
    origin: np.ndarray
    drift: np.ndarray


class Steps(NamedTuple):
    """Equal time steps from `start` to `end`, within one `interval` of the grid. `numbers` address their normals."""

    interval: int
    numbers: range
    start: float
    end: float

    @property
    def length(self) -> float:
        """Of each, in years."""
        return (self.end - self.start) / len(self.numbers)

    def one_by_one(self) -> Iterator["Steps"]:
        ends = pairwise(np.linspace(self.start, self.end, len(self.numbers) + 1).tolist())
        for number, (start, end) in zip(self.numbers, ends, strict=True):
            yield Steps(self.interval, range(number, number + 1), start, end)


class GaussianStep(NamedTuple):
    """A Gaussian stand-in for the state at the next date: mean + scale * shocks, each (rows, paths) or (rows, 1).

    The shocks are `Dynamics.shock_loadings` times the step's own normals. The stand-in may take a row's logarithm.
    """

    mean: Array
    scale: Array


class Coefficients(NamedTuple):
    """The state's (rows,) yearly drift and vol. `Dynamics.shock_loadings` correlates the rows."""

    drift: np.ndarray
    vol: np.ndarray


def _prices(xp: Any, log_prices: Array, unit: float) -> Array:
    return xp.exp(log_prices).astype(np.float64) * unit


def _dropped_logs(xp: Any, log_prices: Array, kept: Array, cash: Array) -> Array:
    return xp.log(xp.maximum(xp.exp(log_prices) * kept - cash, LEAST_PRICE))


class Dynamics(ABC):
    """States are (rows, paths), with the assets in the first rows.

    Paths stop at the times of `grid`: the dates, and any others at which something happens. `places` gives each date's
    index in it. An interval runs from one of its times to the next, and takes one or more time steps.
    """

    start: np.ndarray
    unit: float  # the amount of money that is 1 inside the library
    factors: int  # normals in a time step
    step_work: float
    move: float  # the usual change of a price over the option's life, in units; 0 if nothing is random
    exact = False  # whether steps are free of discretisation error
    is_gaussian = False  # whether the Gaussian stand-in is the next state itself
    holds_logs = True  # whether the state has the logarithms of the prices, rather than the prices
    lognormal: Lognormal | None = None  # set where the fused kernels can step the model
    notes: tuple[str, ...] = ()  # for the result

    def __init__(
        self, model: Any, times: np.ndarray, backend: Backend, stops: Sequence[float], drops: Sequence[Drop]
    ) -> None:
        """The grid takes in the further `stops`, and the times of the dividends that are to be `drops` in the state."""
        self.model, self.times, self.backend, self.assets = model, times, backend, len(model.spot)
        further = np.unique([time for time in (*stops, *(drop.time for drop in drops)) if 0 < time < times[-1]])
        further = further[np.diff(further, prepend=0) > SAME_TIME]
        nearest = times[np.searchsorted(times, further - SAME_TIME)]
        self.grid = np.union1d(times, further[nearest > further + SAME_TIME])
        self.pays_cash = any(drop.cash.any() and drop.time < times[-1] for drop in drops)
        self.places = np.searchsorted(self.grid, times).tolist()
        self.drops = {self.place_of(drop.time): drop for drop in drops if drop.time < times[-1] + SAME_TIME}

    def place_of(self, time: float) -> int:
        return int(np.searchsorted(self.grid, time - SAME_TIME))

    @abstractmethod
    def advance(self, steps: Steps, state: Array, noise: Noise, ids: Array) -> Array:
        """The state after these steps. There is only one if they are `exact`."""

    @abstractmethod
    def price_vols(self, step: Steps, before: Array, after: Array, prices: Array) -> Array:
        """The vols over a step between two states, in the money of its first (assets, paths) prices."""

    def variance_along(self, step: Steps, before: Array, after: Array, prices: Array, slopes: Array) -> Array:
        """The yearly variance over that step of a quantity that has these (assets, paths) slopes in the prices."""
        moves = slopes * self.price_vols(step, before, after, prices)
        if self.shock_loadings is not None:
            moves = self.backend.asarray(self.shock_loadings[: self.assets].T, np.float64) @ moves
        return (moves * moves).sum(axis=0)

    @abstractmethod
    def gaussian_step(self, date: int, state: Array) -> GaussianStep:
        """From `date` to the next."""

    @property
    @abstractmethod
    def shock_loadings(self) -> np.ndarray | None:
        """(rows, factors), each row of length 1 or 0; None for the identity."""

    @property
    @abstractmethod
    def coefficients_now(self) -> Coefficients:
        """At t = 0 and at the start."""

    @cached_property
    def _drop_terms(self) -> dict[int, tuple[Array, Array]]:
        unit, asarray = self.unit if self.holds_logs else 1.0, self.backend.asarray
        return {
            at: (asarray(drop.kept[:, None]), asarray(drop.cash[:, None] / unit)) for at, drop in self.drops.items()
        }

    def ex_dividend(self, place: int, state: Array) -> Array:
        """The state after any dividend at that time of the grid."""
        if place not in self.drops:
            return state
        formula, after = _dropped_logs if self.holds_logs else ex_dividend, state.copy()
        after[: self.assets] = self.backend.elementwise(formula, state[: self.assets], *self._drop_terms[place])
        return after

    def ex_dividends(self, date: int, state: Array) -> Array:
        """As if all dividends from `date` until the next were paid at once, which serves a Gaussian stand-in."""
        for place in range(*self.places[date : date + 2]) if self.drops else ():
            state = self.ex_dividend(place, state)
        return state

    @property
    def logarithmic_rows(self) -> np.ndarray:
        """Which rows of the stand-in are logarithms."""
        return np.arange(len(self.start)) < self.assets

    def prices(self, state: Array) -> Array:
        """(paths, assets) float64 prices in the user's money."""
        return self.backend.elementwise(_prices, state[: self.assets], self.unit).T

    def encode(self, values: np.ndarray) -> np.ndarray:
        """States as users give them, (paths, rows) with prices in their money, as states on the host."""
        state = values.T.copy()
        if (state[: self.assets] <= 0).any():
            raise InputError(f"states must hold positive prices, not {state[: self.assets].min():g}")
        state[: self.assets] = np.log(state[: self.assets] / self.unit)
        return state

    def coordinates(self, state: Array) -> Array:
        """The space in which local regression measures distance: prices over the mean spot, then other variables."""
        return self.prices(state).T / self.mean_spot

    @property
    def mean_spot(self) -> float:
        return float(np.mean(np.abs(self.model.spot)) or 1)

    @property
    def whitening(self) -> Whitening:
        """Known only where the transition density is."""
        raise InputError(
            f"method mesh needs a transition density, and the {type(self.model).__name__} model has none; "
            "use method regression or local"
        )
