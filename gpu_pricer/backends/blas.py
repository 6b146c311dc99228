"""The host's BLAS while a pricing runs."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller(has_scipy: bool) -> ThreadpoolController:
    """It knows the libraries that are loaded as it is made."""
    return ThreadpoolController()


class _SerialBlas:
    """Holds BLAS to one thread while any pricing runs. Its solves are small, and its idle threads spin on cores."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limits: dict[bool, Any] = {}

    @contextmanager
    def __call__(self) -> Iterator[None]:
        """SciPy brings a BLAS of its own, so enter this again once its linear algebra has been imported."""
        has_scipy = "scipy.linalg" in sys.modules
        with self._lock:
            if has_scipy not in self._limits:
                self._limits[has_scipy] = _controller(has_scipy).limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                while self._limits and not self._users:
                    self._limits.popitem()[1].restore_original_limits()


serial_blas = _SerialBlas()
