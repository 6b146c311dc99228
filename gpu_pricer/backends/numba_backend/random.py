"""Philox, scrambled Sobol points and log-normal steps. Kernels work on the range [first, last) of their output."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ..sobol import MIXERS
from ..specs import Array, Lognormal, Noise, Stream
from .simd import (
    LANES,
    Vector,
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
    write,
)
from .special import quantile, reverse_bits

FIRST_MIXER, SECOND_MIXER = MIXERS
WORD = 0xFFFFFFFF


@inline
def philox(stream: Stream, block: int, ids: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Each word has 64 bits to itself, of which the lower half counts. So a product needs no shuffling of lanes."""
    a, b, c, d = ids, ids >> 32, like(ids, block), like(ids, stream.tag)
    for turn in range(10):
        first, second = (a & WORD) * 0xD2511F53, (c & WORD) * 0xCD9E8D57
        a = second >> 32 ^ b ^ (stream.key_low + turn * 0x9E3779B9)
        c = first >> 32 ^ d ^ (stream.key_high + turn * 0xBB67AE85)
        b, d = second, first
    word = np.uint32(0)
    return like(word, a), like(word, b), like(word, c), like(word, d)


@kernel
def philox_words(first: int, last: int, stream: Stream, block: int, ids: Array, out: Array) -> None:
    for column in range(first, last, LANES):
        words = philox(stream, block, read(ids, 0, column))
        for row in range(4):
            write(out, row, column, words[row])


@kernel
def philox_normals(first: int, last: int, stream: Stream, step: int, ids: Array, out: Array) -> None:
    factors = out.shape[0]
    blocks = (factors + 3) // 4
    for block in range(blocks):
        for column in range(first, last, LANES):
            words = philox(stream, step * blocks + block, read(ids, 0, column))
            for word in range(min(4, factors - 4 * block)):
                write(out, 4 * block + word, column, quantile(out, words[word]))


@inline
def _sobol_points(directions: Array, row: int, start: int, count: int, points: Array) -> None:
    """Unscrambled, into row 0 of `points`."""
    lanes, some = like(directions, lane_numbers()), like(directions, 0)
    for bit in range(4):
        some ^= where((lanes >> bit & 1) > 0, like(some, directions[row, bit]), 0)
    for bit in range(4, 32):
        if start >> bit & 1:
            some ^= directions[row, bit]
    for offset in range(0, count, LANES):
        store(points, 0, offset, some)
        for bit in range(4, min(32, trailing_zeros(start + offset + LANES) + 1)):
            some ^= directions[row, bit]


@kernel
def sobol_normals(
    first: int, last: int, stream: Stream, directions: Array, start: int, words: Array, out: Array
) -> None:
    """The range counts dimensions. `words` is scratch: two rows, with a column for each point of one scrambling.

    Each stage has a loop of its own, since the processor overlaps the turns of short loops.
    """
    count = words.shape[1]
    scramblings = out.shape[1] // count
    for row in range(first, last):
        _sobol_points(directions, row, start, count, words)
        for group in range(0, scramblings, LANES):
            k0, k1, k2, k3 = philox(stream, row, lane_numbers() + group)
            for member in range(min(LANES, scramblings - group)):
                shift_1, scale_1 = lane(k0, member), lane(k1, member) | 1
                shift_2, scale_2 = lane(k2, member), lane(k3, member) | 1
                for offset in range(0, count, LANES):
                    x = (load(words, 0, offset) + shift_1) * scale_1
                    x = ((x ^ x * FIRST_MIXER) + shift_2) * scale_2
                    store(words, 1, offset, reverse_bits(x ^ x * SECOND_MIXER))
                for offset in range(0, count, LANES):
                    store(out, row, (group + member) * count + offset, quantile(out, load(words, 1, offset)))


@inline
def move(lognormal: Lognormal, noise: Noise, step: int, dt: float, x: Array, ids: Array, count: int, z: Array) -> None:
    """Advance the first `count` columns of the padded block `x` in place. `z` is four rows of scratch."""
    assets, root, blocks = x.shape[0], like(x, np.sqrt(dt)), (lognormal.factors + 3) // 4
    for block in range(blocks):
        width = min(4, lognormal.factors - 4 * block)
        if noise.shocks.size:
            shocks = noise.shocks[step]
            for column in range(0, count, LANES):
                for row in range(width):
                    store(z, row, column, root * gather(shocks, 4 * block + row, load(ids, 0, column)))
        else:
            for column in range(0, count, LANES):
                words = philox(noise.stream, step * blocks + block, load(ids, 0, column))
                for row in range(width):
                    store(z, row, column, root * quantile(x, words[row]))
        if lognormal.loadings.size:
            for asset in range(assets):
                drift = like(x, lognormal.drift[asset] * dt if block == 0 else 0.0)
                a, b = lognormal.loadings[asset, 4 * block], lognormal.loadings[asset, 4 * block + 1]
                c, d = lognormal.loadings[asset, 4 * block + 2], lognormal.loadings[asset, 4 * block + 3]
                for column in range(0, count, LANES):
                    change = drift + a * load(z, 0, column) + b * load(z, 1, column)
                    change = change + c * load(z, 2, column) + d * load(z, 3, column)
                    store(x, asset, column, load(x, asset, column) + change)
        else:
            for row in range(width):
                asset = 4 * block + row
                drift, vol = like(x, lognormal.drift[asset] * dt), lognormal.vol[asset]
                for column in range(0, count, LANES):
                    store(x, asset, column, load(x, asset, column) + (drift + vol * load(z, row, column)))
