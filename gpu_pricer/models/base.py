"""What a model must provide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import checks
from ..backends.interface import Backend
from ..backends.specs import Array, Claim, Motion, Noise
from ..errors import InputError


class Guide:
    """A value of the state near the European one, which policies are fitted around, and a martingale control.

    Values are float64, in the money of their date. This base class is the absence of both: all its values are 0.
    """

    name = "none"
    mean = 0.0  # of the discounted control
    is_floor = True  # the guide is proven never to exceed the continuation value
    is_control = True  # the guide is itself the control
    is_european = False  # the guide is the European value
    claim: Claim | None = None  # set where the kernels know the payoff
    active_features: tuple[bool, ...] = ()  # of the claim
    blurs_assets = False  # those features cannot tell unlike assets apart
    work = 0.0  # of one value
    maturities_vary = False  # `control` and `mean_at` take the date of an earlier maturity

    def __init__(self, backend: Backend) -> None:
        self.backend = backend

    def value(self, date: int, state: Array) -> Array:
        return self.backend.xp.zeros(state.shape[1])

    def control(self, dates: Array, state: Array, maturity: int = -1) -> Array:
        """The control at each path's own date. Called only when `is_control` is false, or for an earlier maturity."""
        raise NotImplementedError

    def mean_at(self, maturity: int) -> float:
        """The mean of the discounted control that ends at this date."""
        raise NotImplementedError

    def asset_terms(self, date: int, state: Array) -> Array:
        """Float64 rows for a regression, in which each asset has terms of its own."""
        return state.astype(np.float64)


class Dynamics(ABC):
    """A model on a grid of dates and on a backend. States are (rows, paths), with the assets in the first rows."""

    start: np.ndarray
    unit: float  # the amount of money that is 1 inside the library
    factors: int  # normals in a time step
    step_work: float
    move: float  # the usual change of a price over the option's life, in units; 0 if nothing is random
    exact = False  # whether steps are free of discretisation error
    motion: Motion | None = None  # set where the kernels know the model

    def __init__(self, model: Any, times: np.ndarray, backend: Backend) -> None:
        self.model, self.times, self.backend = model, times, backend

    @abstractmethod
    def advance(self, state: Array, time: float, dt: float, noise: Noise, steps: range, ids: Array) -> Array:
        """The state after the time steps of these numbers, from `time` on and each `dt` long. One if `exact`."""

    def prices(self, state: Array) -> Array:
        """(paths, assets) float64 prices in the user's money."""
        return self.backend.xp.exp(state[: len(self.model.spot)].astype(np.float64)).T * self.unit

    def encode(self, values: np.ndarray) -> np.ndarray:
        """States as users give them, (paths, rows) with prices in their money, as states on the host."""
        state, assets = values.T.copy(), len(self.model.spot)
        if (state[:assets] <= 0).any():
            raise InputError(f"states must hold positive prices, not {state[:assets].min():g}")
        state[:assets] = np.log(state[:assets] / self.unit)
        return state

    def coordinates(self, state: Array) -> Array:
        """The space in which local regression measures distance: prices over the mean spot, then other variables."""
        return self.prices(state).T / float(np.mean(np.abs(self.model.spot)) or 1)

    def whiten(self, date: int, state: Array) -> Array:
        """Coordinates in which the state is a standard Brownian motion, so that its transition density is known."""
        raise InputError(
            f"method mesh needs a transition density, and the {type(self.model).__name__} model has none; "
            "use method regression or local"
        )

    def guide(self, payoff: object) -> Guide:
        return Guide(self.backend)


class Model(ABC):
    """Risk-neutral dynamics of the assets. Subclasses are frozen dataclasses."""

    spot: Any
    rate: float

    @abstractmethod
    def dynamics(self, times: np.ndarray, backend: Backend) -> Dynamics:
        """The model bound to `times`, which start at 0."""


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
