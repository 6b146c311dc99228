"""The built-in payoffs and their features, in float64."""

import numpy as np

from .. import specs as s
from ..specs import Array, PayoffTerms


def observe(payoff: PayoffTerms, state: Array, left: float) -> tuple[Array, Array, Array]:
    x, (sign, strike), weights = state.astype(np.float64), payoff.exact[:2], payoff.exact[2:]
    features = np.zeros((s.FEATURES, x.shape[1]))
    if payoff.shape == s.LINEAR:
        parts = weights[:, None] * np.exp(x)
        level, gross = parts.sum(axis=0), np.abs(parts).sum(axis=0)
        shares = parts / gross
        features[2] = payoff.table[s.VARIANCE] @ shares**2
        features[3:] = payoff.table[[s.RELATIVE_CARRY, s.RELATIVE_LOADING]] @ shares
    elif payoff.shape == s.GEOMETRIC:
        level = gross = np.exp(weights @ x)
    else:
        side = 1 if payoff.shape == s.MAXIMUM else -1
        ranked = np.sort(side * x, axis=0)[:-4:-1]
        level = gross = np.exp(side * ranked[0])
        width, leader = payoff.gap_vol * np.sqrt(left), np.argmax(side * x, axis=0)
        if payoff.pair_vols.size:
            vols = payoff.pair_vols[:, leader]
            threats = vols * np.exp((side * x - ranked[0]) / np.maximum(vols * width, s.TINY))
            features[2:4] = threats.max(axis=0), threats.sum(axis=0) - threats.max(axis=0)
        else:
            features[2 : 1 + len(ranked)] = np.exp((ranked[1:] - ranked[0]) / max(width, s.TINY))
        features[4] = payoff.table[s.LEADER_MARK][leader]
    size, money = gross + abs(strike), sign * (level - strike)
    features[0] = money / size
    return np.maximum(money, 0), size, features
