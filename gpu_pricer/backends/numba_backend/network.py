"""Networks, and the ranks that order their inputs. `specs.Network` has the formulas.

`x` is scratch of LANES columns: a path's inputs, and below them its covariances.
"""

import numpy as np

from .. import specs as s
from ..specs import Array, Network
from .simd import (
    LANES,
    Vector,
    inline,
    kernel,
    like,
    load,
    maximum,
    minimum,
    read,
    spread,
    store,
    truncated,
    where,
    write,
)
from .special import exp, ndtr, psi, sqrt


@inline
def _fetch(inputs: Array, covariances: Array, start: int, x: Array) -> None:
    for row in range(len(inputs)):
        store(x, row, 0, read(inputs, row, start))
    for row in range(len(covariances)):
        store(x, len(inputs) + row, 0, read(covariances, row, start))


@inline
def _dots(table: Array, unit: int, other: int, constant: int, x: Array, first: int, end: int) -> tuple[Vector, Vector]:
    """For two units: one column of the table, plus the rows [first, end) of `x` times their entries."""
    a, b = spread(table, unit, constant), spread(table, other, constant)
    for row in range(first, end):
        a += load(x, row, 0) * spread(table, unit, s.UNIT_WEIGHTS + row)
        b += load(x, row, 0) * spread(table, other, s.UNIT_WEIGHTS + row)
    return a, b


@inline
def _mean(network: Network, unit: int, e: Vector, v: Vector, varies: bool) -> Vector:
    if unit < network.exponentials:
        return exp(minimum(e + 0.5 * v, s.MOST_EXPONENT))
    if varies:
        r = sqrt(1.0 + maximum(v, 0.0))
        return r * psi(e / r)
    constant = np.sqrt(1 + network.table[unit, s.UNIT_VARIANCE])
    return constant * psi(e * (1 / constant))


@kernel
def network(first: int, last: int, x: Array, net: Network, inputs: Array, covariances: Array, out: Array) -> None:
    table, rows, varies = net.table, len(inputs), len(covariances) > 0
    for start in range(first, last, LANES):
        _fetch(inputs, covariances, start, x)
        total = like(x, 0.0)
        for unit in range(0, len(table), 2):  # two at a time give the processor independent chains to overlap
            other = min(unit + 1, len(table) - 1)
            e, f = _dots(table, unit, other, np.intp(s.UNIT_BIAS), x, np.intp(0), rows)
            v, w = _dots(table, unit, other, np.intp(s.UNIT_VARIANCE), x, rows, len(x))
            total += spread(table, unit, s.UNIT_COEFFICIENT) * _mean(net, unit, e, v, varies)
            if other > unit:
                total += spread(table, other, s.UNIT_COEFFICIENT) * _mean(net, other, f, w, varies)
        write(out, 0, start, like(out, total))


@kernel
def units(first: int, last: int, x: Array, net: Network, inputs: Array, covariances: Array, out: Array) -> None:
    """`out` has a row for each unit's mean, and may have as many again for their slopes."""
    table, rows = net.table, len(inputs)
    for start in range(first, last, LANES):
        _fetch(inputs, covariances, start, x)
        for unit in range(len(table)):
            e, _ = _dots(table, unit, unit, np.intp(s.UNIT_BIAS), x, np.intp(0), rows)
            v, _ = _dots(table, unit, unit, np.intp(s.UNIT_VARIANCE), x, rows, len(x))
            mean = _mean(net, unit, e, v, len(covariances) > 0)
            write(out, unit, start, mean)
            if len(out) > len(table):
                slope = mean if unit < net.exponentials else ndtr(e / sqrt(1.0 + maximum(v, 0.0)))
                write(out, len(table) + unit, start, slope)


@kernel
def leaders(first: int, last: int, best: Array, owners: Array, scores: Array, out: Array) -> None:
    """`best` and `owners` are scratch, with a row for each rank."""
    for start in range(first, last, LANES):
        for rank in range(len(best)):
            store(best, rank, 0, like(best, -s.NEVER))
        for row in range(len(scores)):
            new = score = read(scores, row, start)
            owner = like(best, row)
            for rank in range(min(row + 1, len(best))):  # whatever is passed moves down a rank
                held, holder = load(best, rank, 0), load(owners, rank, 0)
                passes = new > held
                store(best, rank, 0, where(passes, score, held))
                store(owners, rank, 0, where(passes, owner, holder))
                score, owner = where(passes, held, score), where(passes, holder, owner)
        for rank in range(len(best)):
            write(out, rank, start, truncated(load(owners, rank, 0)))
