"""The operations that every backend provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np

from ..programs.evaluator import Caller
from .monomials import Monomials
from .specs import (
    Array,
    Formula,
    FusedProblem,
    HestonStep,
    HestonValue,
    Lognormal,
    Network,
    NodePolicy,
    Noise,
    Paths,
    PayoffTerms,
    PolynomialPolicy,
    Stopped,
    Stream,
    Subset,
    take,
)

T = TypeVar("T")
R = TypeVar("R")


class Backend(ABC):
    """Hot operations on arrays of one floating type. Inputs are C-contiguous and are never changed unless stated."""

    name: str
    device: str
    xp: Any  # the array module
    working_bytes: int  # the size at which an intermediate array is handled fastest
    batch_work: float  # the work of a batch that keeps the device busy and still ends promptly

    def __init__(self, dtype: str = "float32", batch_size: int | None = None) -> None:
        self.dtype = np.dtype(dtype)
        self.batch_size = batch_size

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        """A contiguous array on the device, of the working type unless another is given."""
        return self.xp.ascontiguousarray(self.xp.asarray(values, dtype=dtype or self.dtype))

    @abstractmethod
    def to_host(self, array: Array) -> np.ndarray:
        """The array as a NumPy array."""

    @abstractmethod
    def free_memory(self) -> int:
        """Bytes that can still be allocated on the device."""

    @abstractmethod
    def natural_batch(self, path_bytes: float, path_work: float) -> float:
        """How many paths to take at once, given each one's memory and work."""

    def batch_count(self, least: int) -> int:
        """Into how many equal batches to split work that needs at least this many."""
        return least

    def running(self) -> AbstractContextManager[object]:
        """The context that a pricing runs in."""
        return nullcontext()

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """Results in the items' order. They may be computed at the same time."""
        return map(function, items)

    def batches(
        self,
        run: Callable[[int, int], R],
        first: int,
        last: int,
        item_bytes: float,
        item_work: float,
        *,
        align: int = 1,
        paths_per_item: int = 1,
    ) -> Iterator[R]:
        """Yield run(start, count) over [first, last) in order, halving the batch whenever memory runs out."""
        paths = self.batch_size or self.natural_batch(item_bytes / paths_per_item, item_work / paths_per_item)
        size = max(align, int(min(paths / paths_per_item, last - first)) // align * align)
        if not self.batch_size and size < last - first:
            count = self.batch_count(-(-(last - first) // size))
            size = -(-(last - first) // (count * align)) * align
        while first < last:
            spans = ((start, min(size, last - start)) for start in range(first, last, size))
            try:
                for result in self.map(lambda span: run(*span), spans):
                    first += size
                    yield result
            except MemoryError:
                if size == align:
                    raise
                size = max(align, size // 2 // align * align)

    def elementwise(self, formula: Callable[..., Any], *arguments: Any) -> Any:
        """formula(xp, *arguments), for a module-level function of plain arithmetic. A GPU makes it one launch."""
        return formula(self.xp, *arguments)

    def call(self, role: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """What a user's function returns. `role` says whether it is a "payoff", a "basis" or part of a "model"."""
        return function(*arguments)

    @property
    def caller(self) -> Caller:
        return Caller(self.xp, self.call)

    @abstractmethod
    def normal_cdf(self, values: Array) -> Array: ...

    @abstractmethod
    def normal_quantile(self, chances: Array) -> Array: ...

    def gathers(self, work: float) -> bool:
        """Whether it pays to gather the columns that need this much work. A GPU must wait to learn their number."""
        return True

    def subset(self, mask: Array, work: float) -> Subset:
        """The marked columns, on each of which `work` is to be done."""
        if not self.gathers(len(mask) * work):
            return Subset(mask=mask)
        columns = self.xp.flatnonzero(mask)
        return Subset() if len(columns) == len(mask) else Subset(columns)

    def philox_noise(self, stream: Stream) -> Noise:
        return Noise(stream, self.xp.empty((0, 0, 0), self.dtype))

    def normals(self, noise: Noise, step: int, ids: Array, factors: int) -> Array:
        """The (factors, paths) normals of one time step."""
        if noise.shocks.size:
            return take(noise.shocks[step - noise.first_step], ids, axis=1)
        return self.philox_normals(noise.stream, step, ids, factors)

    def unstopped(self, paths: int, rows: int) -> Stopped:
        """A record of running paths, with room for `rows` rows of each one's last state."""
        xp = self.xp
        return Stopped(xp.zeros(paths, np.int32), xp.empty(paths), xp.empty(paths), xp.empty((rows, paths), self.dtype))

    @abstractmethod
    def totals(self, rows: Array) -> np.ndarray:
        """On the host, (3, rows): each float64 row's sum, its sum of squares, and its count of entries other than 0."""

    @abstractmethod
    def extremes(self, rows: Array, mask: Array) -> tuple[np.ndarray, np.ndarray, int]:
        """On the host: each row's least and largest entry, over the columns that any mask marks, and their count."""

    @abstractmethod
    def philox(self, stream: Stream, block: int, ids: Array) -> Array:
        """The (4, paths) uint32 words of Philox4x32-10 at one block of each path."""

    @abstractmethod
    def philox_normals(self, stream: Stream, step: int, ids: Array, factors: int) -> Array:
        """Factor f is the normal quantile of word f % 4 in block step * ceil(factors / 4) + f // 4."""

    @abstractmethod
    def philox_shocks(self, streams: Sequence[Stream], first: int, count: int, steps: int, factors: int) -> Array:
        """(steps, factors, streams * count): the same normals for paths [first, first + count) of each stream."""

    @abstractmethod
    def sobol_normals(self, stream: Stream, directions: Array, scramblings: int, first: int, count: int) -> Array:
        """(dimensions, scramblings * count) normals from points [first, first + count) of each scrambling.

        `directions` is (dimensions, 32), bit-reversed. `first` and `count` are multiples of SOBOL_ALIGNMENT.
        """

    @abstractmethod
    def advance(self, lognormal: Lognormal, state: Array, dt: float, noise: Noise, step: int, ids: Array) -> Array:
        """The log-prices after one exact step."""

    @abstractmethod
    def advance_heston(self, terms: HestonStep, state: Array, noise: Noise, steps: range, ids: Array) -> Array:
        """The log-price and the variance after these steps. Factor 0 drives the price, and factor 1 the variance."""

    @abstractmethod
    def pairwise(self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array) -> tuple[Array, Array]:
        """Sums over nodes of K(e) * columns, where e = bias + query . node, as (level, sums).

        GAUSSIAN: K = 2^(e - level), with a level for each query that keeps the sums in range.
        BOXCAR: K = 1 where e >= level. BIWEIGHT: K = max(e - level, 0)^2. For both, level = |query|^2.
        The sums are (columns, queries), in the type of the inputs.
        """

    @abstractmethod
    def pairwise_in_sets(
        self, kernel: int, queries: Array, nodes: Array, bias: Array, columns: Array, bounds: np.ndarray
    ) -> tuple[Array, Array]:
        """The same, where queries [bounds[i], bounds[i + 1]) meet only the i-th of equal shares of the nodes."""

    @abstractmethod
    def observe(self, payoff: PayoffTerms, state: Array, left: float) -> tuple[Array, Array, Array]:
        """The float64 payoff, its size and the five features, of which feature 1 is left to the caller."""

    @abstractmethod
    def observe_amounts(
        self, amounts: Array, state: Array, assets: int, unit: float, date: int, fault: Array
    ) -> tuple[Array, Array]:
        """The float64 payoff and the five features, for any payoff whose amounts are given in the user's money.

        The first amount or state that is not finite fills the float64 `fault` with 1, the date and that state.
        """

    @abstractmethod
    def european(self, formula: Formula, state: Array, left: Array | float) -> Array:
        """The formula's float64 values, with one time to maturity or with each path's own."""

    @abstractmethod
    def heston_value(self, terms: HestonValue, state: Array) -> Array:
        """The float64 European value at each log-price and variance."""

    @abstractmethod
    def monomials(self, basis: Monomials, features: Array, scaling: np.ndarray) -> Array:
        """Float64 (terms, paths) values at (features - scaling[0]) * scaling[1], clipped to [-1, 1]."""

    @abstractmethod
    def leaders(self, scores: Array, count: int) -> Array:
        """The int64 (count, paths) rows of each column's largest scores, largest first. Of equals, the earlier wins."""

    @abstractmethod
    def network(self, network: Network, inputs: Array, covariances: Array) -> Array:
        """The float64 sum of the units' means. `covariances` may have no rows."""

    @abstractmethod
    def units(self, network: Network, inputs: Array, covariances: Array, slopes: bool) -> Array:
        """(1, units, paths) means of the units, without coefficients. `slopes` adds their slopes in e: (2, ...)."""

    @abstractmethod
    def stop(self, out: Stopped, slots: Array, now: Stopped, threshold: Array, discount: float) -> None:
        """Record in `out` the paths `slots` that still run and whose payoff reaches the threshold.

        `now` has one date, and for each slot a payoff and a baseline that are yet to be discounted, and a state.
        """

    def fuses(self, policy: PolynomialPolicy | NodePolicy, paths: int) -> bool:
        """Whether `walk` or `walk_nodes` is the best way to follow a policy on this many paths."""
        return False

    def walk(self, problem: FusedProblem, policy: PolynomialPolicy, paths: Paths, out: Stopped) -> None:
        """Simulate paths until the policy stops them, and fill `out`. Only for a policy that the backend `fuses`."""
        raise NotImplementedError

    def arrange_nodes(self, nodes: Array, bias: Array, columns: Array, sets: int) -> Any:
        """The inputs of `pairwise` for each date on a first axis, in the form that `walk_nodes` reads."""
        return nodes, bias, columns

    def walk_nodes(
        self, problem: FusedProblem, policies: Sequence[NodePolicy], paths: Paths, outs: Sequence[Stopped]
    ) -> None:
        """As `walk`, for one or two policies of one kind. Equal runs of the paths meet equal sets of the nodes."""
        raise NotImplementedError
