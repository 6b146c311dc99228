"""Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) and scrambled Sobol points, as normals."""

import numpy as np
from scipy.special import ndtri

from ..sobol import MIXERS, reverse_bits
from ..specs import Array, Stream

WORD = 0xFFFFFFFF


def philox(stream: Stream, blocks: Array, ids: Array) -> Array:
    """Four words on a new first axis, for `blocks` and `ids` broadcast together."""
    path = np.asarray(ids).astype(np.uint64)
    a, b, c, d = np.broadcast_arrays(path & WORD, path >> 32, np.asarray(blocks, np.uint64), np.uint64(stream.tag))
    key_low, key_high = stream.key_low, stream.key_high
    for _ in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a = (second >> 32) ^ b ^ key_low
        b = second & WORD
        c = (first >> 32) ^ d ^ key_high
        d = first & WORD
        key_low, key_high = (key_low + 0x9E3779B9) & WORD, (key_high + 0xBB67AE85) & WORD
    return np.stack([a, b, c, d]).astype(np.uint32)


def quantile(words: Array) -> Array:
    return ndtri((words + 0.5) / 2**32)


def philox_normals(stream: Stream, step: int, ids: Array, factors: int) -> Array:
    blocks = -(-factors // 4)
    words = philox(stream, step * blocks + np.arange(blocks)[:, None], ids)
    return quantile(words.transpose(1, 0, 2).reshape(4 * blocks, len(ids))[:factors])


def sobol_normals(stream: Stream, directions: Array, scramblings: int, first: int, count: int) -> Array:
    """Each (dimension, scrambling) has a nested scramble of its own, keyed by one Philox block."""
    dimensions = len(directions)
    index = np.arange(first, first + count, dtype=np.uint32)
    points = np.zeros((dimensions, 1, count), np.uint32)
    for bit in range((first + count).bit_length()):
        points ^= directions[:, bit, None, None] * (index >> bit & 1)
    keys = philox(stream, np.arange(dimensions)[:, None], np.arange(scramblings))[..., None]
    for turn, mixer in enumerate(MIXERS):
        points = (points + keys[2 * turn]) * (keys[2 * turn + 1] | 1)
        points ^= points * np.uint32(mixer)
    return quantile(reverse_bits(points)).reshape(dimensions, scramblings * count)
