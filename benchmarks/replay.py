"""Runs a pricing as on an infinitely fast GPU. Importing this changes the emulated device, so it needs its own process.

The pricing runs once, and every copy back to the host is recorded. It is then replayed with all work on the device
skipped, so that only Python, CuPy and the host's own arithmetic take time.
"""

import ctypes
import sys
import time
import types

import cupy
from cupy.cuda import cub, thrust
from cupy_backends.cuda.libs import cublas

device, api = sys.modules["cupy_on_cpu.device"], sys.modules["cupy_on_cpu.api"]
tape = types.SimpleNamespace(is_replaying=False, copies=[], place=0, answer=None)


def _move(target, source, size):
    on_device = [device.BACKING <= address < device.BACKING + device.SPAN for address in (source, target)]
    is_to_the_host = on_device == [True, False]
    if not tape.is_replaying:
        if is_to_the_host:
            tape.copies.append(ctypes.string_at(source, size))
        ctypes.memmove(target, source, size)
    elif is_to_the_host:
        assert len(tape.copies[tape.place]) == size, "the replay has left the recorded run"
        ctypes.memmove(target, tape.copies[tape.place], size)
        tape.place += 1


def _skip(owner, name, instead=lambda *_, **__: None):
    real = getattr(owner, name)
    setattr(owner, name, lambda *given, **named: (instead if tape.is_replaying else real)(*given, **named))


def _unreduced(x, op, axes, other_axes, out=None, keepdims=False, contiguous_size=0):
    shape = [1 if axis in axes else length for axis, length in enumerate(x.shape) if keepdims or axis not in axes]
    return cupy.empty(shape, x.dtype, "C" if x.flags.c_contiguous else "F") if out is None else out


cupy.cuda.set_allocator(cupy.get_default_memory_pool().malloc)  # without the emulator's watch on it
cupy.cuda.runtime.getDevice.__closure__[0].cell_contents = int
api.c = types.SimpleNamespace(**vars(ctypes) | {"memmove": _move})
_skip(api.c, "memset")
_skip(api, "count")
_skip(device, "backing", lambda address, size: address - device.DEVICE + device.BACKING)
_skip(device.Function, "launch")
_skip(cub, "device_scan", lambda x, op: x)
for each in ("gemmEx", "gemmStridedBatchedEx", "sgemmBatched", "dgemmBatched"):
    _skip(cublas, each)
for each in ("sort", "argsort"):
    _skip(thrust, each)
for each in ("device_reduce", "device_segmented_reduce"):
    _skip(cub, each, _unreduced)


def record(run):
    """The launches and the waits of a run, which takes a backend's name and returns a number."""
    tape.is_replaying, tape.copies, before = False, [], device.counts()
    tape.answer = run("cupy")
    return [device.counts()[name] - before[name] for name in ("kernel launches", "synchronisations")]


def seconds(run, backend):
    """Of processor time. On "cupy" that is the replay of the run that was recorded last."""
    tape.is_replaying, tape.place, started = True, 0, time.process_time()
    answer = run(backend)
    assert backend != "cupy" or answer == tape.answer
    return time.process_time() - started
