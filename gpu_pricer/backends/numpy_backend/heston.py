"""The quadratic-exponential step of Andersen (2008), with his martingale correction, in float64."""

import numpy as np
from scipy.special import ndtr

from ..specs import MOST_SQUEEZE, SWITCH, TINY, Array, HestonStep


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
