"""The European value under Heston: Black's formula plus a correction, tabulated for each date by Lewis's integral."""

from typing import Any

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import Array
from ..contracts.payoffs import Payoff
from .base import Guide

VOL_NODES = 48
FREQUENCIES = 4096
PERIOD = 128.0  # of the Fourier series, in standard deviations of the log-price
RUN, NEGLIGIBLE = 128, 1e-8  # a row ends after a run of frequencies that adds less than this share of the strike
KEPT = 1024  # the central entries of each row: 16 standard deviations either way


class HestonGuide(Guide):
    name, is_european, work = "European value", True, 150.0

    def __init__(self, backend: Backend, model: Any, payoff: Payoff, times: np.ndarray) -> None:
        super().__init__(backend)
        self._model, self._sign, self._strike = model, payoff.sign, payoff.strike / model.spot[0]
        self._left = times[-1] - times
        self._tables: dict[int, Array] = {}
        spread = model.vol_of_vol * np.sqrt(-np.expm1(-model.kappa * times[-1]) / (4 * model.kappa))
        self._top = float(np.sqrt(max(model.v0, model.theta)) * 1.1 + 6 * spread)
        self.mean = self._at_start(float(times[-1]))

    def _variance(self, left: float, v: Array) -> Array:
        """The expected integrated variance."""
        m = self._model
        memory = float(-np.expm1(-m.kappa * left) / m.kappa)
        return v * memory + m.theta * max(left - memory, 1e-9 * left)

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

    def _value(self, ndtr: Any, left: float, moneyness: Array, deviation: Array, correction: Array) -> Array:
        sign, d = self._sign, moneyness / deviation
        black = sign * (np.exp(moneyness) * ndtr(sign * (d + deviation / 2)) - ndtr(sign * (d - deviation / 2)))
        return float(self._strike * np.exp(-self._model.rate * left)) * (black - np.exp(moneyness / 2) * correction)

    def _moneyness(self, left: float, log_price: Array) -> Array:
        return log_price + float((self._model.rate - self._model.dividend) * left - np.log(self._strike))

    def _at_start(self, left: float) -> float:
        from scipy.special import ndtr

        moneyness, deviation = self._moneyness(left, 0.0), np.sqrt(self._variance(left, self._model.v0))
        spacing = np.pi / (PERIOD * deviation + abs(moneyness))
        u = (np.arange(16 * FREQUENCIES) + 0.5) * spacing
        integral = (np.exp(1j * u * moneyness) * self._integrand(left, self._model.v0, u)).real.sum() * spacing / np.pi
        return float(self._value(ndtr, left, moneyness, deviation, integral))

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
            self._tables[date] = self.backend.asarray(np.roll(rows, KEPT // 2, axis=1)[:, :KEPT].ravel(), np.float32)
        return self._tables[date]

    def _stencil(self, position: Array, size: int) -> tuple[Array, list[Array]]:
        """The first of four neighbouring nodes, and their cubic Lagrange weights."""
        xp = self.backend.xp
        position = xp.clip(position, 0, size - 1)
        first = xp.clip(xp.floor(position) - 1, 0, size - 4)
        a = position - first
        b, c, d = a - 1, a - 2, a - 3
        return first.astype(np.int64), [b * c * d / -6, a * c * d / 2, a * b * d / -2, a * b * c / 6]

    def value(self, date: int, state: Array) -> Array:
        xp, left = self.backend.xp, float(self._left[date])
        log_price, v = state.astype(np.float64)
        moneyness, deviation = self._moneyness(left, log_price), xp.sqrt(self._variance(left, v))
        score = moneyness / deviation * (FREQUENCIES / PERIOD)
        row, across = self._stencil(xp.sqrt(xp.sqrt(v) / self._top) * (VOL_NODES - 1), VOL_NODES)
        column, along = self._stencil(score + KEPT // 2, KEPT)
        table, corner = self._table(date), row * KEPT + column
        correction = sum(
            weight * sum(inner * table[corner + (i * KEPT + j)] for j, inner in enumerate(along))
            for i, weight in enumerate(across)
        )
        inside = xp.abs(score) < KEPT // 2
        return self._value(self.backend.ndtr, left, moneyness, deviation, correction * deviation * inside)
