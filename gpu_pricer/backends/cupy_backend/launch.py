"""The one place that launches kernels. CuPy checks nothing, so this does.

How to check and pack a kernel's parameters is worked out once, from its declaration. A struct that serves many launches
is checked and packed once too.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import cupy
import numpy as np

from . import BrokenInstallationError, mend_for_compiling, sources
from .cache import ForgivingCache
from .sources import Field

MAX_GRID = (2**31 - 1, 65_535)
POINTER = np.dtype(np.uint64)
MOST_LOADED = 256  # kernels that are kept for later launches
SMALL_UPLOAD = 2**16  # bytes
_compiling = threading.Lock()

Check = Callable[[Any, list[Any]], Any]  # from an argument to its plain value; it lists the arrays that that points to


class Sized:
    """An array argument, with the shape that the kernel will index."""

    __slots__ = ("array", "shape")

    def __init__(self, array: Any, *shape: int) -> None:
        self.array, self.shape = array, shape


class Packed(NamedTuple):
    """An argument as the kernel takes it, and the arrays that it points to."""

    value: np.ndarray
    arrays: list[Any]


def upload(values: np.ndarray) -> Any:
    """A contiguous array on the device. The driver takes a small one at once, which spares CuPy's staging of it."""
    if not 0 < values.nbytes <= SMALL_UPLOAD:
        return cupy.asarray(values)
    array = cupy.ndarray(values.shape, values.dtype)
    array.data.copy_from_host_async(values.ctypes.data, values.nbytes)
    return array


@lru_cache(MOST_LOADED)
def _function(device: int, code: str, name: str, is_generated: bool) -> Any:
    try:
        options = sources.options(cupy.cuda.nvrtc.getVersion())
        with _compiling, ForgivingCache.install().holding_generated_code(is_generated):
            return cupy.RawModule(code=code, options=options, name_expressions=[name]).get_function(name)
    except (cupy.cuda.compiler.CompileException, RuntimeError, OSError) as error:
        cause = f"backend cupy cannot compile {name} ({str(error).strip()})"
        raise BrokenInstallationError(f"{cause}; {mend_for_compiling()}") from error


def _pointer_check(label: str, dtype: np.dtype, device: int) -> Check:
    def check(value: Any, arrays: list[Any]) -> int:
        if not isinstance(value, Sized) or not isinstance(array := value.array, cupy.ndarray):
            raise TypeError(f"{label} must be a device array with its shape")
        if array.dtype != dtype or not array.flags.c_contiguous:
            raise TypeError(f"{label} must be contiguous {dtype}, not {array.dtype} with strides {array.strides}")
        if array.shape != value.shape and (array.size or 0 not in value.shape):
            raise ValueError(f"{label} must have the shape {value.shape}, not {array.shape}")
        if array.data.device_id != device and array.size:
            raise ValueError(f"{label} is on device {array.data.device_id}, not {device}")
        arrays.append(array)
        return array.data.ptr

    return check


def _scalar_check(label: str, dtype: np.dtype) -> Check:
    """NumPy raises an OverflowError as it packs a Python integer that is out of range."""
    kinds, plain = ((int, np.integer), int) if dtype.kind in "iu" else ((int, float, np.number), float)

    def check(value: Any, _: list[Any]) -> Any:
        if not isinstance(value, kinds):
            raise TypeError(f"{label} must be a host scalar that fits {dtype}, not {type(value).__name__}")
        return plain(value)

    return check


def _require_names(label: str, names: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    if given.keys() != names.keys():
        raise TypeError(f"{label} takes {list(names)}, not {list(given)}")


def _layout(label: str, file: str, field: Field, c_type: str, device: int) -> tuple[np.dtype, Check]:
    """A struct is laid out as C lays it out, and is given as a dict of its members."""
    name = c_type if field.c_type == "T" else field.c_type
    if name in sources.NUMPY_TYPES:
        dtype = np.dtype(sources.NUMPY_TYPES[name])
        return (
            (POINTER, _pointer_check(label, dtype, device)) if field.pointer else (dtype, _scalar_check(label, dtype))
        )
    members = _layouts(label, file, sources.members(file, name), c_type, device)

    def check(value: Mapping[str, Any], arrays: list[Any]) -> tuple[Any, ...]:
        _require_names(label, members, value)
        return tuple([own(value[member], arrays) for member, (_, own) in members.items()])

    return np.dtype([(member, dtype) for member, (dtype, _) in members.items()], align=True), check


def _layouts(label: str, file: str, fields: Sequence[Field], *rest: Any) -> dict[str, tuple[np.dtype, Check]]:
    return {field.name: _layout(f"{label}.{field.name}", file, field, *rest) for field in fields}


@cache
def _parameters(kernel: str, dtype: np.dtype, device: int) -> dict[str, tuple[np.dtype, Check]]:
    return _layouts(kernel, *sources.kernels()[kernel], sources.C_TYPES[dtype.name], device)


@cache
def _instance(kernel: str, dtype: np.dtype, constants: tuple[int | str, ...]) -> tuple[str, str]:
    """Its file and its name."""
    return sources.kernels()[kernel][0], sources.instance(kernel, sources.C_TYPES[dtype.name], *constants)


@cache
def _bytes(size: int) -> np.dtype:
    return np.dtype((np.void, size))


class Launcher:
    def __init__(self, block: int) -> None:
        self.block = block
        self.device = cupy.cuda.Device().id

    def compile(self, kernel: str, dtype: np.dtype) -> None:
        file, name = _instance(kernel, dtype, ())
        _function(self.device, sources.source(file), name, False)

    def pack(self, kernel: str, dtype: np.dtype, parameter: str, value: Any) -> Packed:
        layout, check = _parameters(kernel, dtype, self.device)[parameter]
        arrays: list[Any] = []
        return Packed(np.array([check(value, arrays)], layout), arrays)

    def __call__(
        self,
        kernel: str,
        dtype: np.dtype,
        threads: int,
        constants: tuple[int | str, ...] = (),
        splits: int = 1,
        generated: str | None = None,
        /,
        **arguments: Any,
    ) -> None:
        """Run `threads` threads, `splits` times over. `generated` is the whole source, where that is not a file's."""
        parameters = _parameters(kernel, dtype, self.device)
        values = []
        arrays = []
        _require_names(kernel, parameters, arguments)
        for name, (layout, check) in parameters.items():
            if isinstance(given := arguments[name], Packed):
                values.append(given.value)
                arrays += given.arrays
            elif layout.names:
                values.append(np.array([check(given, arrays)], layout))
            else:
                values.append(layout.type(check(given, arrays)))
        grid = (-(-threads // self.block), splits)
        file, name = _instance(kernel, dtype, constants)
        if grid[0] > MAX_GRID[0] or not 0 < splits <= MAX_GRID[1]:
            raise ValueError(f"{kernel}: a grid of {grid} is past CUDA's limits")
        if threads:  # CuPy would launch one block for a grid of 0
            self.run(generated or sources.source(file), name, grid, values, arrays)

    def run(self, code: str, name: str, grid: tuple[int, int], values: list[Any], arrays: list[Any]) -> None:
        """The `values` are NumPy's scalars, and its arrays of one struct, which CuPy passes fastest as plain bytes.

        `arrays` are those on the device that they point to.
        """
        plain = [each.view(_bytes(each.itemsize)) if each.ndim else each for each in values]
        _function(self.device, code, name, name.startswith("simulate<"))(grid, (self.block,), tuple(plain))
