"""Pairwise sums: sixteen queries in the lanes meet four nodes at a time.

`packed` has a row for each group of nodes: their coordinates, biases and columns, each NODE_GROUP wide.
`q` and `sums` are scratch of LANES columns.
"""

import numpy as np

from ..specs import BOXCAR, NEVER, Array
from .simd import LANES, Vector, bits, fetch, inline, kernel, like, load, maximum, spread, store, where, write
from .special import exp2

NODE_GROUP = 4
HEADROOM = 16  # how far an exponent may pass the level before the sums are rescaled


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
        x, at = load(q, row, 0), NODE_GROUP * row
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
def gaussian_sums(q: Array, sums: Array, packed: Array) -> Vector:
    """Fill `sums` for the queries `q`, and return their level."""
    _clear(sums)
    level = like(q, -NEVER)
    for group in range(len(packed)):
        a, b, c, d = _exponents(q, packed, group)
        top = maximum(maximum(a, b), maximum(c, d))
        if bits(top - level > HEADROOM):
            raised = maximum(level, top)
            for row in range(len(sums)):
                store(sums, row, 0, load(sums, row, 0) * exp2(level - raised))
            level = raised
        _accumulate(sums, packed, group, len(q), (exp2(a - level), exp2(b - level), exp2(c - level), exp2(d - level)))
    return level


@inline
def compact_sums(q: Array, sums: Array, packed: Array, kind: int, first_group: int, end_group: int) -> Vector:
    """The same under the boxcar or the smooth kernel, over some of the groups."""
    _clear(sums)
    level, one = squared_length(q), like(q, 1.0)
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
            a, b, c, d = a * a, b * b, c * c, d * d
        _accumulate(sums, packed, group, len(q), (a, b, c, d))
    return level


@kernel
def gaussian(first: int, last: int, q: Array, sums: Array, queries: Array, packed: Array, out: Array) -> None:
    """Row 0 of `out` is the level."""
    for start in range(first, last, LANES):
        fetch(queries, start, q)
        _finish(gaussian_sums(q, sums, packed), sums, start, out)


@kernel
def compact(
    first: int, last: int, q: Array, sums: Array, queries: Array, packed: Array, out: Array, kind: int, windows: Array
) -> None:
    """Each run of LANES queries meets only the groups of nodes in its window."""
    for start in range(first, last, LANES):
        fetch(queries, start, q)
        level = compact_sums(q, sums, packed, kind, windows[0, start // LANES], windows[1, start // LANES])
        _finish(level, sums, start, out)
