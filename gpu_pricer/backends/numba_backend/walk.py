"""The fused testing pass: a block of paths stays in cache from its start to its last stop."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .. import specs as s
from ..specs import Array, Boundary, Claim, Motion, Paths, Stopped
from .claims import european, features, payoff
from .random import move
from .simd import (
    LANES,
    Vector,
    bits,
    gather,
    inline,
    kernel,
    lane,
    lane_numbers,
    like,
    load,
    maximum,
    minimum,
    store,
    where,
)

# Rows of the integer scratch.
IDS, SLOTS, NEAR, DONE = range(4)


@inline
def _scaled(row: Array, index: int, feature: Vector) -> Vector:
    return minimum(maximum((feature - row[s.CENTRE + index]) * row[s.SLOPE + index], -1.0), 1.0)


@inline
def _premium(boundary: Boundary, date: int, values: tuple[Vector, ...]) -> Vector:
    row, caps, degree, at = boundary.table[date], boundary.caps, boundary.degree, s.COEFFICIENTS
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
    return maximum(in_v, boundary.least_premium)


@inline
def _screen(claim: Claim, row: Array, x: Array, live: int, left: float, lists: Array) -> int:
    """List the columns that might be exercised, and return their number."""
    count = 0
    for at in range(0, live, LANES):
        money, _, nearness, _, _ = features(claim, x, at, left)
        passed = bits((money > row[s.LOWEST]) & (nearness <= row[s.HIGHEST])) & ((1 << min(LANES, live - at)) - 1)
        while passed:
            lists[NEAR, count] = at + trailing_zeros(passed)
            count += 1
            passed &= passed - 1
    return count


@kernel
def walk(
    first: int, last: int, x: Array, z: Array, picked: Array, lists: Array,
    motion: Motion, claim: Claim, boundary: Boundary, clock: Array, paths: Paths, out: Stopped,
) -> None:  # fmt: skip
    assets, final, zero = len(x), clock.shape[1] - 1, np.intp(0)
    for start in range(first, last, x.shape[1]):
        live = min(x.shape[1], last - start)
        filled = 0
        while filled < live:
            group, member = divmod(start + filled, paths.repeat)
            end = min(live, filled + paths.repeat - member)
            for column in range(filled, end):
                lists[IDS, column] = paths.bases[group] + member + column - filled
                lists[SLOTS, column] = start + column
            for asset in range(assets):
                value = paths.starts[asset, group]
                for column in range(filled, end):
                    x[asset, np.uintp(column)] = value
            filled = end
        for date in range(paths.date + 1, final + 1):
            move(motion, paths.noise, date - 1, clock[0, date] - clock[0, date - 1], x, lists, live, z)
            left, discount, done = clock[0, final] - clock[0, date], clock[1, date], 0
            near = live if date == final else _screen(claim, boundary.table[date], x, live, left, lists)
            for at in range(0, near, LANES):
                columns, now = lane_numbers() + at, (1 << min(LANES, near - at)) - 1
                if date == final:
                    for asset in range(assets):
                        store(picked, asset, 0, load(x, asset, at))
                else:
                    columns = where(columns >= near, 0, load(lists, NEAR, at))
                    for asset in range(assets):
                        store(picked, asset, 0, gather(x, asset, columns))
                paid = guide = payoff(claim, picked, zero)
                if date < final or claim.shape == s.LINEAR:
                    value_now = european(claim, picked, zero, like(x, left))
                    guide = like(paid, value_now)
                    if date < final:
                        money, size, a, b, c = features(claim, picked, zero, left)
                        excess = money - value_now / size
                        now &= bits(excess > _premium(boundary, date, (money, excess, a, b, c)))
                while now:
                    index = trailing_zeros(now)
                    now &= now - 1
                    column = lane(columns, index)
                    slot = lists[SLOTS, column]
                    out.date[slot] = date
                    out.payoff[slot] = discount * lane(paid, index)
                    out.guide[slot] = discount * lane(guide, index)
                    for asset in range(len(out.state)):
                        out.state[asset, slot] = picked[asset, index]
                    lists[DONE, done] = column
                    done += 1
            if done == live:
                break
            # Fill each gap, highest first, with the last live path.
            for index in range(done - 1, -1, -1):
                column, live = lists[DONE, index], live - 1
                lists[IDS, column], lists[SLOTS, column] = lists[IDS, live], lists[SLOTS, live]
                for asset in range(assets):
                    x[asset, column] = x[asset, live]
