"""Runs a launch under the sanitizers of g++, which show the races that the emulated device cannot."""

import hashlib
import os
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

HEADER = Path(__file__).with_name("threads.h")
BUILD = Path(__file__).parents[2] / "build" / "kernels"
FLAGS = {"address": ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"], "thread": ["-fsanitize=thread"]}


class KernelFault(Exception):
    """What would be undefined behaviour on a device."""


@cache
def _built(code, name, mode):
    text = f"{HEADER.read_text()}\n{code}\nENTRY({name})\n"
    target = BUILD / hashlib.sha256(repr((text, FLAGS[mode])).encode()).hexdigest()[:24]
    if not target.exists():
        BUILD.mkdir(parents=True, exist_ok=True)
        draft = target.with_suffix(f".{os.getpid()}")
        command = ["g++", "-std=c++17", "-pthread", "-O0", *FLAGS[mode], "-x", "c++", "-", "-o", draft]
        done = subprocess.run(command, input=text, text=True, capture_output=True)
        assert done.returncode == 0, done.stderr
        draft.replace(target)
    return target


def _pointer_offsets(dtype, start=0):
    """Pointers are the only values of 64 unsigned bits that kernels take."""
    if dtype.names is None:
        return [start] if dtype == np.uint64 else []
    return [offset for kind, at in dtype.fields.values() for offset in _pointer_offsets(kind, start + at)]


def _numbers(*values):
    return np.array(values, np.int64).tobytes()


def sanitized(mode):
    """What takes the place of `Launcher.run`. `mode` is "address", which takes in undefined behaviour, or "thread"."""

    def run(launcher, code, name, grid, values, arrays):
        distinct = {array.data.ptr: array for array in sorted(arrays, key=lambda array: array.nbytes)}
        message = _numbers(*grid, launcher.block, len(distinct))
        message += b"".join(_numbers(array.nbytes) + array.get().tobytes() for array in distinct.values())
        message += _numbers(len(values))
        for value in values:
            data, offsets = value.tobytes(), _pointer_offsets(value.dtype)
            message += _numbers(len(data)) + data + _numbers(len(offsets))
            for offset in offsets:
                message += _numbers(offset, list(distinct).index(int.from_bytes(data[offset : offset + 8], "little")))
        settings = {"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1:atexit_sleep_ms=0"}
        program = _built(code, name, mode)
        try:
            done = subprocess.run([program], input=message, capture_output=True, env=os.environ | settings, timeout=120)
        except subprocess.TimeoutExpired:
            raise KernelFault(f"{name}: deadlock") from None
        if done.returncode:
            raise KernelFault(f"{name}: {done.stderr.decode()[:1500]}")
        offset = 0
        for array in distinct.values():
            array.set(np.frombuffer(done.stdout, array.dtype, array.size, offset).reshape(array.shape))
            offset += array.nbytes

    return run
