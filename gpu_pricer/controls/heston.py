"""The European value under Heston: Black's formula plus a correction, tabulated for each date by Lewis's integral."""

import math
from functools import cached_property

import numpy as np

from ..compiler.routines import by_place, evaluate, fixed
from ..contracts.observation import PAYOFF
from ..contracts.payoffs import Payoff
from ..effort import work
from ..models.heston import HestonDynamics
from ..models.heston_formula import expected_variance, integrand, variance_terms
from ..programs import algebra
from ..programs import expressions as ex
from ..programs.evaluator import Caller
from ..programs.expressions import Expr
from ..times import SAME_TIME
from .base import Control, Values

# A table's row i is for the vol top * (i / (VOL_NODES - 1))^2, and its columns run over the moneyness in deviations.
VOL_NODES, SCORE_NODES, NODES_PER_DEVIATION = 48, 1024, 32
PERIOD = 128  # of the Fourier series, in standard deviations of the log-price
FREQUENCIES = PERIOD * NODES_PER_DEVIATION
RUN, NEGLIGIBLE = 128, 1e-8  # a row ends after a run of frequencies that adds less than this share of the strike


def _stencil(position: Expr, size: int) -> tuple[Expr, Expr]:
    """The first of the four nodes around a position, and their cubic Lagrange weights."""
    position = algebra.clip(position, 0, size - 1)
    first = algebra.clip(ex.elementwise("floor", position) - 1, 0, size - 4)
    a = position - first
    b, c, d = a - 1, a - 2, a - 3
    return first, ex.stack([b * c * d, a * c * d, a * b * d, a * b * c]) * [-1 / 6, 1 / 2, -1 / 2, 1 / 6]


class HestonControl(Control):
    name = "European value"
    work = work.HESTON_FORMULA

    def __init__(self, payoff: Payoff, dynamics: HestonDynamics) -> None:
        super().__init__(dynamics)
        (model,) = dynamics.model.parameters
        times = dynamics.times
        self._model = model
        self._sign = payoff.sign
        self._strike = payoff.strike / dynamics.unit
        self._left = times[-1] - times
        rates, yields = (
            each.integral(times[-1]) - each.integral(times)
            for each in (dynamics.model.rates, *dynamics.model.own_yields)
        )
        for drop in dynamics.drops.values():
            yields -= np.log(drop.kept) * ((times <= drop.time + SAME_TIME) & (drop.time + SAME_TIME < times[-1]))
        self._discounts, self._growths = np.exp(-rates), rates - yields  # from each date until maturity
        spread = model.vol_of_vol * np.sqrt(-np.expm1(-model.kappa * times[-1]) / (4 * model.kappa))
        self._top = float(np.sqrt(max(model.v0, model.theta)) * 1.1 + 6 * spread)
        self.mean = self.european_value = self._at_start(float(times[-1]))

    def _corrected_black(self, dates: slice, moneyness: Expr, deviation: Expr, correction: Expr) -> Expr:
        """`moneyness` is the logarithm of the forward over the strike."""
        sign = fixed(self._sign)
        d = moneyness / deviation
        root = ex.exp(0.5 * moneyness)
        chances = (algebra.normal_cdf(sign * (d + half * deviation)) for half in (0.5, -0.5))
        black = sign * (root * root * next(chances) - next(chances))
        return by_place(self._strike * self._discounts[dates]) * (black - root * correction)

    def _at_start(self, left: float) -> float:
        moneyness = self._growths[0] - math.log(self._strike)
        deviation = np.sqrt(expected_variance(self._model, left, self._model.v0))
        spacing = np.pi / (PERIOD * deviation + abs(moneyness))
        u = (np.arange(16 * FREQUENCIES) + 0.5) * spacing
        integral = (
            (np.exp(1j * u * moneyness) * integrand(self._model, left, self._model.v0, u)).real.sum() * spacing / np.pi
        )
        value = self._corrected_black(slice(1), *map(fixed, (moneyness, deviation, integral)))
        return float(evaluate([value], Caller(), {})[0])

    def _table(self, left: float) -> np.ndarray:
        """The correction over the deviation. Rows crowd towards v = 0, where it changes fastest."""
        v = (self._top * np.linspace(0, 1, VOL_NODES)[:, None] ** 2) ** 2
        deviation = np.sqrt(expected_variance(self._model, left, v))
        spacing = 2 * np.pi / (PERIOD * deviation)
        series = np.zeros((VOL_NODES, FREQUENCIES // 2), complex)
        alive = np.arange(VOL_NODES)
        for first in range(0, FREQUENCIES // 2, RUN):  # most rows die out long before the last frequency
            terms = integrand(self._model, left, v[alive], np.arange(first, first + RUN) * spacing[alive])
            series[alive, first : first + RUN] = terms
            alive = alive[np.abs(terms).sum(axis=1) * spacing[alive, 0] > NEGLIGIBLE]
        rows = np.fft.irfft(series, FREQUENCIES) * (FREQUENCIES * spacing / (2 * np.pi * deviation))
        return np.roll(rows, SCORE_NODES // 2, axis=1)[:, :SCORE_NODES].astype(np.float32)

    @cached_property
    def values(self) -> Values:
        log_price, v = algebra.entries(self.dynamics.state)
        left = self._left[:-1]
        slope, floor = map(by_place, variance_terms(self._model, left))
        moneyness = algebra.precise(log_price) + by_place(self._growths[:-1] - math.log(self._strike))
        deviation = ex.sqrt(slope * algebra.precise(v) + floor)
        score = algebra.working(moneyness / deviation) * NODES_PER_DEVIATION
        row, across = _stencil(ex.sqrt(ex.sqrt(v) * fixed(1 / self._top)) * (VOL_NODES - 1), VOL_NODES)
        column, along = _stencil(score + SCORE_NODES // 2, SCORE_NODES)
        tables = by_place([self._table(each) for each in left.tolist()])
        corner = row * SCORE_NODES + column
        rows = (
            algebra.total(along * algebra.pick(tables, corner + (i * SCORE_NODES + np.arange(4)))) for i in range(4)
        )
        correction = ex.where(abs(score) < SCORE_NODES // 2, algebra.total(across * ex.stack(list(rows))), 0.0)
        value = self._corrected_black(slice(-1), moneyness, deviation, correction * deviation)
        return Values(value, value)

    @property
    def final_values(self) -> Values:
        return Values(PAYOFF, PAYOFF)
