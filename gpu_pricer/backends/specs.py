"""Plain data that describes work to a backend.

Arrays hold one path in each column. Prices are in units of the largest spot, and log-normal states are their logs.
The layouts here are repeated in cuda_kernels/layout.cuh.
"""

from enum import IntEnum
from typing import Any, NamedTuple

Array = Any  # a NumPy or a CuPy array, as the backend has it

# Claim.shape: what the payoff is written on.
MAXIMUM, MINIMUM, LINEAR, GEOMETRIC = range(4)
# Entries of Claim.terms.
SIGN, STRIKE, THRESHOLD, RATE, COMMON_VOL, REACH, GAP_VOL = range(7)
# Rows of Claim.table.
WEIGHT, DRIFT, CARRY, OWN_VOL, PRECISION, DIRECTION, TRAIT_A, TRAIT_B, TRAIT_C = range(9)
# Kernels of the pairwise sum.
GAUSSIAN, BOXCAR, BIWEIGHT = range(3)
# Columns of Boundary.table.
FEATURES = 5
LOWEST, HIGHEST, CENTRE, SLOPE, COEFFICIENTS = 0, 1, 2, 2 + FEATURES, 2 + 2 * FEATURES

TINY = 1e-12  # stands in for a vol or a time of zero in a denominator
SWITCH = 1.5  # Andersen's threshold between the quadratic and the exponential law of Heston's next variance
MOST_SQUEEZE = 0.9  # the martingale correction of his scheme exists only below 1
SOBOL_ALIGNMENT = 16  # Sobol points are made in runs of this many


class Purpose(IntEnum):
    """What paths are for. No two purposes share a random number."""

    TRAIN = 1
    TEST = 2
    PILOT = 3
    DUAL_OUTER = 4
    DUAL_INNER = 5
    GREEKS = 6
    TIME_STEPS = 7


class Stream(NamedTuple):
    """A family of addresses. Philox's key is the seed and its counter is (path low, path high, block, tag)."""

    key_low: int
    key_high: int
    tag: int

    @staticmethod
    def of(seed: int, purpose: Purpose, level: int = 0) -> "Stream":
        return Stream(0, 0, int(purpose) << 24 | level).reseeded(seed)

    def reseeded(self, seed: int) -> "Stream":
        return Stream(seed & 0xFFFFFFFF, seed >> 32, self.tag)


class Noise(NamedTuple):
    """The normals that drive paths: from `shocks` (steps, factors, columns) unless it is empty, else from Philox.

    A path's id is its column in `shocks`, whose first row is step `first_step`.
    """

    stream: Stream
    shocks: Array
    first_step: int = 0


class Motion(NamedTuple):
    """Brownian log-prices. `loadings` is (assets, factors padded to a multiple of 4), or empty if independent."""

    drift: Array
    vol: Array
    loadings: Array
    factors: int


class HestonStep(NamedTuple):
    """The constants of one step of Andersen's scheme, from the variance v."""

    keep: float  # the next variance has the mean keep * v + inflow
    inflow: float
    spread_slope: float  # and the variance spread_slope * v + spread_floor
    spread_floor: float
    slope: float  # the log-price loads this on the next variance's surprise
    own: float  # and has a variance of its own, of this times the sum of the two variances
    carry: float


class Claim(NamedTuple):
    """A built-in payoff and the constants of its European formula, which docs/methods.md derives."""

    shape: int
    exact: Array  # float64: the sign, the strike, then each asset's weight
    terms: Array
    table: Array  # (9, assets)
    nodes: Array  # (2, an even count): quadrature points in [0, 1] and their weights
    pairs: Array  # (assets, assets) vols of the ratios of prices, where the formula is only approximate; else empty


class Boundary(NamedTuple):
    """A polynomial exercise rule in FEATURES variables, one row of `table` for each date.

    Coefficients come in Horner order: the first variable's exponent falls slowest, and none exceeds its cap.
    """

    degree: int
    caps: Array  # int32 (FEATURES,)
    least_premium: float
    table: Array


class Paths(NamedTuple):
    """Paths from `date` on. Path i starts at starts[:, i // repeat], and its id is bases[i // repeat] + i % repeat."""

    date: int
    starts: Array
    bases: Array  # int64
    repeat: int
    noise: Noise


class Stopped(NamedTuple):
    """Where paths stopped. Values are float64 and discounted to time 0; a date of 0 marks a path that still runs."""

    date: Array  # int32
    payoff: Array
    guide: Array
    state: Array  # (rows, paths), or (0, paths) when not wanted
