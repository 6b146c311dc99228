"""Heston's model in float64: the quadratic-exponential step of Andersen (2008), and the European value."""

import numpy as np
from scipy.special import ndtr

from ..specs import (
    MOST_SQUEEZE,
    NODES_PER_DEVIATION,
    SCORE_NODES,
    SWITCH,
    TINY,
    VOL_NODES,
    Array,
    HestonStep,
    HestonValue,
)


def step(terms: HestonStep, state: Array, normals: Array) -> Array:
    (x, v), (price_shock, shock) = state.astype(np.float64), normals.astype(np.float64)
    mean = terms.keep * v + terms.inflow
    ratio = (terms.spread_slope * v + terms.spread_floor) / mean**2
    tilt = terms.slope + terms.own / 2

    # `shift` makes the discounted price a martingale.
    inverse = 2 / np.clip(ratio, 1e-18, SWITCH)
    centre = inverse - 1 + np.sqrt(inverse * (inverse - 1))
    a = mean / (1 + centre)
    surprise = a * (shock * (2 * np.sqrt(centre) + shock) - 1)  # free of cancellation at a small vol_of_vol
    squeeze = np.minimum(2 * tilt * a, MOST_SQUEEZE)
    shift = squeeze / 2 * (centre * squeeze / (1 - squeeze) - 1) - np.log1p(-squeeze) / 2

    low = np.flatnonzero(ratio > SWITCH)
    positive, level = 2 / (ratio[low] + 1), mean[low]
    tail = np.maximum(ndtr(-shock[low]), TINY)
    surprise[low] = np.maximum(np.log(positive / tail), 0) * level / positive - level
    squeeze = np.minimum(tilt * level / positive, MOST_SQUEEZE)
    shift[low] = np.log1p(positive * squeeze / (1 - squeeze)) - tilt * level

    after = np.maximum(mean + surprise, 0)
    drift = terms.carry - terms.own / 2 * (v + mean) - shift
    return np.stack([x + drift + terms.slope * surprise + np.sqrt(terms.own * (v + after)) * price_shock, after])


def corrected_black(terms: HestonValue, moneyness: Array, deviation: Array, correction: Array) -> Array:
    sign, d = terms.sign, moneyness / deviation
    black = sign * (np.exp(moneyness) * ndtr(sign * (d + deviation / 2)) - ndtr(sign * (d - deviation / 2)))
    return terms.discounted_strike * (black - np.exp(moneyness / 2) * correction)


def _stencil(position: Array, size: int) -> tuple[Array, list[Array]]:
    """The first of the four nodes around each position, and their cubic Lagrange weights."""
    position = np.clip(position, 0, size - 1)
    first = np.clip(np.floor(position) - 1, 0, size - 4)
    a = position - first
    b, c, d = a - 1, a - 2, a - 3
    return first.astype(np.int64), [b * c * d / -6, a * c * d / 2, a * b * d / -2, a * b * c / 6]


def value(terms: HestonValue, state: Array) -> Array:
    log_price, v = state.astype(np.float64)
    moneyness, deviation = log_price + terms.forward_shift, np.sqrt(terms.variance_slope * v + terms.variance_floor)
    score = moneyness / deviation * NODES_PER_DEVIATION
    row, across = _stencil(np.sqrt(np.sqrt(v) / terms.top_vol) * (VOL_NODES - 1), VOL_NODES)
    column, along = _stencil(score + SCORE_NODES // 2, SCORE_NODES)
    table, corner = terms.table[0], row * SCORE_NODES + column
    correction = sum(across[i] * along[j] * table[corner + (i * SCORE_NODES + j)] for i, j in np.ndindex(4, 4))
    inside = np.abs(score) < SCORE_NODES // 2
    return corrected_black(terms, moneyness, deviation, np.where(inside, correction * deviation, 0))
