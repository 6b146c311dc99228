"""Vectorised, threaded loops for the CPU, compiled by Numba and cached on disk."""

from ...errors import BackendUnavailableError
from ..interface import Backend


def start(dtype: str, batch_size: int | None) -> Backend:
    try:
        import numba
    except ImportError as error:
        raise BackendUnavailableError(f"backend numba: cannot import it ({error}); run: pip install numba") from error
    if numba.config.DISABLE_JIT:
        raise BackendUnavailableError("backend numba: NUMBA_DISABLE_JIT is set; unset it, or use backend numpy")
    from .backend import NumbaBackend

    return NumbaBackend(dtype, batch_size)
