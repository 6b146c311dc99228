"""The disk cache of compiled kernels.

Numba's own notices a change only in a kernel's own file, numbers its data files in a way that lets two processes
overwrite each other's, and raises on a damaged one. Here each entry is one file, whose name is a hash of all that its
machine code depends on, and which carries a checksum. Any trouble with it costs a compilation and nothing more.
"""

import contextlib
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, serialize

from .. import compiling


@cache
def sources_hash() -> str:
    """A hash of the kernels, of the generators, and of the modules from which they take constants."""
    here = Path(__file__).parent
    files = sorted([*here.glob("*.py"), *here.parent.glob("*.py"), *here.parents[1].glob("compiler/*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class KernelCache(caching.NullCache):
    """Takes the place of a dispatcher's cache. It keeps to the folder that Numba would use."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        try:
            self._store = caching.CompileResultCacheImpl(function)
        except RuntimeError:  # no folder can be written
            self._store = None

    def _file(self, signature: Any, codegen: Any) -> Path:
        versions = sys.version, numba.__version__, llvmlite.__version__
        identity = repr(
            (sources_hash(), versions, codegen.magic_tuple(), str(signature))
        )  # the tuple names the processor
        name = f"{self._name}-{hashlib.sha256(identity.encode()).hexdigest()[:32]}.nbc"
        return Path(self._store.locator.get_cache_path(), name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if self._store is not None:
            with contextlib.suppress(Exception):
                content = self._file(signature, context.codegen()).read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return self._store.rebuild(context, pickle.loads(content[32:]))
        compiling.announce("numba")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._store is None:
            return
        file = self._file(signature, compiled.codegen)
        content = serialize.dumps(self._store.reduce(compiled))
        draft = file.with_suffix(f".{os.urandom(8).hex()}")
        with contextlib.suppress(OSError):
            try:
                self._store.locator.ensure_cache_path()
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(file)
            finally:
                draft.unlink(missing_ok=True)
