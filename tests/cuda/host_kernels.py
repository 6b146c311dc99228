"""Compiles a kernel with g++ against emulator.h, and runs it on NumPy arrays."""

import ctypes
import hashlib
import os
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

HEADER = Path(__file__).with_name("emulator.h")
BUILD = Path(__file__).parents[2] / "build" / "kernels"
FLAGS = {
    "fibers": ["-O1", "-shared", "-fPIC"],
    "address": ["-O0", "-DPROGRAM", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
    "thread": ["-O0", "-DPROGRAM", "-fsanitize=thread"],
}


class KernelFault(Exception):
    """What would be undefined behaviour on a device."""


@cache
def _built(code, name, mode):
    text = f"{HEADER.read_text()}\n{code}\nENTRY({name})\n"
    target = BUILD / hashlib.sha256(repr((text, FLAGS[mode])).encode()).hexdigest()[:24]
    if not target.exists():
        BUILD.mkdir(parents=True, exist_ok=True)
        draft = target.with_suffix(f".{os.getpid()}")
        command = ["g++", "-std=c++17", "-pthread", *FLAGS[mode], "-x", "c++", "-", "-o", draft]
        done = subprocess.run(command, input=text, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        draft.replace(target)
    return target


class HostKernel:
    """`mode` is "fibers", "address" (with undefined behaviour) or "thread"."""

    def __init__(self, code, name, mode):
        self._code, self._name, self._mode = code, name, mode
        self._library = ctypes.CDLL(str(_built(code, name, "fibers")))
        self._library.launch.restype = ctypes.c_bool
        text = ctypes.create_string_buffer(1024)
        self._library.signature(text)
        self.signature = text.value.decode().split()

    def __call__(self, grid, block, arguments):
        """Arguments are (is a pointer, array) pairs."""
        sent = ["*" * pointer + array.dtype.str[1:] for pointer, array in arguments]
        if sent != self.signature:
            raise KernelFault(f"{self._name} takes {self.signature} but was sent {sent}")
        if self._mode == "fibers":
            self._run_in_process(grid, block, arguments)
        else:
            self._run_as_program(grid, block, arguments)

    def _run_in_process(self, grid, block, arguments):
        # Like CuPy, this passes only the address at which a view starts.
        values = [np.array(array.ctypes.data, np.uintp) if pointer else array for pointer, array in arguments]
        addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        if not self._library.launch(*grid, block, "__syncthreads" in self._code, addresses):
            raise KernelFault(f"{self._name}: some threads never reach a barrier")

    def _run_as_program(self, grid, block, arguments):
        message = np.array([*grid, block, len(arguments)], np.int64).tobytes()
        for pointer, array in arguments:
            message += np.array([pointer, array.nbytes], np.int64).tobytes() + array.tobytes()
        settings = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1:atexit_sleep_ms=0"}
        program = _built(self._code, self._name, self._mode)
        done = subprocess.run([program], input=message, capture_output=True, env=os.environ | settings, timeout=120)
        if done.returncode:
            raise KernelFault(f"{self._name}: {done.stderr.decode()[:1500]}")
        offset = 0
        for array in (array for pointer, array in arguments if pointer):
            array[...] = np.frombuffer(done.stdout, array.dtype, array.size, offset).reshape(array.shape)
            offset += array.nbytes
