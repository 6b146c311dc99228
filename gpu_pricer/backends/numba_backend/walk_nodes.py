"""The fused testing pass of the mesh and of local means, under one policy or both of a level.

A policy's `nodes` are (dates, sets, groups, width), with the last two axes as `pairwise.pack` makes them.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from .. import specs as s
from ..specs import Array, FusedProblem, NodePolicy, Paths, Stopped
from .blocks import (
    DONE,
    LISTED,
    RUNNING,
    UNDECIDED,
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
from .pairwise import Tile, compact_sums, gaussian_sums, squared_length
from .payoffs import features_of, payoff_of
from .simd import LANES, Vector, bits, inline, kernel, lane, like, load, maximum, store, where
from .special import exp, exp2


class Sums(NamedTuple):
    """One thread's tile, and the set of nodes that its paths meet."""

    tile: Tile
    node_set: int


@inline
def _make_queries(problem: FusedProblem, policy: NodePolicy, date: int, x: Array, scratch: Sums) -> None:
    """This overwrites `x`."""
    q = scratch.tile.queries
    scale = policy.scales[date]
    if policy.kernel != s.GAUSSIAN:
        for row in range(len(q)):
            price = exp(like(policy.scales, load(x, row, 0))) * policy.price_scale
            store(q, row, 0, like(q, (price - policy.centres[date, row, scratch.node_set]) * scale))
        return
    for asset in range(len(x)):
        centre = policy.origin[asset] + problem.lognormal.drift[0, asset] * problem.clock[0, date]
        store(x, asset, 0, (load(x, asset, 0) - centre) * scale)
    for row in range(len(q)):
        if policy.is_diagonal:
            total = load(x, row, 0) * policy.whitening[0, row]
        else:
            total = like(q, 0.0)
            for asset in range(len(x)):
                total += load(x, asset, 0) * policy.whitening[row, asset]
        store(q, row, 0, total)


@inline
def _premium(policy: NodePolicy, date: int, scratch: Sums, base: Vector) -> Vector:
    """The continuation value less the base. mesh.py and local.py have the plain versions."""
    q = scratch.tile.queries
    sums = scratch.tile.sums
    packed = policy.nodes[date, scratch.node_set]
    if policy.kernel != s.GAUSSIAN:
        compact_sums(scratch.tile, packed, policy.kernel, np.intp(0), len(packed))
        return like(base, load(sums, 1, 0) / where(load(sums, 0, 0) > 0.0, load(sums, 0, 0), 1.0))
    level = gaussian_sums(scratch.tile, packed)
    if not policy.inner_control:
        return like(base, load(sums, 0, 0)) * exp2(like(base, level - squared_length(q)))
    weight = 1.0 / like(base, load(sums, 0, 0))
    moments = policy.centres[date, :, scratch.node_set]
    x, y = like(base, load(sums, 1, 0)) * weight, like(base, load(sums, 2, 0)) * weight
    variance = maximum(like(base, load(sums, 3, 0)) * weight - x * x, 0.0) + (s.SHRINKAGE * moments[2] + 1e-12)
    return moments[1] + y - (like(base, load(sums, 4, 0)) * weight - x * y) / variance * (moments[0] + x - base)


@inline
def _list_undecided(block: Block, problem: FusedProblem, least_premium: float, live: int, date: int) -> int:
    """List the columns where exercise is not ruled out, with their payoffs and baselines. Return their number."""
    in_the_money = 0
    undecided = 0
    picked = block.picked
    zero = np.intp(0)
    formula = formula_at(problem, date)
    left = problem.clock[0, -1] - problem.clock[0, date]
    for at in range(0, live, LANES):
        # Generous by more than rounding, since this moneyness may be in float32. The payoff decides below.
        marked = bits(features_of(problem.payoff, block.x, at, left)[0] > -1e-5)
        in_the_money = append_marked(block, in_the_money, at, marked & in_use(live, at))
    for at in range(0, in_the_money, LANES):
        columns = pick(block, LISTED, in_the_money, at)
        paid = payoff_of(problem.payoff, picked, zero)
        baseline = like(paid, european_value(formula, picked, zero, like(picked, left)))
        least = least_premium * like(paid, features_of(problem.payoff, picked, zero, left)[1])
        marked = bits((paid > 0.0) & ((baseline <= 0.0) | (paid - baseline > least))) & in_use(in_the_money, at)
        while marked:
            index = trailing_zeros(marked)
            place = np.uintp(undecided)
            marked &= marked - 1
            block.lists[UNDECIDED, place] = lane(columns, index)
            block.values[0, place], block.values[1, place] = lane(paid, index), lane(baseline, index)
            undecided += 1
    return undecided


@kernel
def walk_nodes(
    first: int,
    last: int,
    block: Block,
    scratch: Sums,
    problem: FusedProblem,
    policies: tuple[NodePolicy, NodePolicy],
    policy_count: int,
    paths: Paths,
    outs: tuple[Stopped, Stopped],
) -> None:
    """A column's entry in the list RUNNING has a bit for each policy that has not stopped it."""
    final = problem.clock.shape[1] - 1
    running = block.lists[RUNNING]
    while first < last:
        live, start_date = fill(block, paths, first, last)
        first += live
        for column in range(live):
            running[column] = (1 << policy_count) - 1
        for date in range(start_date + 1, final + 1):
            step(block, problem, paths, date, live)
            discount = problem.clock[1, date]
            done = 0
            if date == final:
                for at in range(0, live, LANES):
                    paid, baseline = at_maturity(block, problem, at)
                    for which in range(policy_count):
                        out = outs[which]
                        for index in range(min(LANES, live - at)):
                            if running[np.uintp(at + index)] >> which & 1:
                                record(block, at + index, out, date, lane(paid, index), lane(baseline, index))
                break
            undecided = _list_undecided(block, problem, policies[0].least_premium, live, date)
            for which in range(policy_count):
                policy = policies[which]
                out = outs[which]
                for at in range(0, undecided, LANES):
                    columns = pick(block, UNDECIDED, undecided, at)
                    paid, baseline = load(block.values, 0, at), load(block.values, 1, at)
                    base = baseline if policy.inner_control else like(paid, 0.0)
                    _make_queries(problem, policy, date, block.picked, scratch)
                    stops = bits(paid >= base + _premium(policy, date, scratch, base)) & in_use(undecided, at)
                    while stops:
                        index = trailing_zeros(stops)
                        stops &= stops - 1
                        column = lane(columns, index)
                        if running[column] >> which & 1:
                            running[column] ^= 1 << which
                            record(
                                block, column, out, date, discount * lane(paid, index), discount * lane(baseline, index)
                            )
            for place in range(undecided):
                if not running[block.lists[UNDECIDED, place]]:
                    block.lists[DONE, done] = block.lists[UNDECIDED, place]
                    done += 1
            if done == live:
                break
            live = retire(block, done, live)
