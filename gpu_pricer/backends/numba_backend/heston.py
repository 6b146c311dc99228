"""The steps of Heston's model between two dates, with the state in registers. The NumPy version explains them."""

from ..specs import MOST_SQUEEZE, SWITCH, TINY, Array, HestonStep, Noise
from .random import philox
from .simd import LANES, Vector, bits, gather, inline, kernel, maximum, minimum, read, where, write
from .special import log, log1p, ndtr, quantile, sqrt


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
