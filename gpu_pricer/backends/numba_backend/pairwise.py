"""Pairwise sums: sixteen queries in the lanes meet four nodes at a time."""

from ..specs import BOXCAR, GAUSSIAN, Array
from .simd import LANES, bits, kernel, like, load, maximum, read, store, where, write
from .special import exp2

NODE_GROUP = 4
HEADROOM = 16  # how far an exponent may pass the level before the sums are rescaled


@kernel
def pairwise(
    first: int, last: int, q: Array, sums: Array,
    kind: int, queries: Array, packed: Array, levels: Array, out: Array,
) -> None:  # fmt: skip
    """`packed` is (groups, coordinates + bias + columns, NODE_GROUP); `q` and `sums` are scratch of LANES columns."""
    dimension, columns = len(queries), len(out)
    for start in range(first, last, LANES):
        level = like(q, 0.0)
        for row in range(dimension):
            x = read(queries, row, start)
            store(q, row, 0, x)
            level += x * x
        if kind == GAUSSIAN:
            level = like(q, -1e30)
        for row in range(columns):
            store(sums, row, 0, like(q, 0.0))
        for group in range(len(packed)):
            a, b = like(q, packed[group, dimension, 0]), like(q, packed[group, dimension, 1])
            c, d = like(q, packed[group, dimension, 2]), like(q, packed[group, dimension, 3])
            for row in range(dimension):
                x = load(q, row, 0)
                a += x * packed[group, row, 0]
                b += x * packed[group, row, 1]
                c += x * packed[group, row, 2]
                d += x * packed[group, row, 3]
            top = maximum(maximum(a, b), maximum(c, d))
            if kind == GAUSSIAN:
                if bits(top - level > HEADROOM):
                    raised = maximum(level, top)
                    for row in range(columns):
                        store(sums, row, 0, load(sums, row, 0) * exp2(level - raised))
                    level = raised
                a, b, c, d = exp2(a - level), exp2(b - level), exp2(c - level), exp2(d - level)
            elif columns > 2 and not bits(top >= level):
                continue
            elif kind == BOXCAR:
                one = like(q, 1.0)
                a, b = where(a >= level, one, 0.0), where(b >= level, one, 0.0)
                c, d = where(c >= level, one, 0.0), where(d >= level, one, 0.0)
            else:
                a, b = maximum(a - level, 0.0), maximum(b - level, 0.0)
                c, d = maximum(c - level, 0.0), maximum(d - level, 0.0)
                a, b, c, d = a * a, b * b, c * c, d * d
            for row in range(columns):
                at = dimension + 1 + row
                total = load(sums, row, 0) + a * packed[group, at, 0] + b * packed[group, at, 1]
                store(sums, row, 0, total + c * packed[group, at, 2] + d * packed[group, at, 3])
        write(levels, 0, start, level)
        for row in range(columns):
            write(out, row, start, load(sums, row, 0))
