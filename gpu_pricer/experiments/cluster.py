"""Dask workers for sweeps."""

import logging
import operator
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

from .. import checks
from ..backends import host
from ..errors import BackendUnavailableError

LOOPBACK = "127.0.0.1"
THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
CONNECT_SECONDS = 10
IN_FLIGHT = 4096


def visible_gpus() -> list[str]:
    """The devices as CUDA_VISIBLE_DEVICES must name them for a child process."""
    import cupy

    count, listed = cupy.cuda.runtime.getDeviceCount(), os.environ.get("CUDA_VISIBLE_DEVICES")
    return [name.strip() for name in listed.split(",")][:count] if listed else [str(index) for index in range(count)]


def worker_environments(workers: int, gpus: Sequence[str]) -> list[dict[str, str]]:
    """Workers share the cores evenly, and take the GPUs in turn."""
    threads = dict.fromkeys(THREAD_VARIABLES, str(max(host.cores() // workers, 1)))
    return [threads | ({"CUDA_VISIBLE_DEVICES": gpus[index % len(gpus)]} if gpus else {}) for index in range(workers)]


@contextmanager
def local_client(workers: int, gpus: Sequence[str]) -> Iterator[Any]:
    """Single-threaded worker processes that listen on loopback alone. They are spawned: a fork would break CUDA."""
    distributed, dask = checks.require("distributed", "dask"), checks.require("dask", "dask")
    private = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "dashboard": False}
    specification = {
        index: {
            "cls": distributed.Nanny,
            "options": private
            | {"nthreads": 1, "memory_limit": 0, "env": environment, "silence_logs": logging.CRITICAL},
        }
        for index, environment in enumerate(worker_environments(workers, gpus))
    }
    scheduler = {"cls": distributed.Scheduler, "options": private | {"port": 0}}
    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}),
        distributed.SpecCluster(specification, scheduler, silence_logs=logging.CRITICAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def remote_client(address: str) -> Iterator[Any]:
    try:
        client = checks.require("distributed", "dask").Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BackendUnavailableError(f"scheduler {address!r} cannot be reached: {error}") from error
    with client:
        yield client


def ask(client: Any, question: Callable[[], Any]) -> Any:
    """The answer of some worker."""
    (answer,) = completed(client, operator.call, [question])
    return answer


def completed(client: Any, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[Any]:
    """Yield function(task) as each finishes; earlier tasks start first. An error cancels the rest."""
    distributed = checks.require("distributed", "dask")
    waiting, pending = enumerate(tasks), set()
    finished = distributed.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for rank, task in islice(waiting, count):
            future = client.submit(function, task, pure=False, priority=-rank)
            pending.add(future)
            finished.add(future)

    try:
        submit(IN_FLIGHT)
        for future in finished:
            pending.discard(future)
            yield future.result()
            submit(1)
    except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
        raise BackendUnavailableError(
            f"the cluster lost a task ({error}); run the same sweep again to resume"
        ) from error
    finally:
        if pending and client.status == "running":
            client.cancel(list(pending))
