"""The payoff at a state, and five features of the state for regression to fit on.

Feature 0 is the moneyness. Where there is a baseline, feature 1 is the moneyness less the baseline's share of the size.
Saved policies hold coefficients of these features, so a change to them needs a new version of that format.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..backends import specs as s
from ..backends.interface import Backend
from ..backends.specs import Array, PayoffTerms
from ..common import checks
from ..compiler.routines import Routine, by_place, evaluate, fixed
from ..effort import work
from ..errors import InputError
from ..models.dynamics import Dynamics
from ..models.lognormal import LognormalDynamics
from ..programs import algebra
from ..programs import expressions as ex
from ..programs.expressions import Expr
from .faults import Explanation, Faults
from .functions import amounts_of, formula_of
from .observation import EXERCISABLE, FEATURES, PAYOFF, SIZE
from .payoffs import Payoff

THREAT_WIDTH = 0.5  # a rival counts e times less for each gap of this many deviations of its ratio to the leader
FAINTEST = 15  # a bound on an exponent that keeps products clear of slow subnormal numbers


class Observer(NamedTuple):
    """A routine that sets the payoff, where it is exercisable, the size and the features, on each of some dates."""

    routine: Routine
    dates: np.ndarray


def not_finite(payoff: Any, prices: np.ndarray, time: float | None = None) -> InputError:
    source = getattr(payoff, "source", "payoff")
    when = "" if time is None else f", at t = {time:g}"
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

    def __init__(self, dynamics: Dynamics) -> None:
        self._dynamics = dynamics
        self._rows = len(dynamics.start)

    @abstractmethod
    def active(self, has_baseline: bool) -> tuple[bool, ...]:
        """Which of the features vary."""

    @property
    @abstractmethod
    def observers(self) -> list[Observer]:
        """Each date has one."""

    @property
    def asset_terms(self) -> Expr:
        """With a place for each date: the terms of a regression in which each asset has some of its own."""
        return algebra.precise(self._dynamics.state)


def features_of(payoff: Callable[[Array], Array], dynamics: Dynamics, faults: Faults) -> Features:
    if isinstance(payoff, Payoff) and isinstance(dynamics, LognormalDynamics):
        return PayoffFeatures(payoff, dynamics)
    return StateFeatures(payoff, dynamics, faults)


class StateFeatures(Features):
    """For any payoff and model: the payoff and the state, or of five or more variables the mean and the extremes."""

    def __init__(self, payoff: Any, dynamics: Dynamics, faults: Faults) -> None:
        super().__init__(dynamics)
        self._payoff, self._faults = payoff, faults
        self.work = work.OWN_PAYOFF_PER_VARIABLE * self._rows
        self.blurs_assets = self._rows >= s.FEATURES
        backend = dynamics.backend
        if payoff and not isinstance(payoff, Payoff):  # a function that cannot run on a GPU had better fail on one row
            amounts_of(backend.caller, payoff, backend.asarray([dynamics.model.spot], np.float64))

    def active(self, has_baseline: bool) -> tuple[bool, ...]:
        return True, has_baseline or self._rows > 3, True, self._rows > 1, self._rows > 2

    @cached_property
    def observers(self) -> list[Observer]:
        dynamics = self._dynamics
        dates = np.arange(len(self._dynamics.times))
        prices = dynamics.prices_of(dynamics.state)
        if isinstance(self._payoff, Payoff):
            amount = self._payoff.formula(prices)
            faults = []
        else:
            amount = formula_of(self._payoff, prices)
            faults = [(~algebra.is_finite(amount), self._blame_the_payoff)]
        payoff = ex.where(algebra.is_finite(amount), ex.maximum(amount, 0.0), 0.0) * (1 / dynamics.unit)
        found = self._of_the_state() | {PAYOFF: payoff, EXERCISABLE: payoff > 0, FEATURES[0]: payoff}
        return [Observer(Routine(found | self._noted(faults, dates)), dates)]

    def _of_the_state(self) -> dict[Expr, Expr]:
        state = self._dynamics.state
        assets = self._dynamics.assets_of(self._dynamics.state)
        if self._rows < s.FEATURES:
            values = [*algebra.entries(state), *[ex.ZERO] * 3]
            return {SIZE: ex.ONE} | {
                FEATURES[number]: value for number, value in zip((2, 3, 4, 1), values, strict=False)
            }
        ranked = algebra.pick(assets, algebra.leaders(assets, min(assets.size, 2)))
        values = [ex.reduced("mean", assets), ex.take(ranked, 0), ex.take(ranked, ranked.size - 1)]
        return {SIZE: ex.ONE} | dict(zip(FEATURES[1:], [*values, ex.reduced("min", assets)], strict=True))

    def _noted(self, faults: Sequence[tuple[Expr, Explanation]], dates: np.ndarray) -> dict[Expr, Expr]:
        """Any of the model's comes first."""
        return self._faults.noted(
            [(~self._dynamics.is_sound, partial(self._blame_the_model, dates)), *faults], len(dates)
        )

    def _blame_the_payoff(self, date: int, state: np.ndarray) -> InputError:
        dynamics = self._dynamics
        (prices,) = evaluate(
            [dynamics.prices_of(dynamics.state)], dynamics.backend.caller, {dynamics.state: state[:, None]}
        )
        return not_finite(self._payoff, prices[:, 0], float(dynamics.times[date]))

    def _blame_the_model(self, dates: np.ndarray, place: int, _: np.ndarray) -> InputError:
        before, after = self._dynamics.times[[dates[place] - 1, dates[place]]]
        return InputError(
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
        super().__init__(dynamics)
        self._market, self._times = dynamics.market, dynamics.times
        market = dynamics.market
        assets = len(dynamics.start)
        weights = payoff.asset_weights(assets)
        strike = payoff.strike / market.unit
        shape = payoff.shape_on(assets)
        table = np.zeros((5, assets))
        gap_vol = 0.0
        pair_vols = np.zeros((0, 0))
        table[s.SHARE] = weights
        self._varying: tuple[bool, ...]
        if shape == s.GEOMETRIC:
            self._varying = (False, False, False)
            self.blurs_assets = False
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
            gap_vol = math.sqrt(np.mean(own_vol**2))
            assets_differ = bool(np.ptp(table[s.LEADER_MARK]))
            if not pairs_are_alike and assets > 2:
                squares = np.add.outer(market.vol**2, market.vol**2) - 2 * market.covariance
                gap_vol = THREAT_WIDTH
                pair_vols = np.sqrt(np.where(squares > 1e-12, squares, 0))
            self.blurs_assets = assets > 2 and (assets_differ or not pairs_are_alike)
            self._varying = True, assets > 2, assets_differ
        self.terms = PayoffTerms(shape, np.concatenate([[payoff.sign, strike], weights]), table, gap_vol, pair_vols)
        self.work = assets * (work.PAIR_FEATURES_PER_ASSET if pair_vols.size else work.BUILT_IN_PAYOFF_PER_ASSET)

    def active(self, has_baseline: bool) -> tuple[bool, ...]:
        return True, True, *self._varying

    @cached_property
    def observers(self) -> list[Observer]:
        x = self._dynamics.state
        shape, (sign, strike, *_), table, *_ = self.terms
        weights = fixed(table[s.SHARE])
        of_shape: list[Expr] = [ex.ZERO] * 3
        if shape == s.LINEAR:
            parts = weights * ex.exp(x)
            level, gross = algebra.total(algebra.precise(parts)), algebra.total(abs(parts))
            carry, loading = algebra.entries(
                algebra.product(fixed(table[[s.RELATIVE_CARRY, s.RELATIVE_LOADING]]), parts)
            )
            concentration = algebra.total(fixed(table[s.VARIANCE]) * parts * parts)
            inverse = 1 / gross
            of_shape = [concentration * inverse * inverse, carry * inverse, loading * inverse]
        elif shape == s.GEOMETRIC:
            level = gross = ex.exp(algebra.total(weights * x))
        else:
            level, of_shape = self._of_an_extreme()
            gross = level
        money, size = fixed(sign) * (algebra.precise(level) - fixed(strike)), gross + fixed(abs(strike))
        features = dict(zip(FEATURES, [algebra.working(money) / size, ex.ZERO, *of_shape], strict=True))
        found = features | {PAYOFF: ex.maximum(money, 0.0), EXERCISABLE: money > 0, SIZE: size}
        return [Observer(Routine(found), np.arange(len(self._times)))]

    def _of_an_extreme(self) -> tuple[Expr, list[Expr]]:
        """The largest or the smallest price, and its three features."""
        shape, _, table, gap_vol, pair_vols = self.terms
        side = fixed(1 if shape == s.MAXIMUM else -1)
        assets = self._rows
        scores = side * self._dynamics.state
        width = by_place(gap_vol * np.sqrt(self._times[-1] - self._times))
        leaders = algebra.leaders(scores, 1 if pair_vols.size else min(assets, 3))
        leader = ex.take(leaders, 0)
        top, *others = algebra.entries(algebra.pick(scores, leaders))
        if pair_vols.size:
            vols = algebra.pick(fixed(pair_vols), fixed(np.arange(assets) * assets) + leader)
            threats = vols * ex.exp((scores - top) / ex.maximum(vols * width, s.TINY))
            rivals = [ex.reduced("max", threats), algebra.total(threats) - ex.reduced("max", threats)]
        else:
            rivals = [*(ex.exp((other - top) * (1 / ex.maximum(width, s.TINY))) for other in others), ex.ZERO][:2]
        return ex.exp(side * top), [*rivals, algebra.pick(fixed(table[s.LEADER_MARK]), leader)]

    @cached_property
    def asset_terms(self) -> Expr:
        """For a max or min: rough chances that each asset leads, and the variance of a basket with those weights.

        They come twice: for the next date and for maturity.
        """
        if self.terms.shape not in (s.MAXIMUM, s.MINIMUM):
            return super().asset_terms
        x = self._dynamics.state
        times = self._times
        covariance = self._market.covariance
        ratio_vol = math.sqrt(max(2 * (np.mean(self._market.vol**2) - covariance.mean()), s.TINY))
        gaps = x - ex.reduced("max", x) if self.terms.shape == s.MAXIMUM else ex.reduced("min", x) - x
        terms = []
        for years in (np.diff(times), times[-1] - times[:-1]):
            shares = ex.exp(ex.maximum(gaps * by_place(1 / (THREAT_WIDTH * ratio_vol * np.sqrt(years))), -FAINTEST))
            shares = shares / algebra.total(shares)
            terms += [shares, algebra.total(shares * algebra.product(fixed(covariance), shares))]
        return algebra.precise(ex.stack(terms))
