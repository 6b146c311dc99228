"""The control of each built-in payoff under Black-Scholes."""

from functools import cached_property

import numpy as np

from ..backends import specs as s
from ..backends.functions import Function
from ..backends.specs import Formula, Stopped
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
    market = dynamics.market
    times = dynamics.times
    assets = len(dynamics.start)
    shape = payoff.shape_on(assets)
    sign = payoff.sign
    strike = payoff.strike / market.unit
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

    def __init__(self, dynamics: LognormalDynamics, baseline: Formula, martingale: Formula | None = None) -> None:
        super().__init__(dynamics)
        self.formula = self._baseline = _for_each_date(dynamics, baseline)
        per_asset = work.FORMULA_PER_ASSET + work.QUADRATURE_NODE * baseline.nodes.shape[1]
        self.work = work.FORMULA + (len(dynamics.start) + 1) * per_asset
        start = dynamics.market.start[:, None]
        self.mean = float(on_the_host(formulas.refined(martingale or baseline), start, self.times[-1:])[0])

    def _on(self, dates: slice, formula: Formula, state: Expr) -> Expr:
        """With a place for each of those dates."""
        if len(formula.terms) > 1:
            formula = formula._replace(terms=formula.terms[dates], table=formula.table[dates])
        return european(formula, state, by_place(self.times[-1] - self.times[dates]))

    def _values_on(self, dates: slice) -> Values:
        baseline = self._on(dates, self._baseline, self.dynamics.state)
        return Values(baseline, baseline)

    @cached_property
    def values(self) -> Values:
        return self._values_on(slice(-1))

    @property
    def final_values(self) -> Values:
        return self._values_on(slice(-1, None))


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
        self.work_at_stop = self.work
        self._martingale = _for_each_date(dynamics, martingale)
        self._image = image
        self._rate = dynamics.market.rate
        if not dynamics.model.is_flat:  # `completed` has one formula for all dates
            self.formula = None
        if image is not None:  # (dates, assets), which keep the twins' means those of the assets
            self._shifts = ((np.eye(len(image)) - image) @ dynamics.mean_states).T

    def _twins(self, shifts: Expr) -> Expr:
        return algebra.product(fixed(self._image), self.dynamics.state) + shifts

    def _values_on(self, dates: slice) -> Values:
        twins = self.dynamics.state if self._image is None else self._twins(by_place(self._shifts[dates]))
        return Values(super()._values_on(dates).baseline, self._on(dates, self._martingale, twins))

    @cached_property
    def _at_own_dates(self) -> Function:
        """The discounted martingale, from each path's state and date."""
        date = slot("date")
        state = self.dynamics.state
        times = algebra.pick(fixed(self.times, any_length=True), date)
        discounts = algebra.pick(fixed(np.exp(-self._rate * self.times), any_length=True), algebra.precise(date))
        twins = state
        if self._image is not None:
            first, last = self._shifts[[0, -1]]
            twins = self._twins(fixed(first) + fixed((last - first) / self.times[-1]) * times)
        value = european(self._martingale, twins, fixed(self.times[-1]) - times) * discounts
        return Function(self.backend, [Routine({MARTINGALE: value})], 1, [state, date], [MARTINGALE])

    def completed(self, stopped: Stopped) -> Stopped:
        given = self.backend.xp.concatenate([stopped.state, stopped.date[None]], dtype=stopped.state.dtype)
        return stopped._replace(control=self._at_own_dates(0, given).precise[0])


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
