"""The European formulas of the built-in payoffs, in float64."""

import numpy as np
from scipy.special import ndtr

from .. import specs as s
from ..specs import Array, Formula


def european(formula: Formula, state: Array, left: Array) -> Array:
    terms, table = formula.terms.astype(np.float64), formula.table.astype(np.float64)[..., None]
    left = np.asarray(left, np.float64)
    root = np.sqrt(np.maximum(left, s.TINY**2))
    means = state + table[s.DRIFT] * left
    sign, common = terms[s.SIGN], np.maximum(terms[s.COMMON_VOL] * root, s.TINY)

    def black(mean: Array) -> Array:
        d = (mean - terms[s.THRESHOLD]) / common
        return sign * (np.exp(mean + common**2 / 2) * ndtr(sign * (d + common)) - terms[s.STRIKE] * ndtr(sign * d))

    if formula.shape == s.GEOMETRIC:
        value = black((table[s.WEIGHT] * means).sum(axis=0))
    elif formula.shape == s.LINEAR:
        d = ((table[s.DIRECTION] * means).sum(axis=0) - terms[s.THRESHOLD]) / common
        forwards = table[s.WEIGHT] * np.exp(state + table[s.CARRY] * left)
        value = (forwards * ndtr(sign * (d + table[s.OWN_VOL] * root))).sum(axis=0) - terms[s.STRIKE] * ndtr(sign * d)
        value *= sign
    else:
        side = 1 if formula.shape == s.MAXIMUM else -1
        means, spread, reach = side * means, table[s.OWN_VOL] * root, terms[s.REACH]
        low, high = (means - reach * spread).max(axis=0), (means + (reach + spread) * spread).max(axis=0)
        kink, blur = side * terms[s.THRESHOLD], (reach + common) * common
        if sign == side:
            low = np.maximum(low, kink - blur)
        else:
            high = np.minimum(high, kink + blur)
        span = np.maximum(high - low, 0)
        points, weights = formula.nodes.astype(np.float64)[..., None]
        y = low + span * points
        beyond = np.zeros_like(y)
        for mean, precision in zip(means, table[s.PRECISION], strict=True):
            beyond += (1 - beyond) * ndtr((mean - y) * (precision / root))
        slope = np.exp(side * y + common**2 / 2)
        if terms[s.COMMON_VOL] > 0:
            slope *= ndtr(sign * ((side * y - terms[s.THRESHOLD]) / common + common))
        value = black(side * low) + sign * side * span * (weights * slope * beyond).sum(axis=0)
    return np.exp(-terms[s.RATE] * left) * value
