"""Payoffs, features and European formulas of the built-in claims, in float64."""

import numpy as np
from scipy.special import ndtr

from .. import specs as s
from ..specs import Array, Claim


def observe(claim: Claim, state: Array, left: float) -> tuple[Array, Array]:
    x = state.astype(np.float64)
    sign, strike, weights = claim.exact[0], claim.exact[1], claim.exact[2:]
    features = np.zeros((3, x.shape[1]))
    if claim.shape == s.LINEAR:
        parts = weights[:, None] * np.exp(x)
        level, gross = parts.sum(axis=0), np.abs(parts).sum(axis=0)
        shares = parts / gross
        features[0] = claim.table[s.TRAIT_A] @ shares**2
        features[1:] = claim.table[s.TRAIT_B :] @ shares
    elif claim.shape == s.GEOMETRIC:
        level = gross = np.exp(weights @ x)
    else:
        side = 1 if claim.shape == s.MAXIMUM else -1
        ranked = np.sort(side * x, axis=0)[:-4:-1]
        level = gross = np.exp(side * ranked[0])
        width, leader = claim.terms[s.GAP_VOL] * np.sqrt(left), np.argmax(side * x, axis=0)
        if claim.pairs.size:
            vols = claim.pairs[:, leader]
            threats = vols * np.exp((side * x - ranked[0]) / np.maximum(vols * width, s.TINY))
            features[:2] = threats.max(axis=0), threats.sum(axis=0) - threats.max(axis=0)
        else:
            features[: len(ranked) - 1] = np.exp((ranked[1:] - ranked[0]) / max(width, s.TINY))
        features[2] = claim.table[s.TRAIT_A][leader]
    size = gross + abs(strike)
    money = sign * (level - strike)
    return np.maximum(money, 0), np.vstack([money / size, size, features])


def european(claim: Claim, state: Array, left: Array) -> Array:
    terms, table = claim.terms.astype(np.float64), claim.table.astype(np.float64)[..., None]
    left = np.asarray(left, np.float64)
    root = np.sqrt(np.maximum(left, s.TINY**2))
    means = state + table[s.DRIFT] * left
    sign, common = terms[s.SIGN], np.maximum(terms[s.COMMON_VOL] * root, s.TINY)

    def black(mean: Array) -> Array:
        d = (mean - terms[s.THRESHOLD]) / common
        return sign * (np.exp(mean + common**2 / 2) * ndtr(sign * (d + common)) - terms[s.STRIKE] * ndtr(sign * d))

    if claim.shape == s.GEOMETRIC:
        value = black((table[s.WEIGHT] * means).sum(axis=0))
    elif claim.shape == s.LINEAR:
        d = ((table[s.DIRECTION] * means).sum(axis=0) - terms[s.THRESHOLD]) / common
        forwards = table[s.WEIGHT] * np.exp(state + table[s.CARRY] * left)
        value = (forwards * ndtr(sign * (d + table[s.OWN_VOL] * root))).sum(axis=0) - terms[s.STRIKE] * ndtr(sign * d)
        value *= sign
    else:
        side = 1 if claim.shape == s.MAXIMUM else -1
        means, spread, reach = side * means, table[s.OWN_VOL] * root, terms[s.REACH]
        low, high = (means - reach * spread).max(axis=0), (means + (reach + spread) * spread).max(axis=0)
        kink, blur = side * terms[s.THRESHOLD], (reach + common) * common
        if sign == side:
            low = np.maximum(low, kink - blur)
        else:
            high = np.minimum(high, kink + blur)
        span = np.maximum(high - low, 0)
        points, weights = claim.nodes.astype(np.float64)[..., None]
        y = low + span * points
        beyond = np.zeros_like(y)
        for mean, precision in zip(means, table[s.PRECISION], strict=True):
            beyond += (1 - beyond) * ndtr((mean - y) * (precision / root))
        slope = np.exp(side * y + common**2 / 2)
        if terms[s.COMMON_VOL] > 0:
            slope *= ndtr(sign * ((side * y - terms[s.THRESHOLD]) / common + common))
        value = black(side * low) + sign * side * span * (weights * slope * beyond).sum(axis=0)
    return np.exp(-terms[s.RATE] * left) * value
