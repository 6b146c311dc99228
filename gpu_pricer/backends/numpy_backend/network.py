"""The units of a network, in float64. `specs.Network` has the formulas."""

import numpy as np
from scipy.special import ndtr

from .. import specs as s
from ..specs import Array


def units(network: s.Network, inputs: Array, covariances: Array) -> tuple[Array, Array]:
    """The (units, paths) means, and their slopes in e."""
    table = network.table.astype(np.float64)
    first = network.exponentials
    weights, shares = np.split(table[:, s.UNIT_WEIGHTS :], [len(inputs)], axis=1)
    e, v = table[:, [s.UNIT_BIAS]] + weights @ inputs, shares @ covariances
    r = np.sqrt(1 + np.maximum(v, 0))
    slopes = ndtr(e / r)
    means = e * slopes + r * np.exp(-np.minimum((e / r) ** 2, 200) / 2) / np.sqrt(2 * np.pi)
    means[:first] = slopes[:first] = np.exp(np.minimum(e[:first] + v[:first] / 2, s.MOST_EXPONENT))
    return means, slopes
