"""The host's BLAS while a pricing runs."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController


class _SerialBlas:
    """Holds BLAS to one thread while any pricing runs. Its solves are small, and its idle threads spin on cores."""

    def __init__(self) -> None:
        self._controller, self._lock = ThreadpoolController(), threading.Lock()
        self._users = 0
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


serial_blas = _SerialBlas()
