"""Worker processes on this machine: their shares of it, and their replacement when they die.

Dask's own nannies would give a worker its environment only after it has imported the user's script, leave their thread
settings in the driver's environment, and give up on a worker that is slow to come back.
"""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from ..backends import cupy_backend
from ..common import machine
from ..errors import BackendUnavailableError

LOOPBACK = "127.0.0.1"
THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
FAILED_STARTS = 5  # in a row, of one worker, after which it is not started again


@contextmanager
def quiet_dask() -> Iterator[None]:
    """Whatever goes wrong is reported once, by the sweep."""
    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith(("distributed", "tornado"))]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


def visible_gpus() -> list[str]:
    """The devices as CUDA_VISIBLE_DEVICES must name them for a child process. Counting them opens no context on one."""
    if not cupy_backend.worth_trying() or cupy_backend.obstacle():
        return []
    count = sys.modules["cupy"].cuda.runtime.getDeviceCount()
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return [name.strip() for name in listed.split(",")][:count] if listed else [str(index) for index in range(count)]


def environments(workers: int, gpus: Sequence[str]) -> list[dict[str, str]]:
    """Workers share the cores evenly, and take the GPUs in turn. Those on one GPU share its memory evenly."""
    settings = [dict.fromkeys(THREAD_VARIABLES, str(max(machine.cores() // workers, 1))) for _ in range(workers)]
    for index, gpu in enumerate(gpus):
        for own in (sharing := settings[index :: len(gpus)]):
            own["CUDA_VISIBLE_DEVICES"] = gpu
            if len(sharing) > 1 and "CUPY_GPU_MEMORY_LIMIT" not in os.environ:
                own["CUPY_GPU_MEMORY_LIMIT"] = f"{100 / len(sharing):.2f}%"
    return settings


class _Worker:
    """One place in the team, which may be held by one process after another."""

    def __init__(self, index: int, scheduler: str, memory: int, environment: dict[str, str]) -> None:
        self._index = index
        self._scheduler = scheduler
        self._memory = memory
        self._environment = environment
        self._starts = self.failed_starts = 0
        self._start()

    def _start(self) -> None:
        self._starts += 1
        self.failed_starts += 1  # until it is seen
        self._name = f"{self._index}.{self._starts}"
        self._last_seen = time.monotonic()
        command = [sys.executable, "-P", "-m", f"{__package__}.worker", self._scheduler, self._name, str(self._memory)]
        # In a session of its own it does not get the terminal's Ctrl-C, which is the driver's to handle.
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, env=self._environment, start_new_session=True)

    def stop(self) -> None:
        with self.process:
            self.process.kill()

    def tend(self, connected: Collection[str], patience: float) -> bool:
        """Replace a process that has ended, or has been away too long. Return whether the place is still held."""
        if self._name in connected:
            self._last_seen = time.monotonic()
            self.failed_starts = 0
        if self.process.poll() is None and time.monotonic() - self._last_seen < patience:
            return True
        self.stop()
        if self.failed_starts >= FAILED_STARTS:
            return False
        self._start()
        return True


class LocalWorkers:
    def __init__(self, scheduler: str, count: int, gpus: Sequence[str]) -> None:
        shared = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        memory = machine.memory() // count
        self._workers = [_Worker(i, scheduler, memory, shared | own) for i, own in enumerate(environments(count, gpus))]

    def tend(self, connected: Collection[str], patience: float) -> None:
        """`connected` holds the names of the workers that the scheduler has."""
        held = [worker.tend(connected, patience) for worker in self._workers]
        if not any(held):
            raise BackendUnavailableError(
                f"no worker can start: each ended {FAILED_STARTS} times before it reached the scheduler, last with "
                f"status {self._workers[0].process.returncode}; see any messages above, or run with no workers"
            )

    def close(self) -> None:
        for worker in self._workers:
            worker.stop()
