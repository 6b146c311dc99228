"""What this process may use of its machine, within the limits of any container or batch job."""

import math
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import proclimits

ASSUMED_MEMORY = 16 * 2**30  # where the system does not say
_memory_share = math.inf


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, math.ceil(_limits()[0]))


def memory() -> int:
    """Bytes in all, not those free just now: a refusal must not depend on other programs."""
    return int(min(_limits()[1], _memory_share))


@cache
def _limits() -> tuple[float, int]:
    budget = proclimits.get_memory_budget()
    total = budget.limit if budget else proclimits.get_machine_memory_bytes() or ASSUMED_MEMORY
    return proclimits.get_cpu_limit() or os.cpu_count() or 1, total


@contextmanager
def memory_share(size: float) -> Iterator[None]:
    """For a process that is one of several workers on its machine."""
    global _memory_share
    before, _memory_share = _memory_share, size
    try:
        yield
    finally:
        _memory_share = before


@cache
def processor() -> str:
    try:
        with open("/proc/cpuinfo") as info:
            return next(line.split(":", 1)[1].strip() for line in info if line.startswith("model name"))
    except (OSError, StopIteration):
        return platform.processor() or platform.machine()
