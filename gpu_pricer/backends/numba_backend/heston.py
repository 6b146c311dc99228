"""Heston's steps between two dates, and its European value. The NumPy version explains both."""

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
    Noise,
)
from .random import philox
from .simd import LANES, Vector, bits, gather, inline, kernel, like, maximum, minimum, read, truncated, where, write
from .special import absolute, exp, floor, log, log1p, ndtr, quantile, sqrt


@inline
def _step(terms: HestonStep, x: Vector, v: Vector, price_shock: Vector, shock: Vector) -> tuple[Vector, Vector]:
    mean = terms.keep * v + terms.inflow
    ratio = (terms.spread_slope * v + terms.spread_floor) / (mean * mean)
    tilt = terms.slope + 0.5 * terms.own

    inverse = 2.0 / minimum(maximum(ratio, 1e-18), SWITCH)
    centre = inverse - 1.0 + sqrt(inverse * (inverse - 1.0))
    a = mean / (1.0 + centre)
    surprise = a * (shock * (2.0 * sqrt(centre) + shock) - 1.0)
    squeeze = minimum(2.0 * tilt * a, MOST_SQUEEZE)
    shift = 0.5 * (squeeze * (centre * squeeze / (1.0 - squeeze) - 1.0) - log1p(0.0 - squeeze))

    low = ratio > SWITCH
    if bits(low):
        positive, tail = 2.0 / (ratio + 1.0), maximum(ndtr(0.0 - shock), TINY)
        scale = mean / positive
        surprise = where(low, maximum(log(positive / tail), 0.0) * scale - mean, surprise)
        squeeze = minimum(tilt * scale, MOST_SQUEEZE)
        shift = where(low, log1p(positive * squeeze / (1.0 - squeeze)) - tilt * mean, shift)

    after = maximum(mean + surprise, 0.0)
    drift = terms.carry - 0.5 * terms.own * (v + mean) - shift
    return x + (drift + terms.slope * surprise + sqrt(terms.own * (v + after)) * price_shock), after


@kernel
def advance(
    first: int, last: int, terms: HestonStep, noise: Noise, begin: int, end: int, state: Array, ids: Array, out: Array
) -> None:
    for column in range(first, last, LANES):
        x, v, paths = read(state, 0, column), read(state, 1, column), read(ids, 0, column)
        for step in range(begin, end):
            if noise.shocks.size:
                shocks = noise.shocks[step - noise.first_step]
                price_shock, shock = gather(shocks, 0, paths), gather(shocks, 1, paths)
            else:
                words = philox(noise.stream, step, paths)
                price_shock, shock = quantile(out, words[0]), quantile(out, words[1])
            x, v = _step(terms, x, v, price_shock, shock)
        write(out, 0, column, x)
        write(out, 1, column, v)


@inline
def _stencil(position: Vector, size: int) -> tuple[Vector, tuple[Vector, Vector, Vector, Vector]]:
    position = minimum(maximum(position, 0.0), size - 1.0)
    first = minimum(maximum(floor(position) - 1.0, 0.0), size - 4.0)
    a = position - first
    b, c, d = a - 1.0, a - 2.0, a - 3.0
    return first, (b * c * d * (-1 / 6), a * c * d * 0.5, a * b * d * -0.5, a * b * c * (1 / 6))


@kernel
def value(first: int, last: int, terms: HestonValue, state: Array, out: Array) -> None:
    for start in range(first, last, LANES):
        moneyness, v = like(out, read(state, 0, start)) + terms.forward_shift, like(out, read(state, 1, start))
        deviation = sqrt(terms.variance_slope * v + terms.variance_floor)
        d = moneyness / deviation
        row, across = _stencil(sqrt(sqrt(v) / terms.top_vol) * (VOL_NODES - 1), VOL_NODES)
        column, along = _stencil(d * NODES_PER_DEVIATION + SCORE_NODES // 2, SCORE_NODES)
        corner, correction = truncated(row * SCORE_NODES + column), like(out, 0.0)
        for i in range(4):
            for j in range(4):
                correction += across[i] * along[j] * like(out, gather(terms.table, 0, corner + (i * SCORE_NODES + j)))
        correction = where(absolute(d) * NODES_PER_DEVIATION >= SCORE_NODES // 2, 0.0, correction * deviation)
        root, sign = exp(0.5 * moneyness), terms.sign
        black = sign * (root * root * ndtr(sign * (d + 0.5 * deviation)) - ndtr(sign * (d - 0.5 * deviation)))
        write(out, 0, start, terms.discounted_strike * (black - root * correction))
