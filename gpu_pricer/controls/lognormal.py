"""The control of each built-in payoff under Black-Scholes."""

from functools import cached_property

import numpy as np

from ..backends import specs as s
from ..backends.functions import Function
from ..backends.specs import Array, Formula
from ..compiler.routines import Routine, by_place, fixed, slot
from ..contracts.observation import MARTINGALE, PAYOFF
from ..contracts.payoffs import Payoff
from ..effort import work
from ..models.lognormal import LognormalDynamics
from ..models.market import Market
from ..programs import algebra
from ..programs.expressions import Expr
from . import formulas
from .base import Control, Values
from .european import european, on_the_host

LARGEST_IMAGE = 100  # a linear map with larger entries would magnify the rounding of float32 states


def lognormal_control(payoff: Payoff, dynamics: LognormalDynamics) -> Control:
    market, times, assets = dynamics.market, dynamics.times, len(dynamics.start)
    shape, sign, strike = payoff.shape_on(assets), payoff.sign, payoff.strike / market.unit
    weights = payoff.asset_weights(assets)
    if shape == s.LINEAR:
        return HalfSpaceControl(dynamics, formulas.half_space(market, sign, strike, weights, times[-1]))
    if shape == s.GEOMETRIC:
        return EuropeanControl(dynamics, formulas.geometric(market, sign, strike, weights))
    formula, error = formulas.extreme(market, shape, sign, strike, times)
    markets = dynamics.remaining
    if len(markets) > 1:  # the quadrature must also suit the vols of the last step
        late, late_error = formulas.extreme(markets[-2], shape, sign, strike, times)
        formula = formula._replace(nodes=max(formula.nodes, late.nodes, key=np.size))
        error = max(error, late_error)
    accurate = error <= formulas.QUADRATURE_ERROR
    if accurate and all(each.common_covariance.is_exact for each in markets):
        return EuropeanControl(dynamics, formula)
    if accurate and not len(dynamics.model.vol_pillars) and (image := _nearest_common_image(market)) is not None:
        return ProxyControl(dynamics, formula, formula, image)
    return ProxyControl(dynamics, formula, formulas.half_space(market, sign, strike, weights, times[-1]), None)


def _for_each_date(dynamics: LognormalDynamics, formula: Formula) -> Formula:
    _, terms, tables, _ = zip(*(formulas.under(formula, market) for market in dynamics.remaining), strict=True)
    return Formula(formula.shape, np.array(terms), np.array(tables), formula.nodes)


class FormulaControl(Control):
    """The baseline is one formula, and the martingale is the same one unless another is given."""

    formula: Formula

    def __init__(self, dynamics: LognormalDynamics, baseline: Formula, martingale: Formula | None = None) -> None:
        super().__init__(dynamics)
        self._market, self._host_martingale = dynamics.market, martingale or baseline
        self.formula = _for_each_date(dynamics, baseline)
        self._martingale = self.formula if martingale is None else _for_each_date(dynamics, martingale)
        self.can_end_early = dynamics.model.is_flat
        per_asset = work.FORMULA_PER_ASSET + work.QUADRATURE_NODE * baseline.nodes.shape[1]
        self.work = work.FORMULA + (len(dynamics.start) + 1) * per_asset
        self.mean = self.mean_at(-1)

    def _on(self, dates: slice, formula: Formula, state: Expr) -> Expr:
        """With a place for each of those dates."""
        if len(formula.terms) > 1:
            formula = formula._replace(terms=formula.terms[dates], table=formula.table[dates])
        return european(formula, state, by_place(self.times[-1] - self.times[dates]))

    def _values_on(self, dates: slice) -> Values:
        baseline = self._on(dates, self.formula, self.dynamics.state)
        return Values(baseline, baseline)

    @cached_property
    def values(self) -> Values:
        return self._values_on(slice(-1))

    @property
    def final_values(self) -> Values:
        return self._values_on(slice(-1, None))

    def _underlying(self, times: Expr) -> Expr:
        """The log-prices that the martingale is a claim on, where the market is flat."""
        return self.dynamics.state

    @cached_property
    def _ending_early(self) -> Function:
        date = slot("date")
        times = algebra.pick(fixed(self.times, any_length=True), date)
        discounts = algebra.pick(fixed(np.exp(-self._market.rate * self.times), any_length=True), algebra.precise(date))
        value = european(self._martingale, self._underlying(times), by_place(self.times) - times) * discounts
        return Function(
            self.backend, [Routine({MARTINGALE: value})], len(self.times), [self.dynamics.state, date], [MARTINGALE]
        )

    def ending_at(self, maturity: int, dates: Array, states: Array) -> Array:
        """Where it `can_end_early`: the martingale if it ended at that date, at each path's own date and discounted."""
        given = self.backend.xp.concatenate([states, dates[None]], dtype=states.dtype)
        return self._ending_early(maturity, given).precise[0]

    def mean_at(self, maturity: int) -> float:
        """The mean of that martingale."""
        start = self._market.start[:, None]
        return float(on_the_host(formulas.refined(self._host_martingale), start, self.times[[maturity]])[0])


class HalfSpaceControl(FormulaControl):
    """For a basket or a spread: the value of being paid its moneyness on one side of a plane."""

    name = "half-space claim"


class EuropeanControl(FormulaControl):
    """The value of the same option, if it could be exercised at maturity alone."""

    name = "European value"

    def __init__(self, dynamics: LognormalDynamics, formula: Formula) -> None:
        super().__init__(dynamics, formula)
        self.european_value = self.mean

    @property
    def final_values(self) -> Values:
        return Values(PAYOFF, PAYOFF)


class ProxyControl(FormulaControl):
    """For a max or min whose formula is only approximate. That is the baseline, and the martingale is a proxy's.

    The proxy is the same option on twin assets, a linear `image` of the real ones for which the formula is exact. With
    no image it is a half-space claim on the mean price.
    """

    is_floor = False

    def __init__(
        self, dynamics: LognormalDynamics, baseline: Formula, martingale: Formula, image: np.ndarray | None
    ) -> None:
        super().__init__(dynamics, baseline, martingale)
        self.name = "half-space claim on the mean price" if image is None else "European value of twin assets"
        self.work_at_stop, self._image = self.work, image
        if image is not None:  # (dates, assets), which keep the twins' means those of the assets
            self._shifts = ((np.eye(len(image)) - image) @ dynamics.mean_states).T

    def _twins(self, shifts: Expr) -> Expr:
        return algebra.product(fixed(self._image), self.dynamics.state) + shifts

    def _values_on(self, dates: slice) -> Values:
        twins = self.dynamics.state if self._image is None else self._twins(by_place(self._shifts[dates]))
        return Values(super()._values_on(dates).baseline, self._on(dates, self._martingale, twins))

    def _underlying(self, times: Expr) -> Expr:
        if self._image is None:
            return self.dynamics.state
        first, last = self._shifts[[0, -1]]
        return self._twins(fixed(first) + fixed((last - first) / self.times[-1]) * times)


def _nearest_common_image(market: Market) -> np.ndarray | None:
    """The linear map of the log-prices that gives them the common covariance and moves them least.

    This is the orthogonal Procrustes problem. None where the correlation is singular, or nearly so.
    """
    if market.loadings is None or not market.has_density:
        return None
    common, own_vol, _ = market.common_covariance
    values, vectors = np.linalg.eigh(common + np.diag(own_vol**2))
    wanted = vectors * np.sqrt(np.maximum(values, 0))
    left, _, right = np.linalg.svd(wanted.T @ market.loadings)
    image = wanted @ left @ right @ market.whitening
    return image if np.abs(image).max() < LARGEST_IMAGE else None
