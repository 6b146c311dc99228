"""NumPy in place of the device code that comes precompiled, below CuPy's own checks and dispatch."""

import ctypes as c
import math
import sys
import types

import numpy as np

from . import device

CUDA_TYPES = {0: np.float32, 1: np.float64, 4: np.complex64, 5: np.complex128}
CUBLAS_CONSTANTS = {
    "CUBLAS_GEMM_DEFAULT": -1,
    "CUBLAS_GEMM_DEFAULT_TENSOR_OP": 99,
    "CUBLAS_COMPUTE_32F": 68,
    "CUBLAS_COMPUTE_32F_PEDANTIC": 69,
    "CUBLAS_COMPUTE_32F_FAST_TF32": 77,
    "CUBLAS_COMPUTE_64F": 70,
    "CUBLAS_COMPUTE_64F_PEDANTIC": 71,
}


def view(address, dtype, shape, strides=None):
    """Device memory as a NumPy array."""
    item, size = np.dtype(dtype).itemsize, math.prod(shape)
    if not size:
        return np.empty(shape, dtype)
    extent = item + sum((n - 1) * step for n, step in zip(shape, strides, strict=False)) if strides else size * item
    return np.ndarray(shape, dtype, (c.c_char * extent).from_address(device.backing(address, extent)), 0, strides)


def host(array):
    return view(array.data.ptr, array.dtype, array.shape, array.strides)


def counted(name):
    def decorate(function):
        def call(*arguments, **keywords):
            device.count(name)
            with np.errstate(all="ignore"):
                return function(*arguments, **keywords)

        return call

    return decorate


def patch_cublas(libs):
    def multiply(dtype, turn_a, turn_b, m, n, k, alpha, a, lda, b, ldb, beta, out, ldc):
        item = np.dtype(dtype).itemsize

        def matrix(address, rows, columns, leading, turn):
            if turn:
                return {1: np.asarray, 2: np.conj}[turn](matrix(address, columns, rows, leading, 0).T)
            if not max(rows, 1) <= leading < 2**31 or columns >= 2**31:
                raise device.fault(f"cuBLAS refuses a {rows} x {columns} matrix with the leading dimension {leading}")
            return view(address, dtype, (rows, columns), (item, item * leading))

        alpha, beta = (np.frombuffer(c.string_at(each, item), dtype)[0] for each in (alpha, beta))
        product, out = alpha * (matrix(a, m, k, lda, turn_a) @ matrix(b, k, n, ldb, turn_b)), matrix(out, m, n, ldc, 0)
        out[...] = product + beta * out if beta else product

    def gemm_ex(handle, ta, tb, m, n, k, alpha, a, a_type, lda, b, b_type, ldb, beta, out, out_type, ldc, *_):
        (dtype,) = {CUDA_TYPES[each] for each in (a_type, b_type, out_type)}
        multiply(dtype, ta, tb, m, n, k, alpha, a, lda, b, ldb, beta, out, ldc)

    def strided(handle, ta, tb, m, n, k, alpha, a, kind, lda, sa, b, _, ldb, sb, beta, out, __, ldc, sc, batch, *___):
        dtype = np.dtype(CUDA_TYPES[kind])
        for i in range(0, batch * dtype.itemsize, dtype.itemsize):
            multiply(dtype, ta, tb, m, n, k, alpha, a + i * sa, lda, b + i * sb, ldb, beta, out + i * sc, ldc)

    def batched(dtype):
        def call(handle, ta, tb, m, n, k, alpha, a, lda, b, ldb, beta, out, ldc, batch):
            for x, y, z in zip(*(view(each, np.int64, (batch,)).tolist() for each in (a, b, out)), strict=False):
                multiply(dtype, ta, tb, m, n, k, alpha, x, lda, y, ldb, beta, z, ldc)

        return call

    calls = {"gemmEx": gemm_ex, "gemmStridedBatchedEx": strided}
    calls |= {"sgemmBatched": batched(np.float32), "dgemmBatched": batched(np.float64)}
    cublas = libs.cublas = sys.modules[f"{libs.__name__}.cublas"] = types.ModuleType(f"{libs.__name__}.cublas")
    vars(cublas).update({name: counted("cuBLAS calls")(call) for name, call in calls.items()}, **CUBLAS_CONSTANTS)
    cublas.create, cublas.destroy = lambda: 1, lambda handle: None


def patch_thrust(thrust):
    """CuPy passes `descending` from version 14.3."""

    @counted("Thrust calls")
    def sort(dtype, data, keys, shape, descending=False):
        assert not descending, "a descending sort is not emulated"
        view(data, dtype, tuple(shape)).sort()

    @counted("Thrust calls")
    def argsort(dtype, indices, data, keys, shape, descending=False):
        assert not descending, "a descending sort is not emulated"
        view(indices, np.int64, tuple(shape))[...] = view(data, dtype, tuple(shape)).argsort(kind="stable")

    @counted("Thrust calls")
    def lexsort(dtype, indices, keys, rows, length):
        view(indices, np.int64, (length,))[...] = np.lexsort(view(keys, dtype, (rows, length)))

    thrust.sort, thrust.argsort, thrust.lexsort = sort, argsort, lexsort


def patch_cub(cub):
    """The device-wide routines. CUB's block reductions are compiled by NVRTC, and run like any other kernel."""

    @counted("CUB calls")
    def reduce(x, op, reduce_axis, out_axis, out=None, keepdims=False, contiguous_size=0):
        import cupy

        name = cub.cupy_cub_op(op).name.removeprefix("CUPY_CUB_").lower()
        options = {} if "arg" in name else {"axis": reduce_axis} | ({} if name[0] == "m" else {"dtype": x.dtype})
        values = np.asarray(getattr(host(x), name)(keepdims=bool(keepdims), **options))
        result = cupy.empty(values.shape, values.dtype, "C" if x.flags.c_contiguous else "F")
        host(result)[...] = values
        if out is None:
            return result
        if out.shape != result.shape:
            raise ValueError(f"out has the shape {out.shape}, not {result.shape}")
        cupy.copyto(out, result, casting="unsafe")
        return out

    @counted("CUB calls")
    def scan(x, op):
        values = host(x)
        values[...] = (np.cumsum if op == cub.CUPY_CUB_CUMSUM else np.cumprod)(values, dtype=x.dtype).reshape(x.shape)
        return x

    cub.device_reduce = cub.device_segmented_reduce = reduce
    cub.device_scan = scan
    cub.device_histogram = lambda *_: None  # CuPy then uses a kernel of its own
