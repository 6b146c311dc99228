"""Heston's stochastic volatility, stepped by the quadratic-exponential scheme of Andersen (2008)."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..backends.interface import Backend
from ..backends.specs import TINY, Array, Noise
from ..contracts.payoffs import Payoff
from ..errors import InputError
from .base import Dynamics, Guide, Model, check_range
from .heston_guide import HestonGuide

LEAST = 1e-6  # stands in for a kappa or a vol_of_vol of 0, by which the formulas divide
SWITCH = 1.5  # Andersen's threshold between the quadratic and the exponential law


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


class HestonDynamics(Dynamics):
    """The state is the log of the price over the spot, and the variance."""

    factors, step_work = 2, 40.0

    def __init__(self, model: Heston, times: np.ndarray, backend: Backend) -> None:
        super().__init__(model, times, backend)
        self.start, self.unit = np.array([0.0, model.v0]), model.spot[0]
        self.move = math.sqrt(max(model.v0, model.theta) * times[-1])

    def step(self, state: Array, time: float, dt: float, noise: Noise, step: int, ids: Array) -> Array:
        xp, m = self.backend.xp, self.model
        price_shock, shock = self.backend.normals(noise, step, ids, 2)
        x, v = state
        pull, scale = -math.expm1(-m.kappa * dt), m.vol_of_vol**2 / m.kappa
        mean = v * (1 - pull) + m.theta * pull
        ratio = (v * (scale * (1 - pull) * pull) + m.theta * scale * pull**2 / 2) / mean**2
        # The price loads `slope` on the variance's surprise. `shift` makes the discounted price a martingale.
        slope = m.rho / m.vol_of_vol * (1 + m.kappa * dt / 2) - dt / 4
        own = (1 - m.rho**2) * dt / 2
        tilt = slope + own / 2

        inverse = 2 / xp.clip(ratio, 1e-18, SWITCH)
        centre = inverse - 1 + xp.sqrt(inverse * (inverse - 1))
        a = mean / (1 + centre)
        surprise = a * (shock * (2 * xp.sqrt(centre) + shock) - 1)  # free of cancellation at a small vol_of_vol
        squeeze = xp.minimum(2 * tilt * a, 0.9)
        shift = squeeze / 2 * (centre * squeeze / (1 - squeeze) - 1) - xp.log1p(-squeeze) / 2

        low = xp.flatnonzero(ratio > SWITCH)
        if low.size:
            positive, level = 2 / (ratio[low] + 1), mean[low]
            tail = xp.maximum(self.backend.ndtr(-shock[low]), TINY)
            surprise[low] = xp.maximum(xp.log(positive / tail), 0) * level / positive - level
            squeeze = xp.minimum(tilt * level / positive, 0.9)
            shift[low] = xp.log1p(positive * squeeze / (1 - squeeze)) - tilt * level

        after = xp.maximum(mean + surprise, 0)
        drift = (m.rate - m.dividend) * dt - own / 2 * (v + mean) - shift
        return xp.stack([x + drift + slope * surprise + xp.sqrt(own * (v + after)) * price_shock, after])

    def encode(self, values: np.ndarray) -> np.ndarray:
        if (values[:, 1] < 0).any():
            raise InputError(f"states must hold a variance of at least 0, not {values[:, 1].min():g}")
        return super().encode(values)

    def coordinates(self, state: Array) -> Array:
        xp = self.backend.xp
        return xp.concatenate([super().coordinates(state), xp.sqrt(state[1:].astype(np.float64))])

    def guide(self, payoff: object) -> Guide:
        if isinstance(payoff, Payoff) and payoff.asset_weights(1)[0] == 1 and payoff.strike > 0:
            return HestonGuide(self.backend, self.model, payoff, self.times)
        return Guide(self.backend)
