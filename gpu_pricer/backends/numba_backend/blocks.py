"""What the fused passes share. A block of paths stays in cache from its start to its last stop."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ..specs import LINEAR, Array, Formula, FusedProblem, Lognormal, Paths, Stopped
from .formulas import european_value
from .payoffs import payoff_of
from .random import move
from .simd import LANES, Vector, gather, inline, lane_numbers, like, load, store, where

# Rows of Block.lists. The first three describe each live column, and the others list columns.
IDS, SLOTS, RUNNING, LISTED, UNDECIDED, DONE = range(6)


class Block(NamedTuple):
    """One thread's scratch. The live paths are the first columns of `x`."""

    x: Array
    z: Array  # four rows of normals
    picked: Array  # LANES columns of `x`
    lists: Array  # int64
    values: Array  # float64 (2, columns): the payoffs and baselines of undecided paths


@inline
def fill(block: Block, paths: Paths, start: int, last: int) -> tuple[int, int]:
    """Take paths from `start` on, as many as fit and start on one date. Return their number and that date."""
    x = block.x
    lists = block.lists
    date = paths.dates[start // paths.repeat]
    filled = 0
    while filled < min(x.shape[1], last - start):
        group, member = divmod(start + filled, paths.repeat)
        if paths.dates[group] != date:
            break
        end = min(x.shape[1], last - start, filled + paths.repeat - member)
        for column in range(filled, end):
            lists[IDS, np.uintp(column)] = paths.bases[group] + member + column - filled
            lists[SLOTS, np.uintp(column)] = start + column
        for asset in range(len(x)):
            value = paths.starts[asset, group]
            for column in range(filled, end):
                x[asset, np.uintp(column)] = value
        filled = end
    return filled, date


@inline
def step(block: Block, problem: FusedProblem, paths: Paths, date: int, live: int) -> float:
    """Move the live paths to `date`, and return the time that is then left."""
    times = problem.clock[0]
    if date < len(times) - 1 or not problem.skips_maturity:
        dt = times[date] - times[date - 1]
        drift, vol, loadings, factors = problem.lognormal
        own, mixing = min(date, len(drift)) - 1, min(date, len(loadings)) - 1
        move(
            Lognormal(drift[own], vol[own], loadings[mixing], factors),
            paths.noise,
            date - 1,
            dt,
            block.x,
            block.lists,
            live,
            block.z,
        )
    return times[-1] - times[date]


@inline
def formula_at(problem: FusedProblem, date: int) -> Formula:
    shape, terms, table, nodes = problem.formula
    own = min(date, len(terms) - 1)
    return Formula(shape, terms[own], table[own], nodes)


@inline
def in_use(count: int, at: int) -> int:
    """A bit for each lane from `at` on that is below `count`."""
    return (1 << min(LANES, count - at)) - 1


@inline
def append_marked(block: Block, count: int, at: int, marked: int) -> int:
    """Add to the `count` listed columns those from `at` on whose bits are set. Return the new count."""
    while marked:
        block.lists[LISTED, np.uintp(count)] = at + trailing_zeros(marked)
        count += 1
        marked &= marked - 1
    return count


@inline
def pick(block: Block, row: int, count: int, at: int) -> Vector:
    """Copy to `picked` the LANES paths from place `at` of a list of `count`, and return their columns."""
    columns = where(lane_numbers() + at >= count, 0, load(block.lists, row, at))
    for asset in range(len(block.x)):
        store(block.picked, asset, 0, gather(block.x, asset, columns))
    return columns


@inline
def at_maturity(block: Block, problem: FusedProblem, at: int) -> tuple[Vector, Vector]:
    """The discounted payoffs and baselines. Every formula is then the payoff, but for that of a half-space."""
    paid = baseline = like(block.values, 0.0)
    if not problem.skips_maturity:
        paid = baseline = payoff_of(problem.payoff, block.x, at)
        if problem.payoff.shape == LINEAR:
            baseline = like(
                paid, european_value(formula_at(problem, problem.clock.shape[1] - 1), block.x, at, like(block.x, 0.0))
            )
    return problem.clock[1, -1] * paid, problem.clock[1, -1] * baseline


@inline
def record(block: Block, column: int, out: Stopped, date: int, payoff: float, baseline: float) -> None:
    """The amounts are discounted."""
    slot = np.uintp(block.lists[SLOTS, np.uintp(column)])
    out.date[slot], out.payoff[slot], out.control[slot] = date, payoff, baseline
    for asset in range(len(out.state)):
        out.state[asset, slot] = block.x[asset, column]


@inline
def retire(block: Block, done: int, live: int) -> int:
    """Drop the `done` columns, which are listed in rising order, and return how many paths still live."""
    x, lists = block.x, block.lists
    for index in range(done - 1, -1, -1):  # each gap, highest first, takes the last live path
        live -= 1
        gap, last = np.uintp(lists[DONE, index]), np.uintp(live)
        for row in (IDS, SLOTS, RUNNING):
            lists[row, gap] = lists[row, last]
        for asset in range(len(x)):
            x[asset, gap] = x[asset, last]
    return live
