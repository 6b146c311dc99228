"""The emulated device: its memory, its modules, and the counts of what it was asked to do."""

import ctypes as c
import hashlib
import math
import mmap
import os
import re
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from . import COUNTERS, cache, ptx

HERE = Path(__file__).parent
HEADER = (HERE / "machine.h").read_text()
FLAGS = ["-O2", "-march=native", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing", "-fwrapv"]
FLAGS += ["-fPIC", "-shared", "-w"]
CAPACITY = int(float(os.environ.get("CUPY_ON_CPU_GIB", 4)) * 2**30)
PAGE = 4096
PATIENCE = 200_000  # instructions that a plain build runs in the time that gcc takes to optimise one line of PTX


class DeviceFault(Exception):
    """What would be an error or undefined on a GPU. It is raised at once, at the call that causes it."""


def build(source, *flags):
    key = hashlib.sha256(repr((source, HEADER, FLAGS, flags)).encode()).hexdigest()[:32]
    target = cache() / f"{key}.so"
    if not target.exists():
        with tempfile.TemporaryDirectory(dir=cache()) as folder:
            command = ["gcc", *FLAGS, f"-I{HERE}", "-o", f"{folder}/out", "-xc", "-", "-xnone", *flags, "-lm"]
            done = subprocess.run(command, input=source, text=True, capture_output=True)
            if done.returncode:
                raise ptx.Unsupported(f"gcc failed:\n{done.stderr[:2000]}")
            os.replace(f"{folder}/out", target)
    return str(target)


def declare(function, result, *arguments):
    function.restype, function.argtypes = result, arguments
    return function


MACHINE = build((HERE / "machine.c").read_text(), "-Wl,-Bsymbolic")
machine = c.PyDLL(MACHINE)
mark = declare(machine.mark, None, c.c_uint64, c.c_uint64, c.c_uint64)
_release = declare(machine.release, None, c.c_uint64, c.c_uint64)
_usable = declare(machine.usable, c.c_int, c.c_uint64, c.c_uint64)
_launch = declare(c.CDLL(MACHINE).launch, c.c_char_p, c.c_void_p, c.c_int, c.c_void_p, c.c_uint, c.c_void_p)
_tally = (c.c_uint64 * 2).in_dll(machine, "tally")
DEVICE, BACKING, SPAN = (c.c_uint64 * 3).in_dll(machine, "layout")
if not machine.start():
    raise OSError("cannot reserve the address space of the emulated device")

# ---- Counts. They are kept in files, which outlive a worker that is killed.

_folder = Path(os.environ["CUPY_ON_CPU_RUN"])
with open(_folder / f"{os.getpid()}.counts", "w+b") as _file:
    _file.truncate(8 * len(COUNTERS))
    _counts = memoryview(mmap.mmap(_file.fileno(), 0)).cast("q")
compiled = {}  # for each distinct module loaded, the seconds that NVRTC took when it was first compiled


def count(name, amount=1):
    _counts[COUNTERS.index(name)] += amount


def counts():
    """This process's totals."""
    compilations = {"NVRTC compilations": len(compiled), "NVRTC seconds": sum(compiled.values())}
    return dict(zip(COUNTERS, _counts, strict=True)) | compilations


def fault(message):
    count("faults")
    print(f"cupy-on-cpu: {message}", file=sys.stderr)
    return DeviceFault(message)


# ---- Memory

_lock, _running = threading.RLock(), threading.Lock()
blocks = {}


def used():
    return sum(blocks.values())


def allocate(size):
    """The address, or 0 if there is no room."""
    room, address = (size // PAGE + 1) * PAGE, DEVICE + PAGE
    with _lock:
        for start, length in sorted(blocks.items()):
            if start - address >= room:
                break
            address = start + length
        if used() + room > CAPACITY or address + room > DEVICE + SPAN:
            return 0
        blocks[address] = room
        count("device allocations")
        count("peak device bytes", max(used() - _counts[COUNTERS.index("peak device bytes")], 0))
    mark(address, size, room)
    return address


def free(address):
    with _lock:
        _release(address, blocks.pop(address))


def on_device(address):
    return DEVICE <= address < DEVICE + SPAN


def backing(address, size):
    """Where the host finds these bytes of the device."""
    if size and not _usable(address, size):
        raise fault(f"{size} bytes at {address:#x} are not all in a live device allocation")
    return address - DEVICE + BACKING


# ---- Code


class Module:
    """Most run only briefly, so one is optimised only once its plain build would cost more time than that takes."""

    def __init__(self, image):
        text = image.rstrip(b"\0").decode("latin-1")
        stamp = re.match(r"// compiled in (\S+) s, (\w+)", text)
        try:
            self.translation = ptx.translate(text)
        except ptx.Unsupported as error:
            raise fault(str(error)) from error
        self.lines, self.library, self.variables = text.count("\n"), None, None
        self.instructions_per_thread, self.patience = self.lines, PATIENCE * self.lines
        if stamp and stamp[2] not in compiled:
            compiled[stamp[2]] = float(stamp[1])
            with open(_folder / f"{os.getpid()}.modules", "a") as log:
                print(stamp[2], stamp[1], *self.translation.kernels, file=log)

    def prepare(self, threads):
        """For a launch of that many."""
        if self.patience < self.instructions_per_thread * threads:
            self.patience = math.inf
            self._load("-O1")
        elif self.library is None:
            self._load("-O0")

    def _load(self, level):
        try:
            self.library = c.CDLL(build(self.translation.source, level, "-Wl,-z,defs", MACHINE))
        except ptx.Unsupported as error:
            raise fault(str(error)) from error
        earlier = self.variables
        self.variables, data = c.c_uint64.in_dll(self.library, "variables"), bytes(self.translation.data)
        if earlier:
            self.variables.value = earlier.value
        if data and not self.variables.value:
            self.variables.value = allocate(len(data))
            c.memmove(backing(self.variables.value, len(data)), data, len(data))


class Function:
    def __init__(self, module, name):
        self.name, self.module, self.translation = name, module, module.translation

    def launch(self, grid, block, shared, arguments):
        shared += self.translation.shared
        limits = zip(grid + block, (2**31 - 1, 65535, 65535, 1024, 1024, 64), strict=False)
        if not all(0 < n <= most for n, most in limits) or block[0] * block[1] * block[2] > 1024 or shared > 48 * 1024:
            raise fault(f"{self.name}: cannot launch the grid {grid} of blocks {block} with {shared} shared bytes")
        count("kernel launches")
        module, threads = self.module, math.prod(grid + block)
        with _running:
            module.prepare(threads)
            address = c.cast(module.library[ptx.c_name(self.name)], c.c_void_p)
            message = _launch(address, self.translation.waits, (c.c_uint * 6)(*grid, *block), shared, arguments)
            module.instructions_per_thread = _tally[0] / threads
            module.patience -= _tally[0]
            count("PTX instructions", _tally[0])
            count("global memory accesses", _tally[1])
        if message:
            raise fault(f"{self.name}: {message.decode()}")
