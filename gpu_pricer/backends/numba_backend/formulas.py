"""The European formulas, on the LANES columns of a padded block `x` that begin at `at`."""

from .. import specs as s
from ..specs import Array, Formula
from .simd import Vector, inline, like, load, maximum, minimum
from .special import exp, ndtr, sqrt


@inline
def _black(terms: Array, mean: Vector, common: Vector) -> Vector:
    sign = terms[s.SIGN]
    d = (mean - terms[s.THRESHOLD]) / common
    return sign * (exp(mean + 0.5 * common * common) * ndtr(sign * (d + common)) - terms[s.STRIKE] * ndtr(sign * d))


@inline
def _extreme(formula: Formula, x: Array, at: int, left: Vector, root: Vector, common: Vector) -> Vector:
    table, terms, nodes = formula.table, formula.terms, formula.nodes
    side = 1.0 if formula.shape == s.MAXIMUM else -1.0
    sign, reach = terms[s.SIGN], terms[s.REACH]
    low = high = like(x, -1e30)
    for asset in range(len(x)):
        mean, spread = side * (load(x, asset, at) + table[s.DRIFT, asset] * left), table[s.OWN_VOL, asset] * root
        low = maximum(low, mean - reach * spread)
        high = maximum(high, mean + (reach + spread) * spread)
    kink, blur = side * terms[s.THRESHOLD], (reach + common) * common
    if sign == side:
        low = maximum(low, kink - blur)
    else:
        high = minimum(high, kink + blur)
    span = side * maximum(high - low, 0.0)
    scale = side / root
    total = like(x, 0.0)
    low = side * low
    # Two nodes at a time give the processor independent chains of multiplications to overlap.
    for node in range(0, nodes.shape[1], 2):
        y, z = low + span * nodes[0, node], low + span * nodes[0, node + 1]
        beyond_y = beyond_z = like(x, 0.0)
        for asset in range(len(x)):
            mean, precision = load(x, asset, at) + table[s.DRIFT, asset] * left, table[s.PRECISION, asset] * scale
            beyond_y += (1.0 - beyond_y) * ndtr((mean - y) * precision)
            beyond_z += (1.0 - beyond_z) * ndtr((mean - z) * precision)
        if terms[s.COMMON_VOL] > 0:
            beyond_y *= ndtr(sign * ((y - terms[s.THRESHOLD]) / common + common))
            beyond_z *= ndtr(sign * ((z - terms[s.THRESHOLD]) / common + common))
        total += nodes[1, node] * exp(y) * beyond_y + nodes[1, node + 1] * exp(z) * beyond_z
    return _black(terms, low, common) + sign * span * exp(0.5 * common * common) * total


@inline
def european_value(formula: Formula, x: Array, at: int, left: Vector) -> Vector:
    table, terms = formula.table, formula.terms
    root = sqrt(maximum(left, s.TINY**2))
    sign = terms[s.SIGN]
    common = maximum(terms[s.COMMON_VOL] * root, s.TINY)
    if formula.shape < s.LINEAR:
        value = _extreme(formula, x, at, left, root, common)
    else:
        mean = like(x, 0.0)
        for asset in range(len(x)):
            mean += table[s.DIRECTION, asset] * (load(x, asset, at) + table[s.DRIFT, asset] * left)
        if formula.shape == s.GEOMETRIC:
            value = _black(terms, mean, common)
        else:
            d = (mean - terms[s.THRESHOLD]) / common
            value = -terms[s.STRIKE] * ndtr(sign * d)
            for asset in range(len(x)):
                forward = table[s.WEIGHT, asset] * exp(load(x, asset, at) + table[s.CARRY, asset] * left)
                value += forward * ndtr(sign * (d + table[s.OWN_VOL, asset] * root))
            value *= sign
    return exp(-terms[s.RATE] * left) * value
