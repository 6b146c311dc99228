"""One pool of threads for the process. Work that is started from a pool thread stays on that thread."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import chain, islice
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")

_local = threading.local()


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, "gpu-pricer", initializer=setattr, initargs=(_local, "pooled", True))


if hasattr(os, "register_at_fork"):  # a child process inherits the pool but none of its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def available(threads: int) -> int:
    return 1 if getattr(_local, "pooled", False) else threads


def ordered_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """Like `map`, with a bounded number of items in flight, so that memory stays flat and an interrupt ends it."""
    items = iter(items)
    head = list(islice(items, 2))
    if available(threads) == 1 or len(head) < 2:
        yield from map(function, chain(head, items))
        return
    pending: deque[Future[R]] = deque()
    try:
        for item in chain(head, items):
            pending.append(_pool(threads).submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def share(run: Callable[[int], None], pieces: range, threads: int) -> None:
    """Run every piece, on this thread and on helpers. Each takes the next one left, so a late helper costs nothing."""
    waiting = deque(pieces)

    def drain() -> None:
        while True:
            try:
                piece = waiting.popleft()
            except IndexError:
                return
            run(piece)

    helpers = [_pool(threads).submit(drain) for _ in range(min(available(threads), len(pieces)) - 1)]
    try:
        drain()
    finally:
        waiting.clear()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
