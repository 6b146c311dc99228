"""Direction numbers of the Sobol sequence, from the table of Joe and Kuo (2008) that SciPy installs."""

from functools import cache, lru_cache
from importlib import resources

import numpy as np

MAX_DIMENSIONS = 21_201
BITS = 32
# Even multipliers of Laine and Karras (2011): x ^= x * c lets each bit depend on lower bits alone.
MIXERS = (0x6C50B47C, 0xB82F1E52)


def reverse_bits(words: np.ndarray) -> np.ndarray:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F)):
        words = (words >> shift) & mask | (words & mask) << shift
    return words.byteswap()


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    # Read as a file because importing scipy.stats takes longer than a pricing.
    with (resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz").open("rb") as file:
        table = np.load(file)
        return table["poly"], table["vinit"]


@lru_cache(maxsize=4)
def _directions(dimensions: int) -> np.ndarray:
    polynomials, initial = (part[:dimensions].astype(np.int64) for part in _table())
    degrees = np.frexp(polynomials)[1] - 1
    numbers = np.zeros((dimensions, BITS), np.int64)
    numbers[:, : initial.shape[1]] = initial
    rows = np.arange(dimensions)
    for bit in range(BITS):
        value = numbers[rows, np.maximum(bit - degrees, 0)]
        for back in range(1, min(bit, int(degrees.max())) + 1):
            tap = (back <= degrees) & (polynomials >> np.maximum(degrees - back, 0))
            value = value ^ tap * (numbers[:, bit - back] << back)
        numbers[:, bit] = np.where(bit < degrees, numbers[:, bit], value)
    numbers[0] = 1
    return reverse_bits((numbers << np.arange(BITS - 1, -1, -1)).astype(np.uint32))


def directions(dimensions: int) -> np.ndarray:
    """(dimensions, 32) direction numbers with their bits reversed, the form in which points are scrambled."""
    return _directions(min(MAX_DIMENSIONS, max(256, 1 << (dimensions - 1).bit_length())))[:dimensions]
