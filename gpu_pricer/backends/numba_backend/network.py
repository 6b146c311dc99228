"""The units of a network, for its fit. `specs.Network` has the formulas.

`x` is scratch of LANES columns: from its row UNIT_WEIGHTS on, a path's inputs and then its covariances.
"""

import numpy as np

from .. import specs as s
from ..specs import Array, Network
from .simd import LANES, Vector, inline, kernel, like, load, maximum, minimum, read, spread, store, write
from .special import exp, ndtr, psi, sqrt


@inline
def _fetch(values: Array, start: int, x: Array, first_row: int) -> None:
    for row in range(len(values)):
        store(x, first_row + row, 0, read(values, row, start))


@inline
def _dot(total: Vector, table: Array, unit: int, x: Array, first: int, end: int) -> Vector:
    for row in range(first, end):
        total += load(x, row, 0) * spread(table, unit, row)
    return total


@kernel
def units(first: int, last: int, x: Array, net: Network, inputs: Array, covariances: Array, out: Array) -> None:
    table = net.table
    weights = np.intp(s.UNIT_WEIGHTS)
    shares = s.UNIT_WEIGHTS + len(inputs)
    for start in range(first, last, LANES):
        _fetch(inputs, start, x, weights)
        _fetch(covariances, start, x, shares)
        for unit in range(len(table)):
            e = _dot(spread(table, unit, s.UNIT_BIAS), table, unit, x, weights, shares)
            v = _dot(like(x, 0.0), table, unit, x, shares, len(x))
            if unit < net.exponentials:
                write(out, unit, start, exp(minimum(e + 0.5 * v, s.MOST_EXPONENT)))
            else:
                width = sqrt(1.0 + maximum(v, 0.0))
                write(out, unit, start, width * psi(e / width))


@kernel
def unit_rows(
    first: int, last: int, x: Array, net: Network, inputs: Array, importance: Array, rows: Array, slopes: Array
) -> None:
    table = net.table
    weights = np.intp(s.UNIT_WEIGHTS)
    for start in range(first, last, LANES):
        _fetch(inputs, start, x, weights)
        own = read(importance, 0, start)
        for unit in range(len(table)):
            e = _dot(spread(table, unit, s.UNIT_BIAS), table, unit, x, weights, len(x))
            if unit < net.exponentials:
                value = slope = exp(minimum(e, s.MOST_EXPONENT))
            else:
                value = psi(e)
                slope = ndtr(e)
            write(rows, unit, start, like(rows, value) * own)
            write(slopes, unit, start, slope)
