"""What a model must provide."""

import dataclasses
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .. import checks
from ..backends.interface import Backend
from ..backends.specs import Array, Lognormal, Noise
from ..errors import InputError, InputWarning


class Whitening(NamedTuple):
    """matrix (state - origin - drift t) is a standard Brownian motion. A diagonal matrix is given as one row."""

    matrix: Array
    is_diagonal: bool
    origin: np.ndarray
    drift: np.ndarray


class GaussianStep(NamedTuple):
    """A Gaussian stand-in for the state at the next date: mean + scale * shocks, each (rows, paths) or (rows, 1).

    The shocks are `Dynamics.shock_loadings` times the step's own normals. The stand-in may take a row's logarithm.
    """

    mean: Array
    scale: Array


class Motion(NamedTuple):
    """The state's (rows,) yearly drift and vol. `Dynamics.shock_loadings` correlates the rows."""

    drift: np.ndarray
    vol: np.ndarray


def _prices(xp: Any, log_prices: Array, unit: float) -> Array:
    return xp.exp(log_prices.astype(np.float64)) * unit


class Dynamics(ABC):
    """A model on a grid of dates and on a backend. States are (rows, paths), with the assets in the first rows."""

    start: np.ndarray
    unit: float  # the amount of money that is 1 inside the library
    factors: int  # normals in a time step
    step_work: float
    move: float  # the usual change of a price over the option's life, in units; 0 if nothing is random
    exact = False  # whether steps are free of discretisation error
    holds_logs = True  # whether the state has the logarithms of the prices, rather than the prices
    lognormal: Lognormal | None = None  # set where the fused kernels can step the model

    def __init__(self, model: Any, times: np.ndarray, backend: Backend) -> None:
        self.model, self.times, self.backend = model, times, backend

    @abstractmethod
    def advance(self, state: Array, time: float, dt: float, noise: Noise, steps: range, ids: Array) -> Array:
        """The state after the time steps of these numbers, from `time` on and each `dt` long. One if `exact`."""

    @abstractmethod
    def gaussian_step(self, date: int, state: Array) -> GaussianStep:
        """From `date` to the next. If the steps are `exact`, the stand-in is the next state itself."""

    @property
    @abstractmethod
    def shock_loadings(self) -> np.ndarray | None:
        """(rows, factors), each row of length 1 or 0; None for the identity."""

    @property
    @abstractmethod
    def motion_now(self) -> Motion:
        """At t = 0 and at the start."""

    @property
    def logarithmic_rows(self) -> np.ndarray:
        """Which rows of the stand-in are logarithms."""
        return np.arange(len(self.start)) < len(self.model.spot)

    def prices(self, state: Array) -> Array:
        """(paths, assets) float64 prices in the user's money."""
        return self.backend.elementwise(_prices, state[: len(self.model.spot)], self.unit).T

    def encode(self, values: np.ndarray) -> np.ndarray:
        """States as users give them, (paths, rows) with prices in their money, as states on the host."""
        state, assets = values.T.copy(), len(self.model.spot)
        if (state[:assets] <= 0).any():
            raise InputError(f"states must hold positive prices, not {state[:assets].min():g}")
        state[:assets] = np.log(state[:assets] / self.unit)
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


class Model(ABC):
    """Risk-neutral dynamics of the assets. Subclasses are frozen dataclasses."""

    spot: Any
    rate: float

    @abstractmethod
    def dynamics(self, times: np.ndarray, backend: Backend) -> Dynamics:
        """The model bound to `times`, which start at 0."""

    def shifted(self, **changes: Any) -> Self:
        """With these amounts added to its parameters."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # the user has seen any of these already
            moved = {name: (np.array(getattr(self, name)) + change).tolist() for name, change in changes.items()}
            return dataclasses.replace(self, **moved)  # type: ignore[type-var]


def checked_spots(spot: Any, assets: int | None, **bounds: Any) -> tuple[float, ...]:
    if assets is None:
        return checks.vector("spot", spot, **bounds)
    return checks.per_asset("spot", spot, checks.count("assets", assets, 1, checks.MAX_ASSETS), **bounds)


def check_range(maturity: float, **yearly_moves: Sequence[float] | float) -> None:
    """Refuse vols and rates that would carry prices beyond the range of floating point."""
    for name, values in yearly_moves.items():
        largest = float(np.max(np.abs(values)))
        is_rate = name in ("rate", "dividend")
        if largest * (maturity if is_rate else 6 * maturity**0.5) > checks.MAX_LOG_MOVE:
            raise InputError(
                f"{name} = {largest:g} over {maturity:g} years moves prices by more than e^{checks.MAX_LOG_MOVE:g}; "
                f"it is a fraction, so did you mean {checks.as_fraction(largest)}? Times are in years"
            )
