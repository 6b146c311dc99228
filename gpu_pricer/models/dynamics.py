"""A model bound to dates and to a backend: how its state moves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import Array, Lognormal
from ..compiler import routes
from ..compiler.routes import Action, Task, every
from ..compiler.routines import Routine, by_place, fixed, slot
from ..errors import InputError
from ..programs import algebra
from ..programs import expressions as ex
from ..programs.expressions import TRUE, Expr
from ..times import SAME_TIME
from .dividends import Drop, ex_dividend
from .market import Market
from .steps import Steps

LEAST_PRICE = 1e-7  # in units: what is left of a price that a dividend would take below 0, so that it keeps a logarithm


class Whitening(NamedTuple):
    """matrix (state - origin - drift t) is a standard Brownian motion. A diagonal matrix is given as one row."""

    matrix: Array
    is_diagonal: bool
    origin: np.ndarray
    drift: np.ndarray


class GaussianStep(NamedTuple):
    """A Gaussian stand-in for the state at the next date: mean + scale * shocks, with a place for each date.

    The shocks are `Dynamics.shock_loadings` times the step's own normals. The stand-in may take a row's logarithm.
    """

    mean: Expr
    scale: Expr


class Coefficients(NamedTuple):
    """The state's (rows,) yearly drift and vol. `Dynamics.shock_loadings` correlates the rows."""

    drift: np.ndarray
    vol: np.ndarray


# From the (steps, factors, paths) normals of one model's paths to those that give the same paths under another.
OtherNormals = Callable[[Array], Array]


def _prices(xp: Any, log_prices: Array, unit: float) -> Array:
    return xp.exp(log_prices).astype(np.float64) * unit


class Dynamics(ABC):
    """States are (rows, paths), with the assets in the first rows. Formulas find one path's in the slot `state`.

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
        self.model = model
        self.times = times
        self.backend = backend
        self.assets = len(model.spot)
        further = np.unique([time for time in (*stops, *(drop.time for drop in drops)) if 0 < time < times[-1]])
        further = further[np.diff(further, prepend=0) > SAME_TIME]
        nearest = times[np.searchsorted(times, further - SAME_TIME)]
        self.grid = np.union1d(times, further[nearest > further + SAME_TIME])
        self.pays_cash = any(drop.cash.any() and drop.time < times[-1] for drop in drops)
        self.places = np.searchsorted(self.grid, times).tolist()
        self.drops = {int(self.place_of(drop.time)): drop for drop in drops if drop.time < times[-1] + SAME_TIME}

    def place_of(self, times: Any) -> Any:
        return np.searchsorted(self.grid, times - SAME_TIME)

    @property
    def least_steps_a_year(self) -> float:
        return getattr(self.model, "steps", 0)

    @property
    def smooth_years(self) -> float:
        """Today's value has no features narrower than the prices' move over this time."""
        return float(self.times[1])

    def steps(self, of_intervals: np.ndarray) -> Steps:
        """There is only one in each interval if they are `exact`."""
        return Steps(self.grid, self.places, of_intervals)

    @cached_property
    def state(self) -> Expr:
        return slot("state", len(self.start))

    @cached_property
    def normals(self) -> Expr:
        return routes.normals(self.factors)

    @property
    def is_sound(self) -> Expr:
        """Whether the state is still finite."""
        return TRUE

    @abstractmethod
    def stepped(self, steps: Steps) -> tuple[Expr, np.ndarray]:
        """The state after a step, and each step's place in that formula."""

    def tasks(self, steps: Steps) -> list[Task]:
        """The dividends and the draws, and last the steps."""
        places = [place for place in self.drops if place < len(self.grid) - 1]
        after, own_places = self.stepped(steps)
        dropped = Routine({self.state: self._dropped(self.state, [[place] for place in places])})
        step = Task(Routine({self.state: after}), steps.moments, own_places)
        return [*every(dropped, steps.leaving(places)), *every(Action.DRAW, steps.moments), step]

    @abstractmethod
    def price_vols(self, steps: Steps, before: Expr, after: Expr) -> Expr:
        """With a place for each step: the vols between its two states, in the money of the first prices."""

    def variance_along(self, steps: Steps, before: Expr, after: Expr, slopes: Expr) -> Expr:
        """The yearly variance over a step of a quantity that has these slopes in the prices."""
        moves = slopes * self.price_vols(steps, before, after)
        if self.shock_loadings is not None:
            moves = algebra.product(fixed(self.shock_loadings[: self.assets].T), moves)
        return algebra.total(moves * moves)

    @abstractmethod
    def gaussian_step(self, state: Expr) -> GaussianStep:
        """From each date to the next."""

    @property
    @abstractmethod
    def shock_loadings(self) -> np.ndarray | None:
        """(rows, factors), each row of length 1 or 0; None for the identity."""

    @property
    @abstractmethod
    def coefficients_now(self) -> Coefficients:
        """At t = 0 and at the start."""

    def _paid(self, prices: Expr, unit: float, groups: Sequence[Sequence[int]]) -> Expr:
        """Prices in that unit, after the dividends at some places of the grid. There is a place for each such group."""
        kept = np.ones((len(groups), self.assets))
        cash = np.zeros((len(groups), self.assets))
        pays = np.zeros(len(groups))
        for row, places in enumerate(groups):
            for drop in (self.drops[place] for place in places if place in self.drops):
                kept[row] = kept[row] * drop.kept
                cash[row] = cash[row] * drop.kept + drop.cash / unit
                pays[row] = 1
        if not self.holds_logs:
            return ex_dividend(ex, prices, by_place(kept), by_place(cash))
        return ex.maximum(prices * by_place(kept) - by_place(cash), by_place(pays * LEAST_PRICE * self.unit / unit))

    def _dropped(self, state: Expr, groups: Sequence[Sequence[int]]) -> Expr:
        """The same for a state."""
        if not any(pays := [any(place in self.drops for place in places) for places in groups]):
            return state
        x = self.assets_of(state)
        after = ex.log(self._paid(ex.exp(x), self.unit, groups)) if self.holds_logs else self._paid(x, 1.0, groups)
        others = [algebra.part(state, self.assets, state.size)] if state.size > self.assets else []
        return ex.stack([ex.where(by_place(pays), after, x), *others])

    def after_dividends(self, prices: Expr, places: np.ndarray) -> Expr:
        """With a place for each of these places of the grid: prices in the user's money, after any dividend there."""
        if self.drops.keys().isdisjoint(places.tolist()):
            return prices
        return self._paid(prices, 1.0, places[:, None].tolist())

    def ex_dividends(self, state: Expr) -> Expr:
        """As if all dividends from each date until the next were paid at once, which serves a Gaussian stand-in."""
        return self._dropped(state, [range(*pair) for pair in pairwise(self.places)] if self.drops else [])

    def assets_of(self, state: Expr) -> Expr:
        return algebra.part(state, 0, self.assets)

    def prices_of(self, state: Expr) -> Expr:
        """In float64 and in the user's money."""
        return algebra.precise(ex.exp(self.assets_of(state))) * fixed(self.unit)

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

    @cached_property
    def first_step(self) -> Market | None:
        """The market of the first time step, if that starts from the spots and has a log-normal density."""
        return None

    def normals_under(self, other: Any) -> OtherNormals | None:
        """What makes its own steps those of a model with other vols or correlations, if any normals can."""
        return None

    @property
    def whitening(self) -> Whitening:
        """Known only where the transition density is."""
        raise InputError(
            f"method mesh needs a transition density, and the {type(self.model).__name__} model has none; "
            "use method regression or local"
        )
