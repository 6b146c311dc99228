"""Heston's stochastic volatility, stepped by the quadratic-exponential scheme of Andersen (2008)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import TINY, Array
from ..common import checks
from ..compiler.routines import by_place, fixed
from ..effort import work
from ..errors import InputError
from ..programs import algebra
from ..programs import expressions as ex
from ..programs.expressions import Expr
from . import correlation_input, curves
from .base import Model, check_range, doubt_yields, means
from .dynamics import Coefficients, Dynamics, GaussianStep
from .steps import Steps

LEAST = 1e-6  # stands in for a kappa or a vol_of_vol of 0, by which the formulas divide
SWITCH = 1.5  # Andersen's threshold between the quadratic and the exponential law of the next variance
MOST_SQUEEZE = 0.9  # the martingale correction of his scheme exists only below 1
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
    risk_parameters = ("rate",)
    vol_in_the_state = True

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
        doubt_yields(self.forwards("dividend"))
        for name in ("v0", "theta"):
            checks.warn_if_percent(name, values[name], 3)

    @cached_property
    def parameters(self) -> list[Parameters]:
        v0, kappa, theta, vol_of_vol, rho = (checks.listed(getattr(self, name)) for name in BOUNDS)
        kappa, vol_of_vol = (np.maximum(each, LEAST).tolist() for each in (kappa, vol_of_vol))
        return list(map(Parameters, v0, kappa, theta, vol_of_vol, rho))

    @property
    def least_vols(self) -> np.ndarray:
        return np.sqrt(checks.listed(self.v0))

    @property
    def skews(self) -> np.ndarray:
        return np.array([each.rho * each.vol_of_vol for each in self.parameters])

    def dynamics(self, times: np.ndarray, backend: Backend, monitoring: Sequence[float] = ()) -> Dynamics:
        rate, *yields = means([self.rates, *self.own_yields], 0, times[-1])
        check_range(times[-1], v0=self.v0, theta=self.theta, rate=rate, dividend=yields)
        return HestonDynamics(self.until(times[-1]), times, backend, monitoring)


class StepTerms(NamedTuple):
    """Of Andersen's step from the variance v, for each asset."""

    keep: Expr  # the next variance has the mean keep * v + inflow
    inflow: Expr
    spread_slope: Expr  # and the variance spread_slope * v + spread_floor
    spread_floor: Expr
    slope: Expr  # the log-price loads this on the next variance's surprise
    own: Expr  # and has a variance of its own, of this times the sum of the two variances
    carry: Expr


def _log1p(value: Expr) -> Expr:
    return ex.elementwise("log1p", value)


def _quadratic_law(mean: Expr, ratio: Expr, tilt: Expr, shock: Expr) -> tuple[Expr, Expr]:
    """The next variance less its mean, and the shift of the log-price that makes the discounted price a martingale."""
    inverse = 2 / algebra.clip(ratio, 1e-18, SWITCH)
    centre = inverse - 1 + ex.sqrt(inverse * (inverse - 1))
    scale = mean / (1 + centre)
    surprise = scale * (shock * (2 * ex.sqrt(centre) + shock) - 1)  # free of cancellation at a small vol_of_vol
    squeeze = ex.minimum(2 * tilt * scale, MOST_SQUEEZE)
    return surprise, 0.5 * (squeeze * (centre * squeeze / (1 - squeeze) - 1) - _log1p(-squeeze))


def _exponential_law(mean: Expr, ratio: Expr, tilt: Expr, shock: Expr) -> tuple[Expr, Expr]:
    """The same for a variance near 0."""
    positive = 2 / (ratio + 1)
    tail = ex.maximum(algebra.normal_cdf(-shock), TINY)
    scale = 0.5 * mean * (ratio + 1)
    squeeze = ex.minimum(tilt * scale, MOST_SQUEEZE)
    surprise = ex.maximum(ex.log(positive / tail), 0.0) * scale - mean
    return surprise, _log1p(positive * squeeze / (1 - squeeze)) - tilt * mean


class HestonDynamics(Dynamics):
    """The state is the log of each price over the largest spot, and then each variance."""

    model: Heston

    def __init__(self, model: Heston, times: np.ndarray, backend: Backend, monitoring: Sequence[float]) -> None:
        super().__init__(model, times, backend, monitoring, model.drops)
        self.unit = max(model.spot)
        self.step_work = work.HESTON_STEP * self.assets
        self.start = np.append(np.log(np.array(model.spot) / self.unit), model.v0)
        self.move = math.sqrt(max(max(each.v0, each.theta) for each in model.parameters) * times[-1])
        self._factor = model.factor
        if self._factor is not None:
            self.step_work += work.LOADING * self._factor.size
        self.factors = self.assets + (self.assets if self._factor is None else self._factor.shape[1])

    def _terms(self, times: np.ndarray, lengths: np.ndarray) -> StepTerms:
        """With a place for each interval between these times, whose steps have these lengths."""
        _, kappa, theta, vol_of_vol, rho = np.transpose(self.model.parameters)
        growths = [self.model.rates.integral(times) - each.integral(times) for each in self.model.own_yields]
        dt = lengths[:, None]
        pull = -np.expm1(-kappa * dt)
        scale = vol_of_vol**2 / kappa
        return StepTerms(
            keep=by_place(1 - pull),
            inflow=by_place(theta * pull),
            spread_slope=by_place(scale * (1 - pull) * pull),
            spread_floor=by_place(theta * scale * pull**2 / 2),
            slope=by_place(rho / vol_of_vol * (1 + kappa * dt / 2) - dt / 4),
            own=by_place((1 - rho**2) * dt / 2),
            carry=by_place((np.diff(growths) / np.diff(times)).T * dt),
        )

    def _variances_of(self, state: Expr) -> Expr:
        return algebra.part(state, self.assets, 2 * self.assets)

    def _shocks(self) -> tuple[Expr, Expr]:
        """The part of each price's shock that is independent of its variance's, and the latter.

        Of several assets the prices' shocks come first, at any correlation, so that paths move little as that does.
        """
        first = algebra.part(self.normals, 0, self.factors - self.assets)
        own = algebra.part(self.normals, self.factors - self.assets, self.factors)
        if self.assets == 1:
            return first, own
        prices = first if self._factor is None else algebra.product(fixed(self._factor), first)
        rho = fixed(np.reshape(self.model.rho, -1))
        rest = ex.sqrt(1 - rho * rho)
        return rest * prices - rho * own, rho * prices + rest * own

    def _quanto_shocks(self, years: np.ndarray) -> tuple[Expr, Expr]:
        """The means of those two over steps of these lengths. A variance takes its share of its price's drift."""
        rho = np.reshape(self.model.rho, -1)
        drifts = np.outer(np.sqrt(years), self.model.quanto_drifts)
        return by_place(drifts * np.sqrt(1 - rho**2)), by_place(drifts * rho)

    def stepped(self, steps: Steps) -> tuple[Expr, np.ndarray]:
        terms = self._terms(self.grid, steps.interval_lengths)
        price_shock, shock = self._shocks()
        if self.model.quantos:
            of_the_price, of_the_variance = self._quanto_shocks(steps.interval_lengths)
            price_shock = price_shock + of_the_price
            shock = shock + of_the_variance
        x = self.assets_of(self.state)
        v = self._variances_of(self.state)
        mean = terms.keep * v + terms.inflow
        ratio = (terms.spread_slope * v + terms.spread_floor) / (mean * mean)
        laws = (law(mean, ratio, terms.slope + terms.own / 2, shock) for law in (_exponential_law, _quadratic_law))
        surprise, shift = (ex.where(ratio > SWITCH, low, usual) for low, usual in zip(*laws, strict=True))
        after = ex.maximum(mean + surprise, 0.0)
        drift = terms.carry - terms.own / 2 * (v + mean) - shift
        move = drift + terms.slope * surprise + ex.sqrt(terms.own * (v + after)) * price_shock
        return ex.stack([x + move, after]), steps.intervals

    def price_vols(self, steps: Steps, before: Expr, after: Expr) -> Expr:
        return ex.sqrt(0.5 * (self._variances_of(before) + self._variances_of(after))) * self.prices_of(before)

    def gaussian_step(self, state: Expr) -> GaussianStep:
        terms = self._terms(self.times, np.diff(self.times))
        v = self._variances_of(state)
        mean = terms.keep * v + terms.inflow
        integrated = (v + mean) * by_place(np.diff(self.times) / 2)
        log_prices = self.assets_of(self.ex_dividends(state)) + terms.carry - 0.5 * integrated
        scales = ex.sqrt(integrated), ex.sqrt(terms.spread_slope * v + terms.spread_floor)
        step = GaussianStep(ex.stack([log_prices, mean]), ex.stack(scales))
        if not self.model.quantos:
            return step
        drifts = np.outer(np.sqrt(np.diff(self.times)), self._quanto_drifts)
        return step._replace(mean=step.mean + step.scale * by_place(drifts))

    @property
    def _quanto_drifts(self) -> np.ndarray:
        """Of each row's Brownian motion."""
        return np.append(self.model.quanto_drifts, self.model.quanto_drifts * self.model.rho)

    @cached_property
    def shock_loadings(self) -> np.ndarray:
        rho = np.reshape(self.model.rho, -1)
        rest = np.diag(np.sqrt(1 - rho**2))
        if self.assets == 1:
            return np.array([[rest[0, 0], rho[0]], [0, 1]])
        of_prices = np.eye(self.assets) if self._factor is None else self._factor
        return np.block([[of_prices, np.zeros_like(rest)], [rho[:, None] * of_prices, rest]])

    @property
    def coefficients_now(self) -> Coefficients:
        v0, kappa, theta, vol_of_vol, _ = np.transpose(self.model.parameters)
        carry = self.model.rates.at(0) - means(self.model.own_yields, 0, 0)
        vol = np.append(np.sqrt(v0), vol_of_vol * np.sqrt(v0))
        return Coefficients(np.append(carry - v0 / 2, kappa * (theta - v0)) + vol * self._quanto_drifts, vol)

    def encode(self, values: np.ndarray) -> np.ndarray:
        if (values[:, self.assets :] < 0).any():
            raise InputError(f"states must hold a variance of at least 0, not {values[:, self.assets :].min():g}")
        return super().encode(values)

    def coordinates(self, state: Array) -> Array:
        xp = self.backend.xp
        return xp.concatenate([super().coordinates(state), xp.sqrt(state[self.assets :].astype(np.float64))])
