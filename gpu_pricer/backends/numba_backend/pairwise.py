"""Pairwise sums: sixteen queries in the lanes meet four nodes at a time.

`packed` has a row for each group of nodes: their coordinates, biases and columns, each NODE_GROUP wide.
"""

from typing import NamedTuple

import numpy as np

from ..specs import BOXCAR, NEVER, Array
from .gaussian_loop import NODE_GROUP
from .simd import (
    LANES,
    Vector,
    address_of,
    bits,
    call_generated,
    fetch,
    inline,
    kernel,
    like,
    load,
    maximum,
    spread,
    store,
    where,
    write,
)


class Tile(NamedTuple):
    """One thread's scratch of LANES columns, and the address of the `GaussianLoop` for its sizes if it needs one."""

    queries: Array
    sums: Array
    level: Array
    gaussian_loop: int


def pack(nodes: Array, bias: Array, columns: Array) -> Array:
    """The rows of `packed`, for inputs that may have further axes in front."""
    table = np.concatenate([nodes, bias[..., None, :], columns], axis=-2)
    *front, rows, count = table.shape
    padded = np.zeros((*front, rows, -(-count // NODE_GROUP) * NODE_GROUP), table.dtype)
    padded[..., nodes.shape[-2], :] = -NEVER
    padded[..., :count] = table
    groups = padded.reshape(*front, rows, -1, NODE_GROUP).swapaxes(-2, -3)
    return np.ascontiguousarray(groups).reshape(*front, -1, rows * NODE_GROUP)


@inline
def squared_length(q: Array) -> Vector:
    squares = like(q, 0.0)
    for row in range(len(q)):
        squares += load(q, row, 0) * load(q, row, 0)
    return squares


@inline
def _clear(sums: Array) -> None:
    for row in range(len(sums)):
        store(sums, row, 0, like(sums, 0.0))


@inline
def _exponents(q: Array, packed: Array, group: int) -> tuple[Vector, Vector, Vector, Vector]:
    at = NODE_GROUP * len(q)
    a, b = spread(packed, group, at), spread(packed, group, at + 1)
    c, d = spread(packed, group, at + 2), spread(packed, group, at + 3)
    for row in range(len(q)):
        x = load(q, row, 0)
        at = NODE_GROUP * row
        a += x * spread(packed, group, at)
        b += x * spread(packed, group, at + 1)
        c += x * spread(packed, group, at + 2)
        d += x * spread(packed, group, at + 3)
    return a, b, c, d


@inline
def _weighted(total: Vector, packed: Array, group: int, row: int, weights: tuple[Vector, ...]) -> Vector:
    at = NODE_GROUP * row
    total = total + weights[0] * spread(packed, group, at) + weights[1] * spread(packed, group, at + 1)
    return total + weights[2] * spread(packed, group, at + 2) + weights[3] * spread(packed, group, at + 3)


@inline
def _accumulate(sums: Array, packed: Array, group: int, dimension: int, weights: tuple[Vector, ...]) -> None:
    for row in range(len(sums)):
        store(sums, row, 0, _weighted(load(sums, row, 0), packed, group, dimension + 1 + row, weights))


@inline
def _finish(level: Vector, sums: Array, start: int, out: Array) -> None:
    write(out, 0, start, level)
    for row in range(len(sums)):
        write(out, 1 + row, start, load(sums, row, 0))


@inline
def gaussian_sums(tile: Tile, packed: Array) -> Vector:
    """Fill the tile's sums, and return their level."""
    scratch = address_of(tile.queries, 0), address_of(tile.sums, 0), address_of(tile.level, 0)
    call_generated(tile.gaussian_loop, (*scratch, address_of(packed, 0), np.int64(len(packed))))
    return load(tile.level, 0, 0)


@inline
def compact_sums(tile: Tile, packed: Array, kind: int, first_group: int, end_group: int) -> Vector:
    """The same under the boxcar or the smooth kernel, over some of the groups."""
    q, sums = tile.queries, tile.sums
    _clear(sums)
    level = squared_length(q)
    one = like(q, 1.0)
    for group in range(first_group, end_group):
        a, b, c, d = _exponents(q, packed, group)
        if len(sums) > 2 and not bits(maximum(maximum(a, b), maximum(c, d)) >= level):
            continue
        if kind == BOXCAR:
            a, b = where(a >= level, one, 0.0), where(b >= level, one, 0.0)
            c, d = where(c >= level, one, 0.0), where(d >= level, one, 0.0)
        else:
            a, b = maximum(a - level, 0.0), maximum(b - level, 0.0)
            c, d = maximum(c - level, 0.0), maximum(d - level, 0.0)
            a = a * a
            b = b * b
            c = c * c
            d = d * d
        _accumulate(sums, packed, group, len(q), (a, b, c, d))
    return level


@kernel
def gaussian(first: int, last: int, tile: Tile, queries: Array, packed: Array, out: Array) -> None:
    """Row 0 of `out` is the level."""
    for start in range(first, last, LANES):
        fetch(queries, start, tile.queries)
        _finish(gaussian_sums(tile, packed), tile.sums, start, out)


@kernel
def compact(
    first: int, last: int, tile: Tile, queries: Array, packed: Array, out: Array, kind: int, windows: Array
) -> None:
    """Each run of LANES queries meets only the groups of nodes in its window."""
    for start in range(first, last, LANES):
        fetch(queries, start, tile.queries)
        level = compact_sums(tile, packed, kind, windows[0, start // LANES], windows[1, start // LANES])
        _finish(level, tile.sums, start, out)
