"""Where the tasks of a sweep or a book run: in this process, or on Dask workers that are watched meanwhile."""

import logging
import math
import pickle
import queue
import time
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from typing import Any, NamedTuple

from ..common import checks, machine
from ..errors import BackendUnavailableError, InputError
from ..version import __version__
from .local_workers import LOOPBACK, LocalWorkers, quiet_dask, visible_gpus

ANSWER_SECONDS = 10  # for the scheduler, to a connection or a question
CHECK_SECONDS = 0.5  # between looks at the workers
QUIET_SECONDS = 10  # with no worker, before the user is told
IN_FLIGHT = 4096
MOST_WORKERS = 1024
PATIENCE = 300.0

Call = tuple[Hashable, Callable[[], Any]]  # a kind, and the work


class Fatal(NamedTuple):
    """In place of a result: a task of this kind has killed every worker that tried it, so the rest were dropped."""

    kind: Any


class InProcess:
    workers = 0

    def completed(self, calls: Iterable[Call]) -> Generator[Any, None, None]:
        """Yield each call's result as it finishes. Earlier calls start first."""
        return (work() for _, work in calls)

    def ask(self, question: Callable[[], Any]) -> Any:
        with closing(self.completed([(None, question)])) as answers:
            answer = next(answers)
        if isinstance(answer, Fatal):
            raise BackendUnavailableError("every worker died while it prepared the sweep; see the workers' messages")
        return answer


def _within_the_workers_memory(work: Callable[[], Any]) -> Any:
    limit = checks.require("distributed", "dask").get_worker().memory_manager.memory_limit
    with machine.memory_share(limit or machine.memory()):
        return work()


def _runner() -> Callable[[bytes], tuple[Any, str]]:
    """A nested function is pickled whole, so a scheduler can pass it on without having this package."""

    def run(payload: bytes) -> tuple[Any, str]:
        try:
            function, work = pickle.loads(payload)
        except Exception as error:
            return None, f"{type(error).__name__}: {error}"
        return function(work), ""

    return run


class Cluster(InProcess):
    """`patience` is how many seconds it may go without any worker, or without an answer from the scheduler."""

    def __init__(self, client: Any, patience: float, local: LocalWorkers | None = None, expected: int = 1) -> None:
        self.client, self._patience, self._local = client, patience, local
        self.workers = expected
        self._dask = checks.require("distributed", "dask")
        self._checked = self._staffed = time.monotonic()
        self._told = False

    def _watch(self) -> None:
        """Replace local workers that have died, and say or raise if there are none."""
        if (now := time.monotonic()) - self._checked < CHECK_SECONDS:
            return
        try:
            state = self.client.sync(self.client.scheduler.identity, n_workers=-1, callback_timeout=ANSWER_SECONDS)
            names = {worker["name"] for worker in state["workers"].values()}
            lacking = "has no worker"
        except TimeoutError:
            names = set()
            lacking = "does not answer"
        except (OSError, AttributeError, RuntimeError):  # a closed client has no scheduler
            raise self._lost() from None
        self._checked = time.monotonic()
        self.workers = max(self.workers, len(names))
        if self._local:
            self._local.tend(names, self._patience)
        if names:
            self._staffed = now
            self._told = False
        elif now - self._staffed > self._patience:
            raise BackendUnavailableError(
                f"for {self._patience:g} s the scheduler {lacking}. What is finished is stored; "
                "see to the workers, or raise patience, and run the same sweep again"
            )
        elif now - self._staffed > min(QUIET_SECONDS, self._patience / 2) and not self._told:
            message = "gpu-pricer: the scheduler %s; waiting up to %g s"
            logging.getLogger("gpu_pricer").warning(message, lacking, self._patience)
            self._told = True

    def _lost(self) -> BackendUnavailableError:
        return BackendUnavailableError(
            "the connection to the scheduler was lost. What is finished is stored; run the same sweep again to resume"
        )

    def completed(self, calls: Iterable[Call]) -> Generator[Any, None, None]:
        """An error cancels the rest.

        When a worker dies, Dask blames the tasks that were waiting on it as well as the one that it ran. So the kind of
        a task that Dask gives up on is set aside until the rest are done, and that task is then tried alone.
        """
        while calls:
            set_aside = yield from self._attempt(calls)
            calls = []
            for kind, (suspect, *others) in set_aside.items():
                if (yield from self._attempt([suspect])):
                    yield Fatal(kind)
                else:
                    calls += others

    def _attempt(self, calls: Iterable[Call]) -> Generator[Any, None, dict[Hashable, list[Call]]]:
        """Yield results, and return the calls that were set aside, by kind and with the suspect first."""
        dumps = checks.require("cloudpickle", "dask").dumps
        run = _runner()
        waiting = enumerate(calls)
        pending: dict[Any, Call] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        set_aside: dict[Hashable, list[Call]] = {}
        try:
            while True:
                for rank, (kind, work) in waiting if len(pending) < IN_FLIGHT else ():
                    if kind in set_aside:
                        set_aside[kind].append((kind, work))
                        continue
                    future = self.client.submit(
                        run, dumps((_within_the_workers_memory, work)), pure=False, priority=-rank
                    )
                    future.add_done_callback(finished.put)
                    pending[future] = kind, work
                    if len(pending) == IN_FLIGHT:
                        break
                if not pending:
                    return set_aside
                self._watch()
                try:
                    if (future := finished.get(timeout=CHECK_SECONDS)) not in pending:
                        continue
                    result, unloadable = future.result(timeout=ANSWER_SECONDS / 2)
                except queue.Empty:
                    continue
                except TimeoutError:
                    if future.status == "error":  # the task's own
                        raise
                    future.add_done_callback(finished.put)  # the result died with its worker, and is made again
                    continue
                except self._dask.KilledWorker:
                    kind, _ = suspect = pending.pop(future)
                    self.client.cancel(alike := [each for each in pending if pending[each][0] == kind])
                    set_aside[kind] = [suspect, *map(pending.pop, alike)]
                    continue
                if unloadable:
                    raise BackendUnavailableError(
                        f"a worker cannot load the sweep ({unloadable}); give every worker gpu-pricer {__version__}, "
                        "and any module that your own functions need"
                    )
                del pending[future]
                yield result
        except (self._dask.client.FutureCancelledError, self._dask.client.ClosedClientError) as error:
            raise self._lost() from error
        finally:
            if pending and self.client.status == "running" and not self._local:
                self.client.cancel(list(pending))


@contextmanager
def local(workers: int, gpus: Sequence[str], patience: float) -> Iterator[Cluster]:
    """A scheduler in this process and single-threaded worker processes, which all listen on loopback alone."""
    distributed = checks.require("distributed", "dask")
    options = {"host": LOOPBACK, "port": 0, "dashboard_address": f"{LOOPBACK}:0", "dashboard": False}
    options["allowed_failures"] = 1  # `Cluster.completed` gives a task its further chances
    with (
        quiet_dask(),
        distributed.SpecCluster({}, {"cls": distributed.Scheduler, "options": options}) as scheduler,
        distributed.Client(scheduler.scheduler_address, set_as_default=False) as client,
        closing(LocalWorkers(scheduler.scheduler_address, workers, gpus)) as processes,
    ):
        yield Cluster(client, patience, processes, workers)


@contextmanager
def remote(address: str, patience: float) -> Iterator[Cluster]:
    distributed = checks.require("distributed", "dask")
    with quiet_dask():
        try:
            client = distributed.Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise BackendUnavailableError(f"scheduler {address!r} cannot be reached: {error}") from error
        with client:
            yield Cluster(client, patience)


def place(
    backend: str, workers: int | None, scheduler: str | None, client: Any, patience: float
) -> AbstractContextManager[InProcess]:
    """Where the user's arguments say to run. They are checked at once, and nothing starts until it is entered."""
    if sum(each is not None for each in (workers, scheduler, client)) > 1:
        raise InputError("workers, scheduler and client each say where the work runs; give only one")
    count = None if workers is None else checks.count("workers", workers, 1, MOST_WORKERS)
    patience = patience if patience == math.inf else checks.number("patience", patience, positive=True)
    if count:
        return local(count, visible_gpus() if backend in ("auto", "cupy") else [], patience)
    if scheduler is not None:
        return remote(scheduler, patience)
    return nullcontext(InProcess() if client is None else Cluster(client, patience))
