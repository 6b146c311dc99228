"""A strict stand-in for CuPy, for tests alone. It refuses what CuPy refuses, and counts what costs time on a GPU."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
from scipy import special

from .host_kernels import HostKernel

# Only names that the real CuPy has; a test holds these lists to it.
UFUNCS = {"abs", "exp", "exp2", "floor", "isfinite", "log", "log2", "maximum", "minimum", "multiply", "sqrt"}
FUNCTIONS = {
    "ascontiguousarray",
    "clip",
    "concatenate",
    "flatnonzero",
    "ones_like",
    "repeat",
    "searchsorted",
    "sort",
    "stack",
    "take",
    "where",
}
CREATORS = {"arange", "empty", "full", "ones", "zeros"}
METHODS = {"all", "any", "astype", "copy", "max", "mean", "min", "ravel", "reshape", "sum", "take"}
PROPERTIES = {"T", "dtype", "flags", "nbytes", "ndim", "shape", "size", "strides"}


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class CompileException(Exception):
    pass


def _host(value, lists=False):
    """The NumPy view of an operand. Host arrays and lists of numbers do not mix with device arrays."""
    if isinstance(value, DeviceArray):
        return value.data
    if isinstance(value, np.ndarray) or (isinstance(value, list) and not lists):
        raise TypeError(f"Unsupported type {type(value)}")
    if isinstance(value, list | tuple):
        return type(value)(_host(entry) for entry in value)
    return value


def _index(key):
    return tuple(map(_index, key)) if isinstance(key, tuple) else key.data if isinstance(key, DeviceArray) else key


class DeviceArray(np.lib.mixins.NDArrayOperatorsMixin):
    device = SimpleNamespace(id=0)

    def __init__(self, cupy, data):
        if data.base is None and data.nbytes > cupy.largest_allocation:
            cupy.counts["refused allocations"] += 1
            raise OutOfMemoryError(f"Out of memory allocating {data.nbytes} bytes")
        self.cupy, self.data = cupy, data

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        if method != "__call__":
            return NotImplemented
        result = self.cupy.apply(ufunc, *inputs, **keywords)
        return keywords["out"][0] if "out" in keywords else result

    def __array_function__(self, function, types, arguments, keywords):
        return getattr(self.cupy, function.__name__)(*arguments, **keywords)

    def __getattr__(self, name):
        if name in METHODS:
            return lambda *arguments, **keywords: self.cupy.apply(getattr(self.data, name), *arguments, **keywords)
        if name in PROPERTIES:
            return DeviceArray(self.cupy, self.data.T) if name == "T" else getattr(self.data, name)
        raise AttributeError(name)

    def __len__(self):
        return len(self.data)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key):
        return self.cupy.wrap(self.data[_index(key)])

    def __setitem__(self, key, value):
        self.cupy.counts["launches"] += 1
        self.data[_index(key)] = _host(value)

    def __bool__(self):
        return bool(self.cupy.asnumpy(self))

    def __float__(self):
        return float(self.cupy.asnumpy(self))


class StandIn:
    """Takes the place of the module `cupy`. `mode` says how kernels run; see HostKernel."""

    ndarray = DeviceArray

    def __init__(self, mode="fibers", devices=1):
        self.mode, self.counts = mode, Counter()
        self.free, self.largest_allocation = 2**32, np.inf
        runtime = SimpleNamespace(
            getDeviceCount=lambda: devices,
            driverGetVersion=lambda: 12040,
            getDeviceProperties=lambda _: {"name": b"stand-in", "multiProcessorCount": 1},
            memGetInfo=lambda: (self.free, self.free),
            CUDARuntimeError=CUDARuntimeError,
        )
        compiler = SimpleNamespace(CompileException=CompileException)
        self.cuda = SimpleNamespace(runtime=runtime, compiler=compiler, Device=lambda: DeviceArray.device)

    def modules(self):
        """What to put in sys.modules."""
        functions = SimpleNamespace(ndtr=lambda values: self.apply(special.ndtr, values))
        scipy = SimpleNamespace(special=functions)
        return {
            "cupy": self,
            "cupyx": SimpleNamespace(scipy=scipy),
            "cupyx.scipy": scipy,
            "cupyx.scipy.special": functions,
        }

    def get_default_memory_pool(self):
        return SimpleNamespace(free_bytes=lambda: 0, get_limit=lambda: 0)

    def wrap(self, result):
        """Reductions give arrays of no dimensions, never scalars."""
        data = np.asarray(result)
        self.counts["launches"] += data.base is None
        return DeviceArray(self, data)

    def apply(self, function, *arguments, **keywords):
        if keywords.keys() & {"where", "initial"}:
            raise TypeError("CuPy has no where= or initial=")
        lists = function in (np.concatenate, np.stack)
        return self.wrap(
            function(*(_host(each, lists) for each in arguments), **{k: _host(v) for k, v in keywords.items()})
        )

    def __getattr__(self, name):
        if name not in UFUNCS | FUNCTIONS | CREATORS:
            raise AttributeError(f"the stand-in has no cupy.{name}")

        def function(*arguments, **keywords):
            self.counts["synchronisations"] += name == "flatnonzero"
            result = self.apply(getattr(np, name), *arguments, **keywords)
            if name == "empty":
                result.data[...] = np.nan if result.dtype.kind == "f" else 123456789
            return result

        return function

    def asarray(self, values, dtype=None):
        if isinstance(values, DeviceArray):
            return self.wrap(np.asarray(values.data, dtype))
        data = np.array(values, dtype)
        self.counts["bytes copied"] += data.nbytes
        return DeviceArray(self, data)

    def asnumpy(self, array):
        self.counts["synchronisations"] += 1
        self.counts["bytes copied"] += array.nbytes
        return array.data.copy()

    def RawModule(self, *, code, options, name_expressions):
        def get_function(name):
            assert name in name_expressions and code.isascii()
            return self._launcher(HostKernel(code, name, self.mode))

        return SimpleNamespace(get_function=get_function)

    def _launcher(self, kernel):
        def launch(grid, block, arguments):
            assert 0 < block[0] <= 1024 and grid[1] <= 65_535
            self.counts["launches"] += 1
            # As in CuPy, Python numbers travel as 64 bits, and a grid of 0 runs one block.
            sent = [
                (True, each.data) if isinstance(each, DeviceArray) else (False, np.array(each)) for each in arguments
            ]
            kernel([max(size, 1) for size in grid], block[0], sent)

        return launch
