"""The European value under Heston: Black's formula plus a correction, tabulated for each date by Lewis's integral."""

import math

import numpy as np

from .. import work
from ..backends.numpy_backend.heston import corrected_black
from ..backends.specs import NODES_PER_DEVIATION, SCORE_NODES, VOL_NODES, Array, HestonValue
from ..contracts.features import Observation
from ..contracts.payoffs import Payoff
from ..models.heston import HestonDynamics
from ..times import SAME_TIME
from .base import Control

PERIOD = 128  # of the Fourier series, in standard deviations of the log-price
FREQUENCIES = PERIOD * NODES_PER_DEVIATION
RUN, NEGLIGIBLE = 128, 1e-8  # a row ends after a run of frequencies that adds less than this share of the strike


class HestonControl(Control):
    name = "European value"
    work = work.HESTON_FORMULA

    def __init__(self, payoff: Payoff, dynamics: HestonDynamics) -> None:
        super().__init__(dynamics)
        (model,), times = dynamics.model.parameters, dynamics.times
        self._model, self._sign, self._strike = model, payoff.sign, payoff.strike / dynamics.unit
        self._left = times[-1] - times
        rates, yields = (
            each.integral(times[-1]) - each.integral(times) for each in (dynamics.model.rates, model.yields)
        )
        for drop in dynamics.drops.values():
            yields -= np.log(drop.kept) * ((times <= drop.time + SAME_TIME) & (drop.time + SAME_TIME < times[-1]))
        self._discounts, self._growths = np.exp(-rates), rates - yields  # from each date until maturity
        self._tables: dict[int, Array] = {}
        spread = model.vol_of_vol * np.sqrt(-np.expm1(-model.kappa * times[-1]) / (4 * model.kappa))
        self._top = float(np.sqrt(max(model.v0, model.theta)) * 1.1 + 6 * spread)
        self.mean = self.european_value = self._at_start(float(times[-1]))

    def _variance_terms(self, left: float) -> tuple[float, float]:
        m = self._model
        memory = float(-np.expm1(-m.kappa * left) / m.kappa)
        return memory, m.theta * max(left - memory, 1e-9 * left)

    def _variance(self, left: float, v: Array) -> Array:
        """The expected integrated variance."""
        slope, floor = self._variance_terms(left)
        return v * slope + floor

    def _integrand(self, left: float, v: Array, u: Array) -> Array:
        """Heston's characteristic function less Black's at u - i/2, over u^2 + 1/4, in the form with no branch cut."""
        m, pole = self._model, u**2 + 0.25
        b = m.kappa - m.rho * m.vol_of_vol * (1j * u + 0.5)
        root = np.sqrt(b**2 + m.vol_of_vol**2 * pole)
        limit, decay = -pole / (b + root), np.exp(-root * left)
        g = limit * m.vol_of_vol**2 / (b + root)
        small = g * (1 - decay) / (1 - g)
        logarithm = np.where(np.abs(small) < 1e-5, small - small**2 / 2, np.log(1 + small))  # log1p loses digits
        constant = limit * left - 2 / m.vol_of_vol**2 * logarithm
        heston = np.exp(m.kappa * m.theta * constant + v * limit * (1 - decay) / (1 - g * decay))
        return (heston - np.exp(-self._variance(left, v) * pole / 2)) / pole

    def _terms(self, date: int, table: Array) -> HestonValue:
        discounted, shift = (
            self._strike * float(self._discounts[date]),
            float(self._growths[date]) - math.log(self._strike),
        )
        variance = self._variance_terms(float(self._left[date]))
        return HestonValue(float(self._sign), discounted, shift, *variance, self._top, table)

    def _at_start(self, left: float) -> float:
        terms = self._terms(0, None)
        moneyness, deviation = terms.forward_shift, np.sqrt(self._variance(left, self._model.v0))
        spacing = np.pi / (PERIOD * deviation + abs(moneyness))
        u = (np.arange(16 * FREQUENCIES) + 0.5) * spacing
        integral = (np.exp(1j * u * moneyness) * self._integrand(left, self._model.v0, u)).real.sum() * spacing / np.pi
        return float(corrected_black(terms, moneyness, deviation, integral))

    def _table(self, date: int) -> Array:
        """The correction over the deviation. Rows crowd towards v = 0, where it changes fastest."""
        if date not in self._tables:
            left = float(self._left[date])
            v = (self._top * np.linspace(0, 1, VOL_NODES)[:, None] ** 2) ** 2
            deviation = np.sqrt(self._variance(left, v))
            spacing = 2 * np.pi / (PERIOD * deviation)
            series, alive = np.zeros((VOL_NODES, FREQUENCIES // 2), complex), np.arange(VOL_NODES)
            for first in range(0, FREQUENCIES // 2, RUN):  # most rows die out long before the last frequency
                terms = self._integrand(left, v[alive], np.arange(first, first + RUN) * spacing[alive])
                series[alive, first : first + RUN] = terms
                alive = alive[np.abs(terms).sum(axis=1) * spacing[alive, 0] > NEGLIGIBLE]
            rows = np.fft.irfft(series, FREQUENCIES) * (FREQUENCIES * spacing / (2 * np.pi * deviation))
            central = np.roll(rows, SCORE_NODES // 2, axis=1)[:, :SCORE_NODES]
            self._tables[date] = self.backend.asarray(central.reshape(1, -1), np.float32)
        return self._tables[date]

    def baseline(self, date: int, observed: Observation) -> Array:
        if date == len(self.times) - 1:
            return observed.payoff
        return self.backend.heston_value(self._terms(date, self._table(date)), observed.state)
