"""A local worker process. It is started with its environment already set, and ends when its driver does."""

import asyncio
import os
import sys
import threading

import dask
import distributed

from .local_workers import LOOPBACK, quiet_dask


def _end_with_the_driver() -> None:
    """The driver holds the other end of standard input, and the system closes that however the driver ends."""
    os.read(0, 1)
    os._exit(0)


async def _serve(scheduler: str, name: str, memory: int) -> None:
    private = {"host": LOOPBACK, "dashboard_address": f"{LOOPBACK}:0", "dashboard": False}
    async with distributed.Worker(scheduler, name=name, nthreads=1, memory_limit=memory, **private) as worker:
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_driver, daemon=True).start()
    # Pricings keep within the limit themselves. Dask would pause a worker that comes near it, perhaps for good.
    dask.config.set({f"distributed.worker.memory.{action}": False for action in ("target", "spill", "pause")})
    with quiet_dask():
        asyncio.run(_serve(sys.argv[1], sys.argv[2], int(sys.argv[3])))
    os._exit(0)  # without waiting for a task that is still under way
