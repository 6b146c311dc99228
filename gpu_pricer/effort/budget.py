"""What a run has spent, and how much it may still spend."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from threading import Event

from ..common import checks
from .progress import Progress
from .work import Effort

CONSOLATION = 5e9  # the work to spend on a target that is out of reach


class _TimeIsUp(Exception):
    pass


class Cancelled(BaseException):
    """Ends a run that nobody waits for any more. Like a KeyboardInterrupt, it passes handlers of errors."""


_cancel_signal: ContextVar[Event | None] = ContextVar("set once this thread's work is unwanted", default=None)


def end_if_cancelled() -> None:
    if (signal := _cancel_signal.get()) and signal.is_set():
        raise Cancelled


@contextmanager
def cancelled_by(signal: Event) -> Iterator[None]:
    """The block is left, with no error, at its first spending after another thread has set the signal."""
    token = _cancel_signal.set(signal)
    try:
        with suppress(Cancelled):
            yield
    finally:
        _cancel_signal.reset(token)


class Budget:
    """Adds up `cost`, the paper's measure, and `work`, as the module `work` models it.

    The limit is the user's `max_cost`. If that is None, the backend's `default_work` is the limit on work.
    `max_seconds` has no part in any plan: it only cuts short a block that runs `until_time_is_up`.
    """

    def __init__(
        self,
        max_cost: float | None = math.inf,
        progress: Progress | None = None,
        default_work: float = math.inf,
        max_seconds: float = math.inf,
    ) -> None:
        self.cost = self.work = 0.0
        self.progress = progress or Progress()
        self.time_shortfall: str | None = None  # set once a block has been cut short
        self._max_seconds = max_seconds
        self._end = time.monotonic() + max_seconds
        self._cut_off = math.inf
        self._is_default = max_cost is None
        if max_cost is None:
            self._most_cost = math.inf
            self._most_work = default_work
            self.name = "the default limit on work (set max_cost to lift it)"
        else:
            self._most_cost = max_cost
            self._most_work = checks.MAX_WORK
            self.name = f"max_cost = {max_cost:g}"

    def spend(self, cost: float, work: float) -> None:
        self.cost += cost
        self.work += work
        self.progress.advance(work)
        end_if_cancelled()
        if time.monotonic() > self._cut_off:
            raise _TimeIsUp

    def room(self, cost: float, work: float) -> float:
        """How many times this much still fits."""
        by_cost = (self._most_cost - self.cost) / max(cost, 1e-30)
        by_work = (self._most_work - self.work) / max(work, 1e-30)
        return max(min(by_cost, by_work), 0)

    def room_to_train(self, effort: Effort) -> float:
        return self.room(effort.train_cost, effort.train_work)

    def room_to_test(self, effort: Effort, paths: float) -> float:
        return self.room(paths * effort.path_cost, paths * effort.path_work)

    def give_up(self) -> None:
        """The target is out of reach. A user's limit is still used in full, but the default is not waited out."""
        if self._is_default:
            self._most_work = min(self._most_work, self.work + max(CONSOLATION, self.work / 2))

    def _after(self, share: float) -> float:
        """The moment at which that share of the remaining time has passed."""
        now = time.monotonic()
        return now + share * (self._end - now)

    @contextmanager
    def part(self, share: float) -> Iterator[None]:
        """The block gets only that share of what is left of `max_cost` and of `max_seconds`."""
        most_cost, end = self._most_cost, self._end
        self._most_cost = self.cost + share * (most_cost - self.cost)
        self._end = self._after(share)
        try:
            yield
        finally:
            self._most_cost, self._end = most_cost, end

    @contextmanager
    def until_time_is_up(self, share: float = 1.0) -> Iterator[None]:
        """The block is left, with no error, at its first spending after that share of the remaining time."""
        outer = self._cut_off
        self._cut_off = self._after(share)
        try:
            yield
        except _TimeIsUp:
            self.time_shortfall = f"the run was cut short to keep to max_seconds = {self._max_seconds:g}"
        finally:
            self._cut_off = outer
