"""Heston's stochastic volatility, stepped by the quadratic-exponential scheme of Andersen (2008)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .. import checks, work
from ..backends.interface import Backend
from ..backends.specs import Array, HestonStep, Noise
from ..errors import InputError
from . import correlation, correlation_input, curves
from .base import Model, check_range, doubt_yields, means
from .curves import Forwards
from .dynamics import Coefficients, Dynamics, GaussianStep, Steps

LEAST = 1e-6  # stands in for a kappa or a vol_of_vol of 0, by which the formulas divide
BOUNDS: dict[str, dict[str, Any]] = {
    "v0": {"low": 0},
    "kappa": {"low": 0, "high": 1e3},
    "theta": {"positive": True},
    "vol_of_vol": {"low": 0, "high": 10},
    "rho": {"low": -1, "high": 1},
}


class Parameters(NamedTuple):
    """Of one asset."""

    v0: float
    kappa: float
    theta: float
    vol_of_vol: float
    rho: float
    yields: Forwards


@dataclass(frozen=True, kw_only=True)
class Heston(Model):
    """Assets whose variances each follow dv = kappa (theta - v) dt + vol_of_vol sqrt(v) dW.

    Each parameter is one value for all assets, or one for each. Arguments that are not listed are `BlackScholes`'s.

    Args:
        v0: The variance now.
        kappa: The speed at which it returns to `theta`.
        theta: The variance in the long run.
        vol_of_vol: The volatility of the variance.
        rho: The correlation of an asset's variance with its own price.
        correlation: Of the prices. A variance is correlated with the other assets only through its own price.
        steps: The least number of time steps in a year. The adaptive schedule takes more where their bias matters.

    Example:
        >>> model = gp.Heston(spot=100, rate=0.04, v0=0.04, kappa=1.2, theta=0.05, vol_of_vol=0.4, rho=-0.6)
    """

    v0: Any
    kappa: Any
    theta: Any
    vol_of_vol: Any
    rho: Any
    dividend: Any = 0.0
    steps: int = 24
    correlation: Any = None
    assets: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self._settle_shared((*BOUNDS, "dividend"), self.assets, positive=True)
        assets = len(self.spot)
        values: dict[str, Any] = {"dividend": curves.per_asset("dividend", self.dividend, assets)}
        values |= {name: checks.per_asset(name, getattr(self, name), assets, **each) for name, each in BOUNDS.items()}
        checks.settle(self, **{name: each[0] if assets == 1 else each for name, each in values.items()})
        checks.settle(self, assets=assets, steps=checks.count("steps", self.steps, 1, checks.MAX_STEPS))
        if self.correlation is not None:
            checks.settle(self, correlation=correlation_input.checked(self.correlation, assets))
        self._doubt_shared()
        doubt_yields([each.yields for each in self.parameters])
        for name in ("v0", "theta"):
            checks.warn_if_percent(name, values[name], 3)

    @cached_property
    def parameters(self) -> list[Parameters]:
        v0, kappa, theta, vol_of_vol, rho = (checks.listed(getattr(self, name)) for name in BOUNDS)
        kappa, vol_of_vol = (np.maximum(each, LEAST).tolist() for each in (kappa, vol_of_vol))
        return list(map(Parameters, v0, kappa, theta, vol_of_vol, rho, self.forwards("dividend")))

    @property
    def skews(self) -> np.ndarray:
        return np.array([each.rho * each.vol_of_vol for each in self.parameters])

    def dynamics(self, times: np.ndarray, backend: Backend, monitoring: Sequence[float] = ()) -> Dynamics:
        rate, *yields = means([self.rates, *(each.yields for each in self.parameters)], 0, times[-1])
        check_range(times[-1], v0=self.v0, theta=self.theta, rate=rate, dividend=yields)
        return HestonDynamics(self.until(times[-1]), times, backend, monitoring)


def _set_moments(xp: Any, x_mean: Array, v_mean: Array, x_scale: Array, v_scale: Array, *known: Any) -> None:
    x, v, dt, keep, inflow, spread_slope, spread_floor, _, _, carry = known
    integrated = (v + keep * v + inflow) * (dt / 2)
    x_mean[...] = x + carry - integrated / 2
    v_mean[...] = keep * v + inflow
    x_scale[...] = xp.sqrt(integrated)
    v_scale[...] = xp.sqrt(spread_slope * v + spread_floor)


class HestonDynamics(Dynamics):
    """The state is the log of each price over the largest spot, and then each variance.

    The kernel steps one asset, so assets with the same parameters go through it together, as further paths.
    """

    model: Heston

    def __init__(self, model: Heston, times: np.ndarray, backend: Backend, monitoring: Sequence[float]) -> None:
        super().__init__(model, times, backend, monitoring, model.drops)
        self.unit, self.step_work = max(model.spot), work.HESTON_STEP * self.assets
        self.start = np.append(np.log(np.array(model.spot) / self.unit), model.v0)
        self.move = math.sqrt(max(max(each.v0, each.theta) for each in model.parameters) * times[-1])
        self._alike: dict[Parameters, list[int]] = {}
        for asset, parameters in enumerate(model.parameters):
            self._alike.setdefault(parameters, []).append(asset)
        self._factor = None
        if not model.has_independent_assets:
            self._factor = correlation.factor(model.correlation, self.assets)
            self.step_work += work.LOADING * self._factor.size
        self.factors = self.assets + (self.assets if self._factor is None else self._factor.shape[1])

    def _terms(self, m: Parameters, start: float, end: float, steps: int) -> HestonStep:
        dt, (rate, dividend) = float(end - start) / steps, means([self.model.rates, m.yields], start, end).tolist()
        pull, scale = -math.expm1(-m.kappa * dt), m.vol_of_vol**2 / m.kappa
        return HestonStep(
            keep=1 - pull,
            inflow=m.theta * pull,
            spread_slope=scale * (1 - pull) * pull,
            spread_floor=m.theta * scale * pull**2 / 2,
            slope=m.rho / m.vol_of_vol * (1 + m.kappa * dt / 2) - dt / 4,
            own=(1 - m.rho**2) * dt / 2,
            carry=(rate - dividend) * dt,
        )

    def advance(self, steps: Steps, state: Array, noise: Noise, ids: Array) -> Array:
        backend, xp, span = self.backend, self.backend.xp, (steps.start, steps.end, len(steps.numbers))
        if self.assets == 1:
            return backend.advance_heston(
                self._terms(self.model.parameters[0], *span), state, noise, steps.numbers, ids
            )
        state = state.reshape(2, self.assets, -1).copy()
        for step in steps.numbers:
            shocks = self._kernel_shocks(backend.normals(noise, step, ids, self.factors))
            for parameters, assets in self._alike.items():
                own: Any = slice(None) if len(assets) == self.assets else assets
                before, stored = (backend.asarray(each[:, own]).reshape(2, -1) for each in (state, shocks))
                driven = Noise(noise.stream, stored[None]), range(1), xp.arange(before.shape[1])
                after = backend.advance_heston(self._terms(parameters, *span), before, *driven)
                state[:, own] = after.reshape(2, len(assets), -1)
        return state.reshape(2 * self.assets, -1)

    def price_vols(self, step: Steps, before: Array, after: Array, prices: Array) -> Array:
        return self.backend.xp.sqrt((before[self.assets :] + after[self.assets :]) / 2) * prices

    @cached_property
    def _mixing(self) -> list[Array]:
        rho = np.reshape(self.model.rho, (-1, 1))
        return [self.backend.asarray(each) for each in (self._factor, rho, np.sqrt(1 - rho**2))]

    def _kernel_shocks(self, normals: Array) -> Array:
        """(2, assets, paths): the part of each price's shock that is independent of its variance's, and the latter."""
        if self._factor is None:
            return normals.reshape(2, self.assets, -1)
        factor, rho, rest = self._mixing
        prices, own = factor @ normals[: -self.assets], normals[-self.assets :]
        return self.backend.xp.stack([rest * prices - rho * own, rho * prices + rest * own])

    def gaussian_step(self, date: int, state: Array) -> GaussianStep:
        backend, (start, end) = self.backend, self.times[date : date + 2].tolist()
        found = {each: self._terms(each, start, end, 1) for each in self._alike}
        terms: Any = found[self.model.parameters[0]]
        if len(found) > 1:
            terms = backend.asarray(np.transpose([found[each] for each in self.model.parameters]))[..., None]
        mean, scale = backend.xp.empty((2, 2, self.assets, state.shape[1]), state.dtype)
        before = self.ex_dividends(date, state).reshape(mean.shape)
        backend.elementwise(_set_moments, *mean, *scale, *before, end - start, *terms)
        return GaussianStep(mean.reshape(state.shape), scale.reshape(state.shape))

    @cached_property
    def shock_loadings(self) -> np.ndarray:
        rho = np.reshape(self.model.rho, -1)
        rest, none = np.diag(np.sqrt(1 - rho**2)), np.zeros((self.assets, self.assets))
        if self._factor is None:
            return np.block([[rest, np.diag(rho)], [none, np.eye(self.assets)]])
        return np.block([[self._factor, none], [rho[:, None] * self._factor, rest]])

    @property
    def coefficients_now(self) -> Coefficients:
        v0, kappa, theta, vol_of_vol, _ = np.transpose([each[:5] for each in self.model.parameters])
        carry = self.model.rates.at(0) - means([each.yields for each in self.model.parameters], 0, 0)
        return Coefficients(
            np.append(carry - v0 / 2, kappa * (theta - v0)), np.append(np.sqrt(v0), vol_of_vol * np.sqrt(v0))
        )

    def encode(self, values: np.ndarray) -> np.ndarray:
        if (values[:, self.assets :] < 0).any():
            raise InputError(f"states must hold a variance of at least 0, not {values[:, self.assets :].min():g}")
        return super().encode(values)

    def coordinates(self, state: Array) -> Array:
        xp = self.backend.xp
        return xp.concatenate([super().coordinates(state), xp.sqrt(state[self.assets :].astype(np.float64))])
