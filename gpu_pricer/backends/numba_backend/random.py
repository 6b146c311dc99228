"""Philox, scrambled Sobol points and log-normal steps. Kernels work on the range [first, last) of their output."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ..sobol import MIXERS
from ..specs import Array, Lognormal, Noise, Stream
from .simd import (
    HAS_AVX512,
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
ROUNDS = 10
Words = tuple[Vector, Vector, Vector, Vector]


@inline
def _counter(stream: Stream, block: int, ids: Vector) -> Words:
    """Each word has 64 bits to itself, of which the lower half counts. So a product needs no shuffling of lanes."""
    return ids, ids >> 32, like(ids, block), like(ids, stream.tag)


@inline
def _round(stream: Stream, turn: int, words: Words) -> Words:
    a, b, c, d = words
    first, second = (a & WORD) * 0xD2511F53, (c & WORD) * 0xCD9E8D57
    key_low, key_high = stream.key_low + turn * 0x9E3779B9, stream.key_high + turn * 0xBB67AE85
    return second >> 32 ^ b ^ key_low, second, first >> 32 ^ d ^ key_high, first


@inline
def _narrowed(words: Words) -> Words:
    word = np.uint32(0)
    return like(word, words[0]), like(word, words[1]), like(word, words[2]), like(word, words[3])


@inline
def philox(stream: Stream, block: int, ids: Vector) -> Words:
    words = _counter(stream, block, ids)
    for turn in range(ROUNDS):
        words = _round(stream, turn, words)
    return _narrowed(words)


@inline
def fill_words(stream: Stream, block: int, ids: Array, row: int, count: int, out: Array) -> None:
    """For the first ids of a padded row. Each round waits on the last, so two vectors go at once if registers allow."""
    paired = (count + LANES - 1) // (2 * LANES) * 2 * LANES if HAS_AVX512 else 0
    for first in range(0, paired, 2 * LANES):
        left = _counter(stream, block, load(ids, row, first))
        right = _counter(stream, block, load(ids, row, first + LANES))
        for turn in range(ROUNDS):
            left, right = _round(stream, turn, left), _round(stream, turn, right)
        for word in range(4):
            store(out, word, first, _narrowed(left)[word])
            store(out, word, first + LANES, _narrowed(right)[word])
    for first in range(paired, count, LANES):
        words = philox(stream, block, load(ids, row, first))
        for word in range(4):
            store(out, word, first, words[word])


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
                shift_1 = lane(k0, member)
                scale_1 = lane(k1, member) | 1
                shift_2 = lane(k2, member)
                scale_2 = lane(k3, member) | 1
                for offset in range(0, count, LANES):
                    x = (load(words, 0, offset) + shift_1) * scale_1
                    x = ((x ^ x * FIRST_MIXER) + shift_2) * scale_2
                    store(words, 1, offset, reverse_bits(x ^ x * SECOND_MIXER))
                for offset in range(0, count, LANES):
                    store(out, row, (group + member) * count + offset, quantile(out, load(words, 1, offset)))


@inline
def move(lognormal: Lognormal, noise: Noise, step: int, dt: float, x: Array, ids: Array, count: int, z: Array) -> None:
    """Advance the first `count` columns of the padded block `x` in place. `z` is four rows of scratch."""
    assets = x.shape[0]
    root = like(x, np.sqrt(dt))
    blocks = (lognormal.factors + 3) // 4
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
                drift = like(x, lognormal.drift[asset] * dt)
                vol = lognormal.vol[asset]
                for column in range(0, count, LANES):
                    store(x, asset, column, load(x, asset, column) + (drift + vol * load(z, row, column)))
