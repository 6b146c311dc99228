"""The mean of a quantity over testing paths, and its standard error."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, Self

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import Array, Paths, Totals
from .sampling import SCRAMBLINGS, SOBOL_RUN, Sampler
from .unseen_paths import unseen_error

FEW_EVENTS = 5
# The sample's own variance stands for the unseen paths while theirs is under this share of it: from ten rare events on.
ALREADY_COUNTED = 0.25
ROUNDING = 1e-5  # float32 states leave values that should be equal this share of their usual size apart


_in_parts = ContextVar("whether errors are kept in parts", default=False)


@contextmanager
def errors_in_parts(are_wanted: bool = True) -> Iterator[None]:
    """Within it, pseudo-random paths fall into as many groups as Sobol points do, by their addresses."""
    token = _in_parts.set(are_wanted)
    try:
        yield
    finally:
        _in_parts.reset(token)


def parts_are_wanted() -> bool:
    return _in_parts.get()


def _sums_in_groups(backend: Backend, rows: Array, first: int) -> np.ndarray:
    lead = first % SCRAMBLINGS
    padded = backend.xp.pad(rows, ((0, 0), (lead, -(lead + rows.shape[1]) % SCRAMBLINGS)))
    return backend.to_host(padded.reshape(len(rows), -1, SCRAMBLINGS).sum(axis=1, dtype=np.float64))


class Tally(NamedTuple):
    """What is kept of some paths. Each array has a row for each quantity, and `sums` a column for each group."""

    paths: int
    sums: np.ndarray
    squares: np.ndarray
    nonzero: np.ndarray
    least: np.ndarray
    largest: np.ndarray

    @staticmethod
    def of(totals: Totals, paths: int, groups: int) -> "Tally":
        sums, squares, nonzero, least, largest = (each.reshape(-1, groups) for each in totals)
        return Tally(paths, sums, squares.sum(axis=1), nonzero.sum(axis=1), least.min(axis=1), largest.max(axis=1))

    def joined(self, other: "Tally") -> "Tally":
        return Tally(
            self.paths + other.paths,
            self.sums + other.sums,
            self.squares + other.squares,
            self.nonzero + other.nonzero,
            np.minimum(self.least, other.least),
            np.maximum(self.largest, other.largest),
        )

    def scaled(self, factor: float) -> "Tally":
        """By a factor above 0."""
        scaled = {name: getattr(self, name) * factor for name in ("sums", "least", "largest")}
        return self._replace(squares=self.squares * factor**2, **scaled)


NO_PATHS = Tally(0, np.zeros(1), np.zeros(1), np.zeros(1), np.full(1, np.inf), np.full(1, -np.inf))


class Average:
    """The running mean of one or more quantities of a path. More paths extend it; none is kept.

    In a pack each repetition is a quantity, and `paths` counts those of one repetition.
    """

    def __init__(
        self,
        sampler: Sampler,
        quantity: Callable[[Paths], Array],
        path_cost: float,
        path_work: float,
        path_bytes: float,
    ) -> None:
        self.sampler = sampler
        self.path_cost = path_cost
        self.path_work = path_work + sampler.path_work
        self.tally = NO_PATHS
        self._quantity = quantity
        self._path_bytes = path_bytes + sampler.path_bytes

    @property
    def paths(self) -> int:
        return self.tally.paths

    def rounded(self, paths: float) -> int:
        """The least count of paths, from `paths` up, that the sampler can take and that keeps Sobol points balanced."""
        if not self.sampler.use_sobol:
            return math.ceil(paths)
        grain = max(SOBOL_RUN, 2 ** (int(paths).bit_length() - 3))
        return math.ceil(paths / grain) * grain

    def extend(self, paths: int) -> Self:
        """Sample until there are at least this many paths."""
        sampler = self.sampler
        problem, groups = sampler.problem, sampler.groups
        is_regrouped = groups == 1 and parts_are_wanted()

        def run(first: int, count: int) -> Tally:
            rows = self._quantity(sampler.paths(first, count)).reshape(-1, count)
            tally = Tally.of(problem.backend.totals(rows), count * groups, groups)
            return tally._replace(sums=_sums_in_groups(problem.backend, rows, first)) if is_regrouped else tally

        last = -(-paths // (groups * sampler.align)) * sampler.align
        width = groups * problem.repetitions
        sizes = width * self._path_bytes, width * self.path_work
        for batch in problem.backend.batches(
            run, self.paths // groups, last, *sizes, align=sampler.align, paths_per_item=width
        ):
            self.tally = self.tally.joined(batch)
            problem.budget.spend(batch.paths * self.path_cost, batch.paths * self.path_work)
        return self

    def only(self, quantity: int) -> Self:
        """What has been found of one quantity."""
        part = copy.copy(self)
        part.tally = Tally(self.paths, *(rows[quantity : quantity + 1] for rows in self.tally[1:]))
        return part

    @property
    def means(self) -> np.ndarray:
        tally = self.tally
        return tally.sums.sum(axis=1) / tally.paths

    @property
    def variances(self) -> np.ndarray:
        """Of a single path."""
        return np.maximum(self.tally.squares - self.paths * self.means**2, 0) / (self.paths - 1)

    @property
    def _deviations(self) -> np.ndarray:
        """Of the groups' sums from what the means give them, over all the paths."""
        counts = (self.paths + np.arange(SCRAMBLINGS)[::-1]) // SCRAMBLINGS
        return (self.tally.sums - self.means[:, None] * counts) / self.paths

    @property
    def sample_errors(self) -> np.ndarray:
        """The standard errors that the sample itself shows: from its paths, or from the independent scramblings."""
        if not self.sampler.use_sobol:
            return np.sqrt(self.variances / self.paths)
        return np.linalg.norm(self._deviations, axis=1) * math.sqrt(SCRAMBLINGS / (SCRAMBLINGS - 1))

    @property
    def parts(self) -> np.ndarray:
        """(quantities, groups): each group's share of the sample's error, so that their squares add up to its square.

        Those of estimates on common random numbers add up to those of their sum. They are 0 if there are no groups.
        """
        deviations = self._deviations * (self.tally.sums.shape[1] > 1)
        return deviations * (self.sample_errors / np.maximum(np.linalg.norm(deviations, axis=1), 1e-300))[:, None]

    def _unseen_errors(self, stake: float | np.ndarray) -> np.ndarray:
        largest = np.maximum(self.tally.largest - self.means, self.means - self.tally.least)
        largest = np.where(largest > ROUNDING * stake, largest, 0)
        return unseen_error(self.paths, self.variances * self.paths, largest, stake)

    def errors(self, stake: float | np.ndarray) -> np.ndarray:
        """The standard errors of the means. `stake` is how far a path of a kind that was not seen may stray."""
        seen, unseen = self.sample_errors**2, self._unseen_errors(stake) ** 2
        return np.sqrt(seen + np.maximum(unseen - ALREADY_COUNTED * seen, 0))

    def paths_for(self, errors: float | np.ndarray, stake: float | np.ndarray) -> np.ndarray:
        """How many would bring the errors down to these. One part falls as 1 / sqrt(n), and the other as 1 / n."""
        growth = (self.sample_errors / errors) ** 2
        half = (1 - ALREADY_COUNTED) * growth / 2
        return self.paths * np.maximum(growth, half + np.hypot(half, self._unseen_errors(stake) / errors))

    def size(self, stake: float, quantity: int = 0) -> float:
        """Of one mean, with its noise taken out; but no less than half of that noise."""
        mean, error = float(self.means[quantity]), float(self.errors(stake)[quantity])
        return math.sqrt(max(mean**2 - error**2, error**2 / 4))

    @property
    def is_sparse(self) -> np.ndarray:
        """Whether too few paths gave a value other than 0 to show its usual size."""
        return self.tally.nonzero < FEW_EVENTS
