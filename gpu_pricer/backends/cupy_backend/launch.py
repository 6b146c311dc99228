"""The one place that launches kernels. CuPy checks nothing, so this does."""

import threading
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import cupy
import numpy as np

from ...errors import BackendUnavailableError
from . import INSTALL, sources
from .sources import Field

MAX_GRID = (2**31 - 1, 65_535)
POINTER = np.dtype(np.uint64)
_compiling = threading.Lock()


class Sized:
    """An array argument, with the shape that the kernel will index."""

    def __init__(self, array: Any, *shape: int) -> None:
        self.array, self.shape = array, shape


@cache
def _function(device: int, code: str, name: str) -> Any:
    try:
        return cupy.RawModule(code=code, options=sources.OPTIONS, name_expressions=[name]).get_function(name)
    except (cupy.cuda.compiler.CompileException, RuntimeError, OSError) as error:
        raise BackendUnavailableError(f"backend cupy cannot compile {name}: {error}\nTry: {INSTALL}") from error


@cache
def _dtype(file: str, field: Field, c_type: str) -> np.dtype:
    """Of a value, or of what a pointer points to. A struct is laid out as C lays it out."""
    name = c_type if field.c_type == "T" else field.c_type
    if name in sources.NUMPY_TYPES:
        return np.dtype(sources.NUMPY_TYPES[name])
    members = sources.members(file, name)
    return np.dtype(
        [(each.name, POINTER if each.pointer else _dtype(file, each, c_type)) for each in members], align=True
    )


class Launcher:
    def __init__(self, block: int) -> None:
        self.block, self._device = block, cupy.cuda.Device().id

    def __call__(
        self,
        kernel: str,
        dtype: np.dtype,
        threads: int,
        constants: tuple[int, ...] = (),
        splits: int = 1,
        /,
        **arguments: Any,
    ) -> None:
        """Run `threads` threads, `splits` times over. A struct is given as a dict of its members."""
        (file, parameters), c_type = sources.kernels()[kernel], sources.C_TYPES[dtype.name]
        arrays: list[Any] = []
        values = [
            np.array([value], POINTER if field.pointer else _dtype(file, field, c_type))
            for field, value in zip(
                parameters, self._checked(kernel, file, c_type, parameters, arguments, arrays), strict=True
            )
        ]
        grid = (-(-threads // self.block), splits)
        if grid[0] > MAX_GRID[0] or not 0 < splits <= MAX_GRID[1]:
            raise ValueError(f"{kernel}: a grid of {grid} is past CUDA's limits")
        if threads:  # CuPy would launch one block for a grid of 0
            self.run(sources.source(file), sources.instance(kernel, c_type, *constants), grid, values, arrays)

    def run(self, code: str, name: str, grid: tuple[int, int], values: list[np.ndarray], arrays: list[Any]) -> None:
        """CuPy passes each NumPy array of one entry by value. `arrays` are those on the device that they point to."""
        with _compiling:
            function = _function(self._device, code, name)
        function(grid, (self.block,), tuple(values))

    def _checked(
        self, where: str, file: str, c_type: str, fields: Sequence[Field], given: Mapping[str, Any], arrays: list[Any]
    ) -> tuple[Any, ...]:
        if given.keys() != {field.name for field in fields}:
            raise TypeError(f"{where} takes {[field.name for field in fields]}, not {list(given)}")
        values: list[Any] = []
        for field in fields:
            value, dtype, label = given[field.name], _dtype(file, field, c_type), f"{where}.{field.name}"
            if field.pointer:
                arrays.append(self._array(label, dtype, value))
                values.append(value.array.data.ptr)
            elif dtype.names:
                values.append(self._checked(label, file, c_type, sources.members(file, field.c_type), value, arrays))
            elif isinstance(value, int | np.integer if dtype.kind in "iu" else int | float | np.number):
                values.append(
                    dtype.type(int(value) if dtype.kind in "iu" else value)
                )  # out of range is an OverflowError
            else:
                raise TypeError(f"{label} must be a host scalar that fits {dtype}, not {type(value).__name__}")
        return tuple(values)

    def _array(self, where: str, dtype: np.dtype, value: Any) -> Any:
        if not isinstance(value, Sized) or not isinstance(value.array, cupy.ndarray):
            raise TypeError(f"{where} must be a device array with its shape")
        array = value.array
        if array.dtype != dtype or not array.flags.c_contiguous:
            raise TypeError(f"{where} must be contiguous {dtype}, not {array.dtype} with strides {array.strides}")
        if array.shape != value.shape and (array.size or 0 not in value.shape):
            raise ValueError(f"{where} must have the shape {value.shape}, not {array.shape}")
        if array.size and array.device.id != self._device:
            raise ValueError(f"{where} is on device {array.device.id}, not {self._device}")
        return array
