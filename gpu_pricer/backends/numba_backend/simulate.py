"""Takes blocks of paths along a route, and calls its generated functions on them. A block stays in cache throughout.

Each bank of a block is (tiles, rows * LANES), as `generator` lays it out. The paths that still run are its first.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ...compiler.routes import FAULT_ROW, IS_NEW_ROW, NORMALS_ROW, STOPS_ROW, Action, Numbers
from ..specs import Array, Banks, Trip
from .random import fill_words
from .simd import (
    LANES,
    address_of,
    bits,
    call_generated,
    gather,
    inline,
    kernel,
    lane,
    lane_numbers,
    like,
    load,
    read,
    store,
    where,
)
from .special import quantile

TILE_BITS = LANES.bit_length() - 1
DRAW, RECORD = int(Action.DRAW), int(Action.RECORD)
# Columns of Plan.routines. The last four give where its lists of rows start, and the next routine's their end.
ADDRESS, HEADER, MARK, SLOT_ROWS, READS, PRECISE_READS, WRITES, PRECISE_WRITES, END = range(9)
# Rows of Block.lists: each path's id, its address in Philox and its column in the records; then a list of paths.
IDS, ADDRESSES, COLUMNS, LISTED = range(4)


class Plan(NamedTuple):
    """A route, as this loop reads it. `routines` points into `rows`; its MARK is a row, or -1."""

    operations: Array
    routines: Array
    rows: Array
    transfers: Array
    numbers: Numbers
    factors: int
    lasting: Banks  # the rows that a path still needs once others have stopped


class Block(NamedTuple):
    """One thread's memory. A routine that only some paths take runs on their copies in `marked`."""

    paths: Banks
    marked: Banks
    scratch: Banks
    lists: Array
    words: Array  # four rows of random ones


@inline
def _run(plan: Plan, routine: int, place: int, paths: Banks, scratch: Banks, count: int) -> None:
    numbers = plan.numbers
    entry = plan.routines[routine]
    arguments = (
        (count + LANES - 1) // LANES,
        np.int64(place),
        address_of(numbers.tables, 3 * entry[HEADER]),
        address_of(plan.rows, entry[SLOT_ROWS]),
        paths.working.shape[1] // LANES,
        paths.precise.shape[1] // LANES,
        address_of(paths.working, 0),
        address_of(paths.precise, 0),
        address_of(scratch.working, 0),
        address_of(scratch.precise, 0),
        address_of(numbers.working, 0),
        address_of(numbers.precise, 0),
    )
    call_generated(entry[ADDRESS], arguments)


@inline
def _place(bank: Array, path: int) -> Any:
    """Of a path's first row, in the flattened bank."""
    return np.uintp((path >> TILE_BITS) * bank.shape[1] + (path & LANES - 1))


@inline
def _list_marked(block: Block, row: int, live: int) -> int:
    """List the paths whose entry in that row is not 0, and return their number."""
    count = 0
    for first in range(0, live, LANES):
        marked = (
            bits(load(block.paths.working, first // LANES, row * LANES) > 0.0) & (1 << min(LANES, live - first)) - 1
        )
        while marked:
            block.lists[LISTED, np.uintp(count)] = first + trailing_zeros(marked)
            count += 1
            marked &= marked - 1
    return count


@inline
def _gather(bank: Array, copies: Array, lists: Array, count: int, rows: Array) -> None:
    for first in range(0, count, LANES):
        paths = where(lane_numbers() + first >= count, 0, load(lists, LISTED, first))
        places = (paths >> TILE_BITS) * bank.shape[1] + (paths & LANES - 1)
        for row in rows:
            store(copies, first // LANES, row * LANES, gather(bank, 0, places + row * LANES))


@inline
def _scatter(bank: Array, copies: Array, lists: Array, count: int, rows: Array) -> None:
    for index in range(count if len(rows) else 0):
        target, source = _place(bank, lists[LISTED, np.uintp(index)]), _place(copies, index)
        for row in rows:
            bank[0, target + np.uintp(row * LANES)] = copies[0, source + np.uintp(row * LANES)]


@inline
def _run_routine(plan: Plan, routine: int, place: int, block: Block, live: int) -> None:
    entry = plan.routines[routine]
    rows = plan.rows
    paths = block.paths
    copies = block.marked
    count = live if entry[MARK] < 0 else _list_marked(block, entry[MARK], live)
    if count == live:
        _run(plan, routine, place, paths, block.scratch, live)
    elif count:
        _gather(paths.working, copies.working, block.lists, count, rows[entry[READS] : entry[PRECISE_READS]])
        _gather(paths.precise, copies.precise, block.lists, count, rows[entry[PRECISE_READS] : entry[WRITES]])
        _run(plan, routine, place, copies, block.scratch, count)
        _scatter(paths.working, copies.working, block.lists, count, rows[entry[WRITES] : entry[PRECISE_WRITES]])
        _scatter(paths.precise, copies.precise, block.lists, count, rows[entry[PRECISE_WRITES] : entry[END]])


@inline
def _from_philox(trip: Trip, step: int, factors: int, block: Block, live: int, left: int) -> None:
    """`left` counts the steps that are left in a bridge's span, or is 0.

    All words are made before their quantiles, since the processor overlaps the turns of short loops.
    """
    bank = block.paths.working
    blocks = (factors + 3) // 4
    share, spread = like(bank, 1 / max(left, 1)), like(bank, np.sqrt(1 - 1 / max(left, 1)))
    for part in range(blocks):
        fill_words(trip.stream, step * blocks + part, block.lists, np.intp(ADDRESSES), live, block.words)
        for word in range(min(4, factors - 4 * part)):
            at = (NORMALS_ROW + 4 * part + word) * LANES
            for tile in range((live + LANES - 1) // LANES):
                normals = quantile(bank, load(block.words, word, tile * LANES))
                if left:
                    rest = load(bank, tile, at + factors * LANES)
                    normals = rest * share + normals * spread
                    store(bank, tile, at + factors * LANES, rest - normals)
                store(bank, tile, at, normals)


@inline
def _from_shocks(shocks: Array, scale: float, row: int, block: Block, live: int) -> None:
    for first in range(0, live, LANES):
        ids = load(block.lists, IDS, first)
        are_in_order = bits(ids - lane_numbers() ^ lane(ids, 0) > 0) == 0
        for factor in range(len(shocks)):
            values = load(shocks, factor, lane(ids, 0)) if are_in_order else gather(shocks, factor, ids)
            store(block.paths.working, first // LANES, (row + factor) * LANES, values * scale)


@inline
def _draw(trip: Trip, step: int, factors: int, block: Block, live: int) -> None:
    shocks = trip.shocks
    spans = trip.bridge.spans
    if shocks.size and not len(spans):
        _from_shocks(shocks[step], 1.0, np.intp(NORMALS_ROW), block, live)
        return
    left = np.intp(spans[step, 1] if len(spans) else 0)
    if left and spans[step, 0] >= 0:
        _from_shocks(shocks[spans[step, 0]], np.sqrt(left), NORMALS_ROW + factors, block, live)
    _from_philox(trip, step, factors, block, live, left)


@inline
def _load_each(bank: Array, starts: Array, sources: Array, start: int, count: int) -> None:
    """Give each path a start of its own."""
    for row in range(len(sources)):
        for first in range(0, count if sources[row] >= 0 else 0, LANES):
            store(bank, first // LANES, row * LANES, read(starts, sources[row], start + first))


@inline
def _load_group(bank: Array, starts: Array, sources: Array, group: int, first: int, end: int) -> None:
    """Give the paths [first, end) the start of a group."""
    for row in range(len(sources)):
        if sources[row] >= 0:
            value = starts[sources[row], group]
            path = first
            while path < end:
                if path % LANES == 0:  # whatever this overwrites past the end is yet to be loaded
                    store(bank, path // LANES, row * LANES, like(bank, value))
                    path += LANES
                else:
                    bank[0, _place(bank, path) + np.uintp(row * LANES)] = value
                    path += 1


@inline
def _set_out(plan: Plan, trip: Trip, block: Block, start: int, last: int) -> tuple[int, int]:
    """Take paths from `start` on, as many as fit and have one entry. Return their number and that entry."""
    working, precise = block.paths
    lists = block.lists
    entries = trip.entries
    entry = entries[min(start // trip.repeat, len(entries) - 1)]
    room = min(lists.shape[1], last - start)
    filled: Any = np.intp(0)
    for tile in range((room + LANES - 1) // LANES):
        for at in range(0, working.shape[1], LANES):
            store(working, tile, at, like(working, at == IS_NEW_ROW * LANES))
        for at in range(0, precise.shape[1], LANES):
            store(precise, tile, at, like(precise, 0.0))
    sources = plan.transfers[0]
    group, member = divmod(start, trip.repeat)
    rows = len(sources) - precise.shape[1] // LANES
    while filled < room and entries[min(group, len(entries) - 1)] == entry:
        end = min(room, filled + trip.repeat - member)
        for path in range(filled, end):
            lists[IDS, np.uintp(path)] = lists[ADDRESSES, np.uintp(path)] = trip.bases[group] + member + path - filled
            lists[COLUMNS, np.uintp(path)] = trip.column + start + path
        if trip.repeat > 1:
            _load_group(working, trip.starts.working, sources[:rows], group, filled, end)
            _load_group(precise, trip.starts.precise, sources[rows:], group, filled, end)
        filled = end
        group = group + 1
        member = 0
    if trip.repeat == 1:
        _load_each(working, trip.starts.working, sources[:rows], start, filled)
        _load_each(precise, trip.starts.precise, sources[rows:], start, filled)
    spans, first_point, points = trip.bridge
    for path in range(filled if len(spans) else 0):
        scrambling, point = divmod(lists[IDS, path], points)
        lists[ADDRESSES, path] = (first_point + point + 1) * (trip.shocks.shape[2] // points) + scrambling
    return filled, entry


@inline
def _report(plan: Plan, trip: Trip, block: Block, path: int) -> None:
    working, precise = block.paths
    code = precise[0, _place(precise, path) + np.uintp(FAULT_ROW * LANES)]
    if code and not trip.fault[0]:
        trip.fault[0] = code
        for row in range(plan.transfers.shape[1] - precise.shape[1] // LANES):
            if plan.transfers[0, row] >= 0:
                trip.fault[1 + plan.transfers[0, row]] = working[0, _place(working, path) + np.uintp(row * LANES)]


@inline
def _save_all(bank: Array, out: Array, targets: Array, column: int, live: int) -> None:
    for row in range(len(targets)):
        if targets[row] >= 0:
            for tile in range(live // LANES):
                store(out, targets[row], column + tile * LANES, load(bank, tile, row * LANES))
            for path in range(live - live % LANES, live):
                out[targets[row], column + path] = bank[0, _place(bank, path) + np.uintp(row * LANES)]


@inline
def _record(plan: Plan, trip: Trip, block: Block, live: int, record: int) -> None:
    """No path has stopped, so they are still in the order of their columns."""
    working, precise = block.paths
    targets = plan.transfers[1]
    column = block.lists[COLUMNS, 0]
    rows = len(targets) - precise.shape[1] // LANES
    _save_all(working, trip.out.working[record], targets[:rows], column, live)
    _save_all(precise, trip.out.precise[record], targets[rows:], column, live)
    for path in range(live if len(trip.fault) else 0):
        _report(plan, trip, block, path)


@inline
def _save_listed(bank: Array, out: Array, targets: Array, lists: Array, count: int) -> None:
    for row in range(len(targets)):
        if targets[row] >= 0:
            values = out[targets[row]]
            at = np.uintp(row * LANES)
            for path in lists[LISTED, :count]:
                values[np.uintp(lists[COLUMNS, np.uintp(path)])] = bank[0, _place(bank, path) + at]


@inline
def _fill_gaps(bank: Array, rows: Array, gaps: Array, live: int) -> None:
    """Each gap, highest first, takes the last path that runs."""
    for row in rows:
        at = np.uintp(row * LANES)
        for index in range(len(gaps)):
            bank[0, _place(bank, gaps[np.uintp(len(gaps) - 1 - index)]) + at] = bank[
                0, _place(bank, live - 1 - index) + at
            ]


@inline
def _stop(plan: Plan, trip: Trip, block: Block, live: int, date: int) -> int:
    """Record the paths that stop, and return how many still run."""
    working, precise = block.paths
    lists = block.lists
    targets = plan.transfers[1]
    count = _list_marked(block, np.intp(STOPS_ROW), live)
    rows = len(targets) - precise.shape[1] // LANES
    _save_listed(working, trip.out.working[0], targets[:rows], lists, count)
    _save_listed(precise, trip.out.precise[0], targets[rows:], lists, count)
    for path in lists[LISTED, :count]:
        trip.dates[np.uintp(lists[COLUMNS, np.uintp(path)])] = date
        if len(trip.fault):
            _report(plan, trip, block, path)
    if count == live:
        return 0
    _fill_gaps(working, plan.lasting.working, lists[LISTED, :count], live)
    _fill_gaps(precise, plan.lasting.precise, lists[LISTED, :count], live)
    for index in range(count - 1, -1, -1):
        live -= 1
        for row in (IDS, ADDRESSES, COLUMNS):
            lists[row, np.uintp(lists[LISTED, np.uintp(index)])] = lists[row, np.uintp(live)]
    return live


@kernel
def simulate(first: int, last: int, block: Block, plan: Plan, trip: Trip, records_at_the_end: bool) -> None:
    while first < last:
        live, entry = _set_out(plan, trip, block, first, last)
        first = first + live
        records = np.intp(0)
        for index in range(entry, trip.end + records_at_the_end):
            code = RECORD if index == trip.end else plan.operations[index, 0]
            place = plan.operations[index, 1]
            if code >= 0:
                _run_routine(plan, code, place, block, live)
            elif code == DRAW:
                _draw(trip, place, plan.factors, block, live)
            elif code == RECORD:
                _record(plan, trip, block, live, records)
                records += 1
            else:
                live = _stop(plan, trip, block, live, place)
            if not live:
                break
