"""The CUDA sources: where they are, what they instantiate, and what each kernel takes."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..specs import BIWEIGHT, BOXCAR, GAUSSIAN

C_TYPES = {"float32": "float", "float64": "double"}
NUMPY_TYPES = {"float": "float32", "double": "float64", "int": "int32", "i64": "int64", "u32": "uint32"}
OPTIONS = ("--std=c++17",)

# The pairwise kernel keeps a query of these dimensions in registers, and takes these many columns in one pass.
NARROW = {"float": range(1, 9), "double": range(0)}
COLUMNS = {GAUSSIAN: (1, 5), BOXCAR: (2, 5), BIWEIGHT: (2, 5)}


class Parameter(NamedTuple):
    name: str
    c_type: str  # "T" for the kernel's floating type
    pointer: bool


def directory() -> Path:
    """Inside the package when it is installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[2]
    return package / "cuda_kernels" if (package / "cuda_kernels").is_dir() else package.parent / "cuda_kernels"


@cache
def source(file: str) -> str:
    """A file with its headers written in, because CuPy's disk cache does not notice changes to included files."""
    seen: set[str] = set()

    def expand(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (directory() / name).read_text("ascii").replace("#pragma once\n", "")
        return re.sub(r'#include "(.+)"', lambda match: expand(match[1]), text)

    return expand(file)


@cache
def kernels() -> dict[str, tuple[str, tuple[Parameter, ...]]]:
    """Each kernel's file and parameters, read from its own declaration."""
    found = {}
    for path in sorted(directory().glob("*.cu")):
        declarations = re.findall(r"__global__ void (\w+)\(([^)]*)\)", path.read_text("ascii"))
        for name, listing in declarations:
            parts = (entry.replace("const ", "").split() for entry in listing.split(","))
            found[name] = path.name, tuple(Parameter(label, kind.rstrip("*"), "*" in kind) for kind, label in parts)
    return found


def instance(kernel: str, c_type: str, *constants: int) -> str:
    return f"{kernel}<{', '.join([c_type, *map(str, constants)])}>"


def instances() -> Iterator[tuple[str, str]]:
    """Every (file, instantiation) that the backend can launch."""
    for kernel, (file, _) in kernels().items():
        for c_type in C_TYPES.values():
            if kernel != "pairwise":
                yield file, instance(kernel, c_type)
                continue
            for kind, counts in COLUMNS.items():
                for dimension in (0, *NARROW[c_type]):
                    yield from ((file, instance(kernel, c_type, kind, dimension, count)) for count in counts)
