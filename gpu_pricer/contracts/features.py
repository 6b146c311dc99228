"""The payoff at a state, and five features of the state for regression to fit on.

Feature 0 is the moneyness. Where there is a baseline, feature 1 is the moneyness less the baseline's share of the size.
Saved policies hold coefficients of these features, so a change to them needs a new version of that format.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .. import checks, work
from ..backends import specs as s
from ..backends.interface import Backend
from ..backends.specs import FEATURES, Array, PayoffTerms, Subset
from ..errors import InputError
from ..models.dynamics import Dynamics
from ..models.lognormal import LognormalDynamics
from .functions import amounts_of
from .payoffs import Payoff

THREAT_WIDTH = 0.5  # a rival counts e times less for each gap of this many deviations of its ratio to the leader
FAINTEST = 15  # a bound on an exponent that keeps products clear of slow subnormal numbers


@dataclass(frozen=True)
class Observation:
    """States at one date and what is known of them, in that date's money.

    `payoff` is what exercise gives to whoever exercises, where that is `exercisable`, and 0 elsewhere. It is not where
    the contract forbids it, or where holding is known to be worth as much. `size` is the scale of values at a state.
    `baseline` is None until it is asked for. `repetition` is None outside a pack, and never falls from column to
    column. `carried` is the sum of the control's increments since the path began, if it has any. A contract that can
    end by itself marks the paths that are `running`, and one with payments has `collected` their sum so far.
    """

    state: Array
    payoff: Array
    exercisable: Array
    size: Array
    features: Array
    baseline: Array = None
    repetition: Array = None
    carried: Array = None
    running: Array = None
    collected: Array = None

    def __len__(self) -> int:
        return len(self.payoff)

    def best_of(self, xp: Any, holding: Array) -> Array:
        """The value of the better choice, given that of holding. An ended contract has none."""
        value = xp.where(self.exercisable, xp.maximum(self.payoff, holding), holding)
        return value if self.running is None else value * self.running

    def only(self, subset: Subset) -> "Observation":
        return Observation(*map(subset.take, vars(self).values()))


def not_finite(payoff: Any, prices: np.ndarray, time: float | None = None) -> InputError:
    source, when = getattr(payoff, "source", "payoff"), "" if time is None else f", at t = {time:g}"
    return InputError(f"{source} is NaN or infinite at the prices {checks.show(prices.round(6).tolist())}{when}")


def pay(backend: Backend, payoff: Callable[[Array], Array], prices: np.ndarray) -> np.ndarray:
    """On the host: the payoff at (paths, assets) prices, in the user's money. A holder declines a negative one."""
    if isinstance(payoff, Payoff):
        return payoff(prices)
    amounts = backend.to_host(amounts_of(backend.caller, payoff, backend.asarray(prices, np.float64)))
    if not np.isfinite(amounts).all():
        raise not_finite(payoff, prices[np.argmin(np.isfinite(amounts))])
    return np.maximum(amounts, 0)


class Features(ABC):
    """How one payoff sees the states of one model."""

    work: float  # of observing one state
    blurs_assets: bool  # whether `asset_terms` may know more than the five features do
    terms: PayoffTerms | None = None  # set where the kernels know the payoff

    @abstractmethod
    def active(self, has_baseline: bool) -> tuple[bool, ...]:
        """Which of the features vary."""

    @abstractmethod
    def observe(self, date: int, state: Array) -> Observation: ...

    def check(self) -> None:  # noqa: B027
        """Raise an InputError if a user's function has given NaN or infinity. A GPU waits here, so call it seldom."""

    def asset_terms(self, date: int, state: Array) -> Array:
        """Float64 rows for a regression, in which each asset has terms of its own."""
        return state.astype(np.float64)


def features_of(payoff: Callable[[Array], Array], dynamics: Dynamics) -> Features:
    if isinstance(payoff, Payoff) and isinstance(dynamics, LognormalDynamics):
        return PayoffFeatures(payoff, dynamics)
    return StateFeatures(payoff, dynamics)


class StateFeatures(Features):
    """For any payoff and model: the payoff and the state, or of five or more variables the mean and the extremes."""

    def __init__(self, payoff: Any, dynamics: Dynamics) -> None:
        self._payoff, self._dynamics, self._rows = payoff, dynamics, len(dynamics.start)
        self.work = work.OWN_PAYOFF_PER_VARIABLE * self._rows
        self.blurs_assets = self._rows >= FEATURES
        backend = dynamics.backend
        self._fault, self._ones = backend.xp.zeros(2 + self._rows), backend.asarray([1])
        if payoff and not isinstance(payoff, Payoff):  # a function that cannot run on a GPU had better fail on one row
            amounts_of(backend.caller, payoff, backend.asarray([dynamics.model.spot], np.float64))

    def active(self, has_baseline: bool) -> tuple[bool, ...]:
        return True, has_baseline or self._rows > 3, True, self._rows > 1, self._rows > 2

    def observe(self, date: int, state: Array) -> Observation:
        return self._observed(
            date, state, amounts_of(self._dynamics.backend.caller, self._payoff, self._dynamics.prices(state))
        )

    def _observed(self, date: int, state: Array, amounts: Array) -> Observation:
        dynamics, backend, assets = self._dynamics, self._dynamics.backend, self._dynamics.assets
        payoff, features = backend.observe_amounts(amounts, state, assets, dynamics.unit, date, self._fault)
        return Observation(state, payoff, payoff > 0, backend.xp.broadcast_to(self._ones, payoff.shape), features)

    def check(self) -> None:
        dynamics, backend = self._dynamics, self._dynamics.backend
        found, date, *state = backend.to_host(self._fault).tolist()
        if not found:
            return
        self._fault[:] = 0
        if np.isfinite(state).all():
            prices = backend.to_host(dynamics.prices(backend.asarray(state)[:, None]))[0]
            raise not_finite(self._payoff, prices, float(dynamics.times[int(date)]))
        before, after = dynamics.times[[int(date) - 1, int(date)]]
        raise InputError(
            f"drift or diffusion made the state NaN or infinite at t = {before:g} to {after:g}; "
            "an Euler step can leave the model's domain, so clip x inside them, or raise steps"
        )


class PayoffFeatures(Features):
    """For a built-in payoff under Black-Scholes: features that follow its shape.

    A max or min takes the nearness of the next two prices to the leader, and the leader's vol or carry. A basket or a
    spread takes its concentration, its carry and its loading.
    """

    terms: PayoffTerms

    def __init__(self, payoff: Payoff, dynamics: LognormalDynamics) -> None:
        self._backend, self._market, self._times = dynamics.backend, dynamics.market, dynamics.times
        market, assets = dynamics.market, len(dynamics.start)
        weights, strike = payoff.asset_weights(assets), payoff.strike / market.unit
        shape, table, gap_vol, pair_vols = payoff.shape_on(assets), np.zeros((5, assets)), 0.0, np.zeros((0, 0))
        table[s.SHARE] = weights
        self._varying: tuple[bool, ...]
        if shape == s.GEOMETRIC:
            self._varying, self.blurs_assets = (False, False, False), False
        elif shape == s.LINEAR:
            loading = market.half_space(weights, strike, self._times[-1]).loading
            table[s.VARIANCE] = market.vol**2
            table[s.RELATIVE_CARRY] = market.carry - market.carry.mean()
            table[s.RELATIVE_LOADING] = loading - loading.mean()
            self.blurs_assets = assets > 2
            self._varying = assets > 1, *(assets > 2 and bool(np.ptp(row) > 1e-12) for row in (market.carry, loading))
        else:
            _, own_vol, pairs_are_alike = market.common_covariance
            table[s.LEADER_MARK] = market.vol if np.ptp(market.vol) else market.carry
            gap_vol, assets_differ = math.sqrt(np.mean(own_vol**2)), bool(np.ptp(table[s.LEADER_MARK]))
            if not pairs_are_alike and assets > 2:
                squares = np.add.outer(market.vol**2, market.vol**2) - 2 * market.covariance
                gap_vol, pair_vols = THREAT_WIDTH, np.sqrt(np.where(squares > 1e-12, squares, 0))
            self.blurs_assets = assets > 2 and (assets_differ or not pairs_are_alike)
            self._varying = True, assets > 2, assets_differ
        asarray, exact = self._backend.asarray, np.concatenate([[payoff.sign, strike], weights])
        self.terms = PayoffTerms(shape, asarray(exact, np.float64), asarray(table), gap_vol, asarray(pair_vols))
        self.work = assets * (work.PAIR_FEATURES_PER_ASSET if pair_vols.size else work.BUILT_IN_PAYOFF_PER_ASSET)

    def active(self, has_baseline: bool) -> tuple[bool, ...]:
        return True, True, *self._varying

    def observe(self, date: int, state: Array) -> Observation:
        payoff, size, features = self._backend.observe(self.terms, state, float(self._times[-1] - self._times[date]))
        return Observation(state, payoff, payoff > 0, size, features)

    @cached_property
    def _covariance(self) -> tuple[Array, float]:
        """The matrix, and the root mean square vol of the ratio of two prices."""
        market, matrix = self._market, self._market.covariance
        return self._backend.asarray(matrix), math.sqrt(max(2 * (np.mean(market.vol**2) - matrix.mean()), s.TINY))

    def asset_terms(self, date: int, state: Array) -> Array:
        """For a max or min: rough chances that each asset leads, and the variance of a basket with those weights.

        They come twice: for the next date and for maturity.
        """
        if self.terms.shape not in (s.MAXIMUM, s.MINIMUM):
            return super().asset_terms(date, state)
        xp, (covariance, vol) = self._backend.xp, self._covariance
        gaps = state - state.max(axis=0) if self.terms.shape == s.MAXIMUM else state.min(axis=0) - state
        rows = []
        for years in self._times[[date + 1, -1]] - self._times[date]:
            shares = xp.exp(xp.maximum(gaps * (1 / (THREAT_WIDTH * vol * math.sqrt(years))), -FAINTEST))
            shares /= shares.sum(axis=0)
            rows += [shares, (shares * (covariance @ shares)).sum(axis=0)[None]]
        return xp.concatenate(rows).astype(np.float64)
