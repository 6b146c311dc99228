"""CuPy array operations and the raw kernels of cuda_kernels/."""

import ctypes
import os
import sys

from ...errors import BackendUnavailableError
from ..interface import Backend
from .cache import import_cupy

INSTALL = (
    'pip install ".[cuda12]" in the project\'s folder (or ".[cuda13]", if nvidia-smi shows CUDA 13 and the GPU is a '
    "Turing or later: not a V100 or a P100)"
)
OLDEST_FOR_CUDA_13 = 75  # compute capability; the driver of an older GPU can still show CUDA 13


def worth_trying() -> bool:
    """Whether a driver is there at all. Finding out by importing CuPy would take longer than a small pricing."""
    try:
        return "cupy" in sys.modules or bool(ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1"))
    except OSError:
        return False


def obstacle() -> str | None:
    """Why CUDA cannot run here, and the mend; None if it can."""
    try:
        cupy = import_cupy()
    except ImportError as error:
        if error.name == "cupy":
            return f"CuPy is not installed; run: {INSTALL}"
        return (
            f"CuPy does not load ({str(error).strip().splitlines()[0]}); remove every cupy package, then run: {INSTALL}"
        )
    runtime = cupy.cuda.runtime
    try:
        if runtime.getDeviceCount():
            return None
    except runtime.CUDARuntimeError as error:
        driver = runtime.driverGetVersion()
        if not driver:
            return "no NVIDIA driver was found; install one, or in a container pass the GPU in (--gpus all)"
        if error.status == 35:
            return (
                f"the NVIDIA driver supports CUDA {driver // 1000}.{driver % 1000 // 10}, which is older than CuPy's; "
                "update the driver, or use the extra of its CUDA version"
            )
        if error.status != 100:
            return f"CUDA does not start ({error}); check nvidia-smi"
    return "no CUDA device is visible; check nvidia-smi and CUDA_VISIBLE_DEVICES"


class BrokenInstallationError(BackendUnavailableError):
    """There is a GPU, but a library that CuPy needs for it does not load, or cannot compile for it."""


def mend_for_compiling() -> str:
    cuda = import_cupy().cuda
    capability = int(cuda.Device().compute_capability)
    compiler, _ = cuda.nvrtc.getVersion()
    if compiler >= 13 and capability < OLDEST_FOR_CUDA_13:
        return (
            f"CUDA {compiler} does not support this GPU (sm_{capability}), so remove every cupy package and run: "
            'pip install ".[cuda12]" in the project\'s folder'
        )
    return f"remove every cupy package, then run: {INSTALL}"


def start(dtype: str, batch_size: int | None) -> Backend:
    if reason := obstacle():
        raise BackendUnavailableError(f"backend cupy cannot run: {reason}")
    import cupy

    from .backend import CupyBackend

    # CuPy loads these only when they are first used, which would be in the middle of a pricing.
    for library, load in {
        "NVRTC": lambda: cupy.cuda.nvrtc.getVersion(),
        "cuBLAS": cupy.cuda.device.get_cublas_handle,
    }.items():
        try:
            load()
        except (ImportError, OSError, RuntimeError) as error:
            cause = f"{library} does not load ({str(error).strip().splitlines()[0]})"
            raise BrokenInstallationError(f"backend cupy cannot run: {cause}; run: {INSTALL}") from error
    backend = CupyBackend(dtype, batch_size)
    backend.compile_a_kernel()
    return backend
