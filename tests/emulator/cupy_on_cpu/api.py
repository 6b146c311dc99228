"""Takes the place of CuPy's thin wrappers of the CUDA runtime and driver. Everything above them is CuPy's own."""

import ctypes as c
import hashlib
import itertools
import os
import threading
import time

from . import device
from .device import count, declare

NAME = b"Emulated A100 (cupy-on-cpu)"
PROPERTIES = {
    "multiProcessorCount": 108,
    "warpSize": 32,
    "maxThreadsPerBlock": 1024,
    "maxThreadsPerMultiProcessor": 2048,
    "major": 8,
    "minor": 0,
    "sharedMemPerBlock": 49152,
    "totalGlobalMem": device.CAPACITY,
    "name": NAME,
}
# By cudaDeviceAttr: threads, block and grid limits; shared memory, warp, processors, their threads; capability; pools.
ATTRIBUTES = {1: 1024, 2: 1024, 3: 1024, 4: 64, 5: 2**31 - 1, 6: 65535, 7: 65535}
ATTRIBUTES |= {8: 49152, 10: 32, 16: 108, 39: 2048, 75: 8, 76: 0, 115: 0}
KEPT = {"check_status", "get_build_version", "runtimeGetVersion", "_getCUDAMajorVersion"}
FORMATS = {"PyObject *": "O", "int": "i", "unsigned int": "I", "intptr_t": "l", "size_t": "k", "float": "f"}

_signature = c.PYFUNCTYPE(c.c_char_p, c.py_object)(("PyCapsule_GetName", c.pythonapi))
_repoint = c.PYFUNCTYPE(c.c_int, c.py_object, c.c_void_p)(("PyCapsule_SetPointer", c.pythonapi))
_entry_for = declare(device.machine.entry_for, c.c_void_p, c.py_object, c.c_char_p, c.c_char)
_handles = itertools.count(16)


def replace(module, functions):
    """Cython modules import each other's functions through capsules, so both those and the attributes change."""
    for name, capsule in module.__pyx_capi__.items():
        result, bracket, listing = _signature(capsule).decode().partition("(")
        if not bracket or name in KEPT:
            continue

        def missing(*_, name=name):
            raise device.fault(f"{module.__name__}.{name} is not emulated")

        function, kinds = functions.get(name, missing), listing[:-1].split(", ")
        kinds = itertools.takewhile(lambda kind: kind in FORMATS, kinds) if name in functions else []
        result = "O" if result.endswith("*") else FORMATS.get(result.strip(), "l")
        _repoint(capsule, _entry_for(function, f"({''.join(map(FORMATS.get, kinds))})".encode(), result.encode()))
        setattr(module, name, function)


def nothing(*_):
    return None


def patch_runtime(runtime):
    pinned, events = {}, {}

    def check(holds, status):
        if not holds:
            raise runtime.CUDARuntimeError(status)

    def getDeviceCount():
        """Every device that is counted is the same one."""
        present = [str(index) for index in range(int(os.environ.get("CUPY_ON_CPU_DEVICES", 1)))]
        listed = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(present)).split(",")
        visible = list(itertools.takewhile(lambda name: name.strip() in present, listed))
        check(visible, 100)
        return len(visible)

    def deviceGetAttribute(attribute, index):
        check(attribute in ATTRIBUTES, 1)
        return ATTRIBUTES[attribute]

    def malloc(size):
        address = device.allocate(size)
        check(address, 2)
        return address

    def hostAlloc(size, flags):
        buffer = c.create_string_buffer(size)
        pinned[c.addressof(buffer)] = buffer
        return c.addressof(buffer)

    def memory_type(address):
        inside = any(0 <= address - start < len(buffer) for start, buffer in list(pinned.items()))
        return 2 if device.on_device(address) else int(inside)

    def memcpy(target, source, size, kind, stream=None):
        actual = device.on_device(target) + 2 * device.on_device(source)
        if size and kind not in (actual, runtime.memcpyDefault):
            raise device.fault(f"a copy of kind {kind} between pointers of kind {actual}")
        if actual in (1, 2):
            count(f"copies to {'device' if actual == 1 else 'host'}")
            count(f"bytes to {'device' if actual == 1 else 'host'}", size)
        count("copies and fills on device", actual == 3)
        count("synchronisations", stream is None and actual != 3)
        c.memmove(*(device.backing(each, size) if device.on_device(each) else each for each in (target, source)), size)

    def memset(address, value, size, stream=None):
        count("copies and fills on device")
        c.memset(device.backing(address, size), value, size)

    functions = {
        "getDeviceCount": getDeviceCount,
        "getDevice": lambda: getDeviceCount() and 0,
        "setDevice": lambda index: check(index == 0, 101),
        "driverGetVersion": runtime.runtimeGetVersion,
        "deviceGetAttribute": deviceGetAttribute,
        "getDeviceProperties": lambda index: dict(PROPERTIES),
        "deviceGetPCIBusId": lambda index: "0000:00:00.0",
        "malloc": malloc,
        "free": device.free,
        "hostAlloc": hostAlloc,
        "freeHost": pinned.pop,
        "memGetInfo": lambda: (device.CAPACITY - device.used(), device.CAPACITY),
        "memcpy": memcpy,
        "memcpyAsync": memcpy,
        "memset": memset,
        "memsetAsync": memset,
        "pointerGetMemoryType": memory_type,
        "pointerGetAttributes": lambda address: runtime.PointerAttributes(0, address, 0, memory_type(address)),
        "eventRecord": lambda event, stream: events.update({event: time.perf_counter()}),
        "eventDestroy": lambda event: events.pop(event, None),
        "eventElapsedTime": lambda start, end: 1000 * (events[end] - events[start]),
    }
    groups = {
        "_ensure_context streamDestroy streamWaitEvent": nothing,
        "streamQuery eventQuery streamIsCapturing": lambda _: 0,
        "streamCreate streamCreateWithFlags streamCreateWithPriority eventCreateWithFlags": lambda *_: next(_handles),
        "deviceSynchronize streamSynchronize eventSynchronize": lambda *_: count("synchronisations"),
    }
    replace(runtime, functions | {name: function for names, function in groups.items() for name in names.split()})


def patch_driver(driver):
    objects = {}

    def keep(thing):
        objects[handle := next(_handles)] = thing
        return handle

    def moduleGetGlobal(handle, name):
        objects[handle].prepare(0)
        return objects[handle].variables.value + objects[handle].translation.variables[name]

    def launchKernel(handle, x, y, z, block_x, block_y, block_z, shared, stream, arguments, extra):
        objects[handle].launch((x, y, z), (block_x, block_y, block_z), shared, arguments)

    functions = {
        "moduleLoadData": lambda image: keep(device.Module(image)),
        "moduleUnload": nothing,
        "moduleGetFunction": lambda handle, name: keep(device.Function(objects[handle], name)),
        "moduleGetGlobal": moduleGetGlobal,
        "launchKernel": launchKernel,
        "ctxGetCurrent": lambda: 1,
    }
    replace(driver, functions)


def patch_nvrtc(nvrtc):
    """NVRTC compiles all the way to machine code, as for a GPU. CuPy then receives the PTX of that compilation."""
    compile_program, last = nvrtc.compileProgram, threading.local()

    def timed(program, options):
        start = time.process_time()
        compile_program(program, options)
        last.seconds = time.process_time() - start

    def stamped(program):
        code = nvrtc.getPTX(program)
        return f"// compiled in {last.seconds:.3f} s, {hashlib.sha256(code).hexdigest()[:16]}\n".encode() + code

    nvrtc.compileProgram, nvrtc.getCUBIN = timed, stamped


def watch_pool(cupy):
    """CuPy's pool reuses and splits blocks. Follow it, so that each array is poisoned and has its own bounds."""
    pool, thread = cupy.get_default_memory_pool(), threading.local()

    class Hook(cupy.cuda.MemoryHook):
        name = "cupy-on-cpu"

        def free_preprocess(self, mem_ptr, mem_size, **_):
            if mem_ptr:
                device.mark(mem_ptr, 0, mem_size)

    def allocate(size):
        if not hasattr(thread, "hook"):
            thread.hook = Hook().__enter__()
        pointer = pool.malloc(size and size + 1)  # the spare byte parts neighbours
        if size:
            device.mark(pointer.ptr, size, pointer.mem.size)
        return pointer

    cupy.cuda.set_allocator(allocate)
