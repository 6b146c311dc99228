"""CuPy's disk cache of kernels, made harmless: trouble with it costs a compilation and nothing more."""

import contextlib
import importlib.util
import os
import sys
import tempfile
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from ...compiler import cache as disk
from .. import compiling


def import_cupy() -> ModuleType:
    """CuPy makes the cache's folder as it is imported, and raises if it cannot. It then gets another."""
    given = os.environ.get("CUPY_CACHE_DIR")
    try:
        if "cupy" not in sys.modules and importlib.util.find_spec("cupy"):
            os.makedirs(given or os.path.expanduser("~/.cupy/kernel_cache"), exist_ok=True)
    except OSError:
        with tempfile.TemporaryDirectory() as folder:
            os.environ["CUPY_CACHE_DIR"] = folder
            try:
                return importlib.import_module("cupy")
            finally:
                del os.environ["CUPY_CACHE_DIR"]
                os.environ.update({} if given is None else {"CUPY_CACHE_DIR": given})
    return importlib.import_module("cupy")


class ForgivingCache:
    """Stands around CuPy's own, which checks each entry's hash but lets errors of the file system through."""

    announces = False  # while a pricing runs, a miss is told to the user
    _is_generated = False  # such code goes to the project's own cache, since CuPy's has no bound on its size

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    @classmethod
    def install(cls) -> "ForgivingCache":
        compiler = import_cupy().cuda.compiler
        if not isinstance(compiler._kernel_cache_backend, cls):
            compiler._set_kernel_cache_backend(cls(compiler._kernel_cache_backend))
        return compiler._kernel_cache_backend

    @contextlib.contextmanager
    def holding_generated_code(self, is_generated: bool) -> Iterator[None]:
        self._is_generated = is_generated
        try:
            yield
        finally:
            self._is_generated = False

    def load(self, name: str) -> bytes | None:
        """CuPy's name is a hash of the source, the options, the compiler and the device's architecture."""
        with contextlib.suppress(OSError):
            if (code := (disk if self._is_generated else self._inner).load(name)) is not None:
                return code
        if self.announces:
            compiling.announce("cupy")
        return None

    def save(self, name: str, code: bytes, source: str) -> None:
        with contextlib.suppress(OSError):
            disk.save(name, code) if self._is_generated else self._inner.save(name, code, source)
