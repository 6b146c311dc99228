"""Compiles kernels as CuPy would, with no device, and reads their machine code."""

import re
import subprocess
from collections import Counter
from functools import cache
from importlib import metadata
from typing import NamedTuple

from gpu_pricer.backends.cupy_backend import sources

CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")


class Usage(NamedTuple):
    registers: int
    shared: int
    spilled: int


def missing():
    """Why kernels cannot be compiled here, or None."""
    try:
        from cupy.cuda import nvrtc

        nvrtc.getVersion()
        metadata.version("nvidia-cuda-nvdisasm")
    except (ImportError, RuntimeError, OSError) as error:
        return f'NVRTC or nvdisasm is missing ({type(error).__name__}); pip install ".[nvrtc]"'
    return None


@cache
def compiled(code, names, architecture):
    """The cubin, and each kernel's use of registers and memory."""
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(code, "kernels.cu", [], [])
    try:
        for name in names:
            nvrtc.addNameExpression(program, name)
        try:
            options = [*sources.options(nvrtc.getVersion()), *CUPY_OPTIONS]
            nvrtc.compileProgram(program, [*options, f"-arch={architecture}", "--ptxas-options=-v"])
        except nvrtc.NVRTCError as error:
            raise AssertionError(nvrtc.getProgramLog(program)) from error
        log, usage = nvrtc.getProgramLog(program), {}
        assert "warning" not in log, log
        for name in names:
            entry = log.split(f"entry function '{nvrtc.getLoweredName(program, name)}'")[1].split("entry function")[0]
            shared = re.search(r"(\d+) bytes smem", entry)
            spilled = sum(map(int, re.findall(r"(\d+) bytes spill", entry)))
            usage[name] = Usage(
                int(re.search(r"Used (\d+) registers", entry)[1]), int(shared[1]) if shared else 0, spilled
            )
        return nvrtc.getCUBIN(program) + b"\0", usage  # the binding drops the last byte
    finally:
        nvrtc.destroyProgram(program)


def inner_loop(file, name, folder):
    """The opcodes of the innermost loop over shared memory that has the most multiplications, on sm_80."""
    (folder / "kernel.cubin").write_bytes(compiled(sources.source(file), (name,), "sm_80")[0])
    tool = next(path for path in metadata.files("nvidia-cuda-nvdisasm") if path.name == "nvdisasm").locate()
    listing = subprocess.run([tool, "-c", folder / "kernel.cubin"], capture_output=True, text=True, check=True).stdout
    opcodes, labels, loops = [], {}, []
    for line in listing.splitlines():
        if label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(opcodes)
        elif instruction := re.match(r"\s+/\*[0-9a-f]+\*/\s+(?:@\S+\s+)?(\w+)", line):
            opcodes.append(instruction[1])
            if (target := re.search(r"BRA.*(\.L\w+)", line)) and target[1] in labels:
                loops.append((labels[target[1]], len(opcodes)))
    innermost = [(a, b) for a, b in loops if not any(a <= c and d <= b and (a, b) != (c, d) for c, d in loops)]
    counts = (Counter(opcodes[a:b]) for a, b in innermost)
    return max((loop for loop in counts if loop["LDS"]), key=lambda loop: loop["FFMA"])
