"""The one place that launches kernels. CuPy checks nothing, so this does."""

import threading
from functools import cache
from typing import Any

import numpy as np

from ...errors import BackendUnavailableError
from . import INSTALL, sources

MAX_GRID = (2**31 - 1, 65_535)
_compiling = threading.Lock()


class Sized:
    """An array argument, with the shape that the kernel will index."""

    def __init__(self, array: Any, *shape: int) -> None:
        self.array, self.shape = array, shape


@cache
def _function(cupy: Any, device: int, file: str, name: str) -> Any:
    try:
        module = cupy.RawModule(code=sources.source(file), options=sources.OPTIONS, name_expressions=[name])
        return module.get_function(name)
    except (cupy.cuda.compiler.CompileException, RuntimeError, OSError) as error:
        raise BackendUnavailableError(f"backend cupy cannot compile {name}: {error}\nTry: {INSTALL}") from error


class Launcher:
    def __init__(self, cupy: Any, block: int) -> None:
        self._cupy, self.block = cupy, block
        self._device = cupy.cuda.Device().id

    def __call__(
        self,
        kernel: str,
        dtype: np.dtype,
        threads: int,
        constants: tuple[int, ...] = (),
        splits: int = 1,
        **arguments: Any,
    ) -> None:
        """Run `threads` threads, `splits` times over. The kernel's first parameter receives `threads`."""
        file, parameters = sources.kernels()[kernel]
        arguments[parameters[0].name] = threads
        if arguments.keys() != {parameter.name for parameter in parameters}:
            raise TypeError(f"{kernel} takes {[parameter.name for parameter in parameters]}, not {list(arguments)}")
        c_type = sources.C_TYPES[dtype.name]
        values = tuple(self._checked(kernel, parameter, c_type, arguments[parameter.name]) for parameter in parameters)
        grid = (-(-threads // self.block), splits)
        if grid[0] > MAX_GRID[0] or not 0 < splits <= MAX_GRID[1]:
            raise ValueError(f"{kernel}: a grid of {grid} is past CUDA's limits")
        if threads:  # CuPy would launch one block for a grid of 0
            with _compiling:
                function = _function(self._cupy, self._device, file, sources.instance(kernel, c_type, *constants))
            function(grid, (self.block,), values)

    def _checked(self, kernel: str, parameter: sources.Parameter, c_type: str, value: Any) -> Any:
        dtype = np.dtype(sources.NUMPY_TYPES[c_type if parameter.c_type == "T" else parameter.c_type])
        where = f"{kernel}: {parameter.name}"
        if not parameter.pointer:
            if not isinstance(value, int | np.integer if dtype.kind in "iu" else int | float | np.number):
                raise TypeError(f"{where} must be a host scalar that fits {dtype}, not {type(value).__name__}")
            return dtype.type(int(value) if dtype.kind in "iu" else value)  # out of range is an OverflowError
        if not isinstance(value, Sized) or not isinstance(value.array, self._cupy.ndarray):
            raise TypeError(f"{where} must be a device array with its shape")
        array = value.array
        if array.dtype != dtype or not array.flags.c_contiguous:
            raise TypeError(f"{where} must be contiguous {dtype}, not {array.dtype} with strides {array.strides}")
        if array.shape != value.shape and (array.size or 0 not in value.shape):
            raise ValueError(f"{where} must have the shape {value.shape}, not {array.shape}")
        if array.size and array.device.id != self._device:
            raise ValueError(f"{where} is on device {array.device.id}, not {self._device}")
        return array
