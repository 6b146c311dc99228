"""A thread for the latest of a view's jobs."""

import atexit
from collections.abc import Callable
from threading import Event, Thread
from weakref import WeakSet

from ..effort.budget import cancelled_by, end_if_cancelled


class Worker:
    """A new job cancels the one under way, and starts once that has ended. So jobs can share their state."""

    def __init__(self) -> None:
        self._thread: Thread | None = None
        self._is_unwanted = Event()
        _workers.add(self)

    def start(self, job: Callable[[], None]) -> None:
        self.cancel()
        self._is_unwanted = Event()
        self._thread = Thread(target=_run, args=(job, self._is_unwanted, self._thread), daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        self._is_unwanted.set()

    def wait(self) -> None:
        if self._thread:
            self._thread.join()


def _run(job: Callable[[], None], is_unwanted: Event, before: Thread | None) -> None:
    if before:
        before.join()
    with cancelled_by(is_unwanted):
        end_if_cancelled()
        job()


_workers: WeakSet[Worker] = WeakSet()


@atexit.register
def _end_all() -> None:
    """Compiled code must not run on while Python takes itself apart."""
    for worker in list(_workers):
        worker.cancel()
        worker.wait()
