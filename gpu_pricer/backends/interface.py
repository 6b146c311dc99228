"""The operations that every backend provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np

from ..compiler.routes import Route
from ..programs.evaluator import Caller
from .monomials import Monomials
from .specs import (
    Array,
    Banks,
    Bridge,
    FusedProblem,
    Network,
    NodePolicy,
    Noise,
    Paths,
    PolynomialPolicy,
    Stopped,
    Stream,
    Totals,
    Trip,
)
from .stepwise import Batch

T = TypeVar("T")
R = TypeVar("R")


class Backend(ABC):
    """Hot operations on arrays of one floating type. Inputs are C-contiguous and are never changed unless stated."""

    name: str
    device: str
    xp: Any  # the array module
    working_bytes: int  # the size at which an intermediate array is handled fastest
    compiles = True  # whether it generates code for routes
    side_by_side_bytes = 0  # of the training paths of policies that are fitted together
    default_work = 1e12  # the limit on a run where the user sets none: about a quarter of an hour of one core
    batch_work: float  # the work of a batch that keeps the device busy and still ends promptly

    def __init__(self, dtype: str = "float32", batch_size: int | None = None) -> None:
        self.dtype = np.dtype(dtype)
        self.batch_size = batch_size
        self._empties: dict[tuple[int, Any], Array] = {}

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
    def normal_quantile(self, chances: Array) -> Array: ...

    def gathers(self, work: float) -> bool:
        """Whether it pays to gather the columns that need this much work. A GPU must wait to learn their number."""
        return True

    def philox_noise(self, stream: Stream) -> Noise:
        return Noise(stream, self._empty(3, self.dtype))

    def _empty(self, axes: int, dtype: Any) -> Array:
        if (axes, dtype) not in self._empties:
            self._empties[axes, dtype] = self.xp.empty((0,) * axes, dtype)
        return self._empties[axes, dtype]

    def records(self, route: Route, count: int, paths: int) -> Banks:
        """Room for that many records of each path."""
        working, precise = route.record_rows
        return Banks(self.xp.empty((count, working, paths), self.dtype), self.xp.empty((count, precise, paths)))

    def simulate(
        self,
        route: Route,
        paths: Paths,
        entries: np.ndarray,
        end: int,
        out: Banks,
        column: int = 0,
        stop_dates: Array = None,
        fault: Array = None,
        precise_starts: Array = None,
    ) -> None:
        """Take paths along a route. `Trip` explains the arguments."""
        stream, shocks, bridge = paths.noise
        noise = stream, shocks, bridge or Bridge(self._empty(2, np.int32), 0, 1)
        starts = Banks(paths.starts, self._empty(2, np.float64) if precise_starts is None else precise_starts)
        stop_dates = self._empty(1, np.int32) if stop_dates is None else stop_dates
        fault = self._empty(1, np.float64) if fault is None else fault
        trip = Trip(entries, end, starts, paths.bases, paths.repeat, *noise, out, stop_dates, column, fault)
        if self.compiles and all(route.compiled):
            self.run_compiled(route, trip, False)
        elif paths.total:
            Batch(self, route, trip).run()

    def run_compiled(self, route: Route, trip: Trip, records_at_the_end: bool) -> None:
        """Only for a backend that `compiles`, and a stretch of the route that has no other routines."""
        raise NotImplementedError

    def at_states(self, route: Route, moment: int, working: Array, precise: Array, fault: Array) -> Banks:
        """The one record that the tasks of one moment make, from (rows, paths) values of the given slots."""
        count = working.shape[1]
        entry, end = route.index([moment, moment + 1])
        out, ids = self.records(route, 1, count), self.xp.empty(count, np.int64)  # nothing is drawn
        paths = Paths(np.zeros(1, np.int32), self.asarray(working), ids, 1, self.philox_noise(Stream(0, 0, 0)))
        precise = None if precise is None else self.asarray(precise, np.float64)
        self.simulate(route, paths, np.array([entry]), int(end), out, fault=fault, precise_starts=precise)
        return Banks(out.working[0], out.precise[0])

    @abstractmethod
    def totals(self, rows: Array) -> Totals:
        """Of each row of a float64 array."""

    @abstractmethod
    def extremes(self, records: Array, rows: int, marks: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """On the host, of the first rows of (dates, any, groups, paths) records: their (dates, groups, rows) least and
        largest entries over the paths whose (dates, groups, paths) marks are true, and the (dates, groups) counts."""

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
    def design(
        self, basis: Monomials, features: Array, scaling: Array, marks: Array, targets: Array, rows: int
    ) -> Array:
        """Float64 (groups, rows, paths), of (FEATURES, groups, paths) features and (groups, 2, FEATURES) scalings.

        The first rows are the monomials at (features - scaling[0]) * scaling[1], clipped to [-1, 1], and the last is
        the targets. They are 0 where any marks are. The rows between are left to the caller.
        """

    def transform(self, matrix: Array, rows: Array) -> None:
        """Replace the rows by a square matrix times them."""
        rows[...] = matrix @ rows

    def gram(self, rows: Array) -> Array:
        """Each group's sums of products, of (groups, rows, paths)."""
        if len(rows) > 1:
            return rows @ rows.swapaxes(1, 2)
        only = rows[0]
        return only.dot(only.T)[None]

    def combine(self, weights: Array, rows: Array) -> Array:
        """(groups, paths): each group's rows times its (groups, rows) weights."""
        return (weights[:, None] @ rows)[:, 0]

    @abstractmethod
    def units(self, network: Network, inputs: Array, covariances: Array) -> Array:
        """The (units, paths) means."""

    @abstractmethod
    def unit_rows(self, network: Network, inputs: Array, targets: Array, importance: Array) -> tuple[Array, Array]:
        """For a fit: the float64 values of the units and then the targets, times the importance; and the units' slopes
        in e. Each has the paths on its second axis."""

    @abstractmethod
    def jacobian(self, slopes: Array, weighted: Array, rows: Array, coefficients: Array, piece: slice) -> Array:
        """On some of the paths, in the working type: each slope times each row of `weighted`; and then the `rows` of
        `unit_rows`, of which the last is less the others times the coefficients."""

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
