"""The choice of a backend. Nothing heavy is imported until one is chosen."""

import importlib
import warnings

from ..common import checks
from ..errors import BackendUnavailableError, InputWarning
from . import cupy_backend
from .interface import Backend

NAMES = ("cupy", "numba", "numpy")  # in order of preference
DTYPES = ("float32", "float64")


def select(name: "str | Backend" = "auto", dtype: str = "float32", batch_size: int | None = None) -> Backend:
    """The named backend, or for "auto" the first that can run."""
    if isinstance(name, Backend):
        return name
    checks.choice("backend", name, ("auto", *NAMES))
    dtype = checks.choice("dtype", getattr(dtype, "__name__", str(dtype)), DTYPES)
    if batch_size is not None:
        batch_size = checks.count("batch_size", batch_size, 1, 2**30)
    if name != "auto":
        return importlib.import_module(f"{__name__}.{name}_backend").start(dtype, batch_size)
    for candidate in NAMES[0 if cupy_backend.worth_trying() else 1 : -1]:
        try:
            return select(candidate, dtype, batch_size)
        except cupy_backend.BrokenInstallationError as error:
            warnings.warn(f"the GPU stays idle, because {error}", InputWarning, stacklevel=3)
        except BackendUnavailableError:
            continue
    return select(NAMES[-1], dtype, batch_size)
