"""Plain data that describes work to a backend.

Arrays hold one path in each column. Prices are in units of the largest spot, and log-normal states are their logs.
The layouts here are repeated in cuda_kernels/layout.cuh.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

Array = Any  # a NumPy or a CuPy array, as the backend has it

# What a built-in payoff is written on.
MAXIMUM, MINIMUM, LINEAR, GEOMETRIC = range(4)
# Rows of PayoffTerms.table. A basket's features take the first four, and those of a max or min the last.
SHARE, VARIANCE, RELATIVE_CARRY, RELATIVE_LOADING, LEADER_MARK = range(5)
# Entries of Formula.terms.
SIGN, STRIKE, THRESHOLD, RATE, COMMON_VOL, REACH = range(6)
# Rows of Formula.table.
WEIGHT, DRIFT, CARRY, OWN_VOL, PRECISION, DIRECTION = range(6)
# Kernels of the pairwise sum.
GAUSSIAN, BOXCAR, BIWEIGHT = range(3)
# Columns of Network.table.
UNIT_BIAS, UNIT_WEIGHTS = range(2)
# Columns of PolynomialPolicy.table: bounds on features 0 and 2, each feature's scaling, and the fit.
FEATURES = 5
LOWEST, HIGHEST, CENTRE, SLOPE, COEFFICIENTS = 0, 1, 2, 2 + FEATURES, 2 + 2 * FEATURES

MOST_EXPONENT = 40.0  # of a network's unit, which keeps it within float32
NEVER = 1e30  # a bound that no value reaches
TINY = 1e-12  # stands in for a vol or a time of zero in a denominator
SHRINKAGE = 1e-3  # of the mesh's control coefficient, where the weights rest on too few nodes to show a variance
SOBOL_ALIGNMENT = 16  # Sobol points are made in runs of this many


class Totals(NamedTuple):
    """On the host, with an entry for each row of an array. `nonzero` counts its entries other than 0."""

    sums: np.ndarray
    squares: np.ndarray
    nonzero: np.ndarray
    least: np.ndarray
    largest: np.ndarray


class Purpose(IntEnum):
    """What paths are for. No two purposes share a random number."""

    TRAIN = 1
    TEST = 2
    PILOT = 3
    DUAL_OUTER = 4
    DUAL_INNER = 5
    GREEKS = 6
    TIME_STEPS = 7
    LEARN = 8
    STEP_LEVELS = 9
    DATE_LEVELS = 10
    CHANGES = 11
    NESTED = 12


class Stream(NamedTuple):
    """A family of addresses. Philox's key is the seed and its counter is (path low, path high, block, tag)."""

    key_low: int
    key_high: int
    tag: int

    @staticmethod
    def of(seed: int, purpose: Purpose, level: int = 0) -> "Stream":
        return Stream(0, 0, int(purpose) << 24 | level).reseeded(seed)

    def for_purpose(self, purpose: Purpose) -> "Stream":
        """Of the same seed and level."""
        return self._replace(tag=int(purpose) << 24 | self.tag & 0xFFFFFF)

    def reseeded(self, seed: int) -> "Stream":
        return Stream(seed & 0xFFFFFFFF, seed >> 32, self.tag)


class Noise(NamedTuple):
    """The normals that drive paths: from `shocks` (steps, factors, columns) unless it is empty, else from Philox.

    A path's id is then its column in `shocks`.
    """

    stream: Stream
    shocks: Array
    bridge: "Bridge | None" = None


class Bridge(NamedTuple):
    """Makes each row of the shocks stand for a span of steps, which Philox fills in as a Brownian bridge.

    `spans` is int32 (steps, 2): the row of the shocks where a span starts and else -1, and how many of its steps are
    left. With 0 left, a step is in no span. Column g * points + i has the address (first + i + 1) * groups + g.
    """

    spans: Array
    first: int
    points: int


class Lognormal(NamedTuple):
    """Brownian log-prices. `loadings` is (assets, factors padded to a multiple of 4), or empty if independent.

    For a whole life, each array has a first axis: one set of constants for all steps, or one for each.
    """

    drift: Array
    vol: Array
    loadings: Array
    factors: int


class PayoffTerms(NamedTuple):
    """A built-in payoff on log-normal assets, and the constants of its features."""

    shape: int
    exact: Array  # float64: the sign, the strike, then each asset's weight
    table: Array  # (5, assets)
    gap_vol: float  # a max or min measures the gaps between prices in this vol, or in this share of their pair's
    pair_vols: Array  # (assets, assets) vols of the ratios of prices, under an irregular correlation; else empty


class Formula(NamedTuple):
    """The constants of a European formula, which docs/methods.md derives.

    For a whole life, `terms` and `table` have a first axis: one set of constants for all dates, or one for each.
    """

    shape: int
    terms: Array
    table: Array  # (6, assets)
    nodes: Array  # (2, an even count): quadrature points in [0, 1] and their weights


class Network(NamedTuple):
    """Units, each a function of e = bias + weights . inputs, and their means under Gaussian inputs.

    The first `exponentials` units are exp(e), and the others psi(e) = e Phi(e) + phi(e). If e has the variance v,
    their means are exp(e + v / 2) and r psi(e / r), with r = sqrt(1 + v). A row of `table` holds a unit's bias, its
    weights, and what v takes of each of a path's covariances.
    """

    exponentials: int
    table: Array


class FusedProblem(NamedTuple):
    """All that a kernel needs to take a path from its start to its stop, but for the policy."""

    lognormal: Lognormal  # for the whole life
    payoff: PayoffTerms
    formula: Formula  # of the baseline, for the whole life
    clock: Array  # float64 (2, dates): the times and their discount factors
    skips_maturity: bool = False  # paths that last until then are not moved there, and get a payoff and a baseline of 0


class PolynomialPolicy(NamedTuple):
    """A polynomial exercise policy in FEATURES variables, one row of `table` for each date.

    Coefficients come in Horner order: the first variable's exponent falls slowest, and none exceeds its cap.
    """

    degree: int
    caps: Array  # int32 (FEATURES,)
    least_premium: float
    table: Array


class NodePolicy(NamedTuple):
    """A policy whose continuation value is a weighted average over training paths, the nodes.

    Under GAUSSIAN it is the mesh, and a state x has the coordinates scale * whitening (x - origin - drift t). Under
    the other kernels it is a local mean, and they are scale * (price_scale e^x - centre).
    """

    kernel: int
    inner_control: bool
    least_premium: float  # exercise needs a payoff that passes the baseline by this share of its size
    nodes: Any  # from `Backend.arrange_nodes`
    scales: Array  # float64 (dates,)
    centres: Array  # float64 (dates, rows, sets). For the mesh: its control's mean, its premium's, and a variance
    origin: Array  # (assets,)
    whitening: Array  # (coordinates, assets), or (1, assets) for the diagonal of independent assets
    is_diagonal: bool
    price_scale: float


class Paths(NamedTuple):
    """Groups of `repeat` paths. Group g starts at dates[g] from starts[:, g], and its ids run up from bases[g]."""

    dates: np.ndarray  # int32, on the host and in rising order
    starts: Array
    bases: Array  # int64
    repeat: int
    noise: Noise

    @property
    def total(self) -> int:
        return len(self.bases) * self.repeat


class Banks(NamedTuple):
    """The rows of some slots: those of the working type, and those in float64."""

    working: Array
    precise: Array


class Trip(NamedTuple):
    """Paths on a stretch of a route. Group g takes the operations [entries[g], end), or [entries[0], end) if there is
    only that entry.

    Their records are (records, rows, columns) in `out`, from `column` on. A stop's place goes to `dates`. The first
    fault fills the float64 `fault`, unless that is empty, with its code and the path's values of the given slots.
    """

    entries: np.ndarray  # int32, on the host and in rising order
    end: int
    starts: Banks  # (rows, groups)
    bases: Array
    repeat: int
    stream: Stream
    shocks: Array
    bridge: Bridge  # whose `spans` are empty if there is none
    out: Banks
    dates: Array  # int32
    column: int
    fault: Array


class Stopped(NamedTuple):
    """Where paths stopped. Values are float64 and discounted to time 0; a date of 0 marks a path that still runs."""

    date: Array  # int32
    payoff: Array
    control: Array  # its martingale
    state: Array  # (rows, paths), or (0, paths) when not wanted


def take(array: Array, indices: Array, axis: int | None = None) -> Array:
    """`array.take` for indices that are in range. NumPy is three times faster if it need not check them."""
    return array.take(indices, axis, mode="wrap") if isinstance(array, np.ndarray) else array.take(indices, axis)
