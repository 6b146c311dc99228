"""The fused testing pass of a polynomial policy."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .. import specs as s
from ..specs import Array, FusedProblem, Paths, PolynomialPolicy, Stopped
from .blocks import (
    DONE,
    LISTED,
    Block,
    append_marked,
    at_maturity,
    fill,
    formula_at,
    in_use,
    pick,
    record,
    retire,
    step,
)
from .formulas import european_value
from .payoffs import features_of, payoff_of
from .simd import LANES, Vector, bits, inline, kernel, lane, like, maximum, minimum


@inline
def _scaled(row: Array, index: int, feature: Vector) -> Vector:
    return minimum(maximum((feature - row[s.CENTRE + index]) * row[s.SLOPE + index], -1.0), 1.0)


@inline
def _premium(policy: PolynomialPolicy, date: int, values: tuple[Vector, ...]) -> Vector:
    row = policy.table[date]
    caps = policy.caps
    degree = policy.degree
    at = s.COEFFICIENTS
    zero = np.intp(0)
    v, w, x = _scaled(row, zero, values[0]), _scaled(row, zero + 1, values[1]), _scaled(row, zero + 2, values[2])
    y, z = _scaled(row, zero + 3, values[3]), _scaled(row, zero + 4, values[4])
    in_v = like(row, 0.0)
    for a in range(min(degree, caps[0]), -1, -1):
        in_w = like(row, 0.0)
        for b in range(min(degree - a, caps[1]), -1, -1):
            in_x = like(row, 0.0)
            for c in range(min(degree - a - b, caps[2]), -1, -1):
                in_y = like(row, 0.0)
                for d in range(min(degree - a - b - c, caps[3]), -1, -1):
                    in_z = like(row, 0.0)
                    for _ in range(min(degree - a - b - c - d, caps[4]) + 1):
                        in_z = in_z * z + row[at]
                        at += 1
                    in_y = in_y * y + in_z
                in_x = in_x * x + in_y
            in_w = in_w * w + in_x
        in_v = in_v * v + in_w
    return maximum(in_v, policy.least_premium)


@inline
def _list_candidates(block: Block, problem: FusedProblem, row: Array, live: int, left: float) -> int:
    """List the columns that are within the policy's bounds on exercise, and return their number."""
    count = 0
    for at in range(0, live, LANES):
        moneyness, _, nearness, _, _ = features_of(problem.payoff, block.x, at, left)
        within = bits((moneyness > row[s.LOWEST]) & (nearness <= row[s.HIGHEST]))
        count = append_marked(block, count, at, within & in_use(live, at))
    return count


@kernel
def walk(
    first: int, last: int, block: Block, problem: FusedProblem, policy: PolynomialPolicy, paths: Paths, out: Stopped
) -> None:
    final = problem.clock.shape[1] - 1
    zero = np.intp(0)
    picked = block.picked
    while first < last:
        live, start_date = fill(block, paths, first, last)
        first += live
        for date in range(start_date + 1, final + 1):
            left = step(block, problem, paths, date, live)
            discount = problem.clock[1, date]
            done = 0
            if date == final:
                for at in range(0, live, LANES):
                    paid, baseline = at_maturity(block, problem, at)
                    for index in range(min(LANES, live - at)):
                        record(block, at + index, out, date, lane(paid, index), lane(baseline, index))
                break
            candidates = _list_candidates(block, problem, policy.table[date], live, left)
            formula = formula_at(problem, date)
            for at in range(0, candidates, LANES):
                columns = pick(block, LISTED, candidates, at)
                value = european_value(formula, picked, zero, like(picked, left))
                moneyness, size, second, third, fourth = features_of(problem.payoff, picked, zero, left)
                excess = moneyness - value / size
                stops = bits(excess > _premium(policy, date, (moneyness, excess, second, third, fourth)))
                stops &= in_use(candidates, at)
                paid = payoff_of(problem.payoff, picked, zero)
                while stops:
                    index = trailing_zeros(stops)
                    stops &= stops - 1
                    record(
                        block,
                        lane(columns, index),
                        out,
                        date,
                        discount * lane(paid, index),
                        discount * lane(value, index),
                    )
                    block.lists[DONE, done] = lane(columns, index)
                    done += 1
            if done == live:
                break
            live = retire(block, done, live)
