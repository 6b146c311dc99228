"""The CUDA sources: where they are, what they instantiate, and what each kernel takes."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ..specs import BIWEIGHT, BOXCAR, GAUSSIAN

C_TYPES = {"float32": "float", "float64": "double"}
NUMPY_TYPES = {"float": "float32", "double": "float64", "int": "int32", "i64": "int64", "u32": "uint32", "bool": "bool"}

IN_REGISTERS = range(1, 9)  # the numbers of assets whose state `walk` keeps there
# The sums over nodes keep a query of these dimensions in registers, and take these many columns in one pass.
NARROW = {"float": IN_REGISTERS, "double": range(0)}
COLUMNS = {GAUSSIAN: (1, 5), BOXCAR: (2, 5), BIWEIGHT: (2, 5)}
FUSED_COLUMNS = {GAUSSIAN: (1, 5), BOXCAR: (2,), BIWEIGHT: (2,)}


class Field(NamedTuple):
    """A kernel's parameter, or a member of a struct."""

    name: str
    c_type: str  # "T" for the kernel's floating type; a struct's has no template argument
    pointer: bool


def options(nvrtc_version: tuple[int, int]) -> tuple[str, ...]:
    """Without the parts of the language that no kernel uses, a compilation takes up to a quarter less time."""
    return ("--std=c++17", "--minimal") if nvrtc_version >= (12, 9) else ("--std=c++17",)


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


def _fields(declaration: str) -> list[Field]:
    """From one such as `const T *drift, *vol` or `Noise<T> noise`."""
    c_type, names = re.findall(r"(\w+)(?:<T>)?(.+)", declaration.replace("const ", "").strip())[0]
    return [Field(name.strip(" *"), c_type, "*" in name) for name in names.split(",")]


@cache
def kernels() -> dict[str, tuple[str, tuple[Field, ...]]]:
    """Each kernel's file and parameters, read from its own declaration."""
    found = {}
    for path in sorted(directory().glob("*.cu")):
        for name, listing in re.findall(r"__global__ void (\w+)\(([^)]*)\)", path.read_text("ascii")):
            found[name] = path.name, tuple(field for entry in listing.split(",") for field in _fields(entry))
    return found


@cache
def members(file: str, struct: str) -> tuple[Field, ...]:
    """The data members of a struct that a kernel takes. Each declaration and each function has a line to itself."""
    (body,) = re.findall(rf"struct {struct} {{\n(.*?)\n}};", source(file), re.DOTALL)
    lines = [line.strip() for line in body.splitlines()]
    return tuple(field for line in lines if line.endswith(";") for field in _fields(line[:-1]))


def instance(kernel: str, c_type: str, *constants: int | str) -> str:
    return f"{kernel}<{', '.join([c_type, *map(str, constants)])}>"


def _constants(kernel: str, c_type: str) -> list[tuple[int, ...]]:
    if kernel == "walk":
        return [(assets,) for assets in (0, *IN_REGISTERS)]
    if kernel == "simulate":
        return []
    if kernel not in ("pairwise", "walk_nodes"):
        return [()]
    columns = COLUMNS if kernel == "pairwise" else FUSED_COLUMNS
    dimensions = (0, *NARROW[c_type])
    return [(kind, dimension, count) for kind in columns for dimension in dimensions for count in columns[kind]]


def instances() -> Iterator[tuple[str, str]]:
    """Every (file, instantiation) that the backend can launch, but for the generated ones."""
    for kernel, (file, _) in kernels().items():
        for c_type in C_TYPES.values():
            yield from ((file, instance(kernel, c_type, *constants)) for constants in _constants(kernel, c_type))
