"""Heston's stochastic volatility, stepped by the quadratic-exponential scheme of Andersen (2008)."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks, work
from ..backends.interface import Backend
from ..backends.specs import Array, HestonStep, Noise
from ..errors import InputError
from .base import Dynamics, GaussianStep, Model, Motion, check_range

LEAST = 1e-6  # stands in for a kappa or a vol_of_vol of 0, by which the formulas divide


@dataclass(frozen=True, kw_only=True)
class Heston(Model):
    """One asset whose variance follows dv = kappa (theta - v) dt + vol_of_vol sqrt(v) dW, correlated by rho.

    `steps` is the least number of time steps in a year. The adaptive schedule takes more where their bias matters.
    """

    spot: Any
    rate: float
    v0: float
    kappa: float
    theta: float
    vol_of_vol: float
    rho: float
    dividend: float = 0.0
    steps: int = 24

    def __post_init__(self) -> None:
        spot = checks.vector("spot", self.spot, positive=True)
        if len(spot) != 1:
            raise InputError(f"spot has {len(spot)} entries, but the Heston model has one asset")
        checks.settle(
            self,
            spot=spot,
            rate=checks.number("rate", self.rate),
            v0=checks.number("v0", self.v0, 0),
            kappa=checks.number("kappa", self.kappa, 0, 1e3),
            theta=checks.number("theta", self.theta, positive=True),
            vol_of_vol=checks.number("vol_of_vol", self.vol_of_vol, 0, 10),
            rho=checks.number("rho", self.rho, -1, 1),
            dividend=checks.per_asset("dividend", self.dividend, 1)[0],
            steps=checks.count("steps", self.steps, 1, checks.MAX_STEPS),
        )
        for name in ("rate", "dividend", "v0", "theta"):
            checks.warn_if_percent(name, [getattr(self, name)], 1 if name in ("rate", "dividend") else 3)

    def dynamics(self, times: np.ndarray, backend: Backend) -> Dynamics:
        check_range(times[-1], v0=self.v0, theta=self.theta, rate=self.rate, dividend=self.dividend)
        regular = copy.copy(self)
        checks.settle(regular, kappa=max(self.kappa, LEAST), vol_of_vol=max(self.vol_of_vol, LEAST))
        return HestonDynamics(regular, times, backend)


def _set_moments(xp: Any, x_mean: Array, v_mean: Array, x_scale: Array, v_scale: Array, *known: Any) -> None:
    x, v, dt, keep, inflow, spread_slope, spread_floor, _, _, carry = known
    integrated = (v + keep * v + inflow) * (dt / 2)
    x_mean[...] = x + carry - integrated / 2
    v_mean[...] = keep * v + inflow
    x_scale[...] = xp.sqrt(integrated)
    v_scale[...] = xp.sqrt(spread_slope * v + spread_floor)


class HestonDynamics(Dynamics):
    """The state is the log of the price over the spot, and the variance."""

    factors, step_work = 2, work.HESTON_STEP

    def __init__(self, model: Heston, times: np.ndarray, backend: Backend) -> None:
        super().__init__(model, times, backend)
        self.start, self.unit = np.array([0.0, model.v0]), model.spot[0]
        self.move = math.sqrt(max(model.v0, model.theta) * times[-1])

    def _terms(self, dt: float) -> HestonStep:
        m = self.model
        pull, scale = -math.expm1(-m.kappa * dt), m.vol_of_vol**2 / m.kappa
        return HestonStep(
            keep=1 - pull,
            inflow=m.theta * pull,
            spread_slope=scale * (1 - pull) * pull,
            spread_floor=m.theta * scale * pull**2 / 2,
            slope=m.rho / m.vol_of_vol * (1 + m.kappa * dt / 2) - dt / 4,
            own=(1 - m.rho**2) * dt / 2,
            carry=(m.rate - m.dividend) * dt,
        )

    def advance(self, state: Array, time: float, dt: float, noise: Noise, steps: range, ids: Array) -> Array:
        return self.backend.advance_heston(self._terms(dt), state, noise, steps, ids)

    def gaussian_step(self, date: int, state: Array) -> GaussianStep:
        dt, (mean, scale) = (
            float(self.times[date + 1] - self.times[date]),
            self.backend.xp.empty((2, *state.shape), state.dtype),
        )
        self.backend.elementwise(_set_moments, *mean, *scale, *state, dt, *self._terms(dt))
        return GaussianStep(mean, scale)

    @property
    def shock_loadings(self) -> np.ndarray:
        return np.array([[math.sqrt(1 - self.model.rho**2), self.model.rho], [0, 1]])

    @property
    def motion_now(self) -> Motion:
        m = self.model
        drift = [m.rate - m.dividend - m.v0 / 2, m.kappa * (m.theta - m.v0)]
        return Motion(np.array(drift), math.sqrt(m.v0) * np.array([1, m.vol_of_vol]))

    def encode(self, values: np.ndarray) -> np.ndarray:
        if (values[:, 1] < 0).any():
            raise InputError(f"states must hold a variance of at least 0, not {values[:, 1].min():g}")
        return super().encode(values)

    def coordinates(self, state: Array) -> Array:
        xp = self.backend.xp
        return xp.concatenate([super().coordinates(state), xp.sqrt(state[1:].astype(np.float64))])
