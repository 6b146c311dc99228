"""Every instantiation compiles for real devices, and its machine code stays within its ceilings."""

import re
from itertools import product

import pytest

from gpu_pricer.backends.cupy_backend import sources
from gpu_pricer.backends.specs import BOXCAR, GAUSSIAN

from ..conftest import need
from . import nvrtc

pytestmark = pytest.mark.integration

FILES = sorted({file for file, _ in sources.instances()})
# Resident threads and shared bytes of one multiprocessor. Each has 65,536 registers.
DEVICES = {"sm_75": (1024, 64 * 1024), "sm_80": (2048, 164 * 1024), "sm_90": (2048, 228 * 1024)}
BLOCK, NODES_PER_TURN = 128, 8


@pytest.fixture(autouse=True)
def compiler():
    need(nvrtc.missing())


@pytest.mark.parametrize(
    ("architecture", "precision"),
    [
        pytest.param(*case, marks=() if case == ("sm_80", "float") else pytest.mark.slow)
        for case in product(DEVICES, ("float", "double"))
    ],
)
@pytest.mark.parametrize("file", FILES)
def test_registers_and_spills_stay_within_their_ceilings(file, architecture, precision):
    names = tuple(name for each, name in sources.instances() if each == file and f"<{precision}" in name)
    assert names
    threads, shared = DEVICES[architecture]
    reserved = 0 if architecture == "sm_75" else 1024  # shared bytes that the system takes for each block
    for name, usage in nvrtc.compiled(file, names, architecture)[1].items():
        blocks = min(65_536 // (-(-usage.registers // 8) * 8 * BLOCK), shared // max(usage.shared + reserved, 1))
        assert usage.spilled <= (1024 if file == "walk_nodes.cu" else 0), name  # a test below looks at its inner loop
        share = 1 / 2
        if name.startswith("walk<double"):
            share = 1 / 4
        elif re.match(r"walk<float, [5-8]|leaders<double", name):  # their states take up to 80 registers
            share = 3 / 8
        assert blocks * BLOCK >= threads * share, (name, usage)


@pytest.mark.parametrize("function", ["pairwise", "walk_nodes"])
@pytest.mark.parametrize(("kernel", "columns", "ceiling"), [(GAUSSIAN, 1, 12), (BOXCAR, 2, 11), (GAUSSIAN, 5, 18)])
def test_instructions_for_each_pair(function, kernel, columns, ceiling, tmp_path):
    loop = nvrtc.inner_loop(f"{function}.cu", sources.instance(function, "float", kernel, 5, columns), tmp_path)
    print(f"{loop.total() / NODES_PER_TURN:.2f} instructions a pair: {dict(loop)}")
    assert loop["FFMA"] == (5 + columns) * NODES_PER_TURN, "this is not the loop over pairs"
    assert loop.total() <= ceiling * NODES_PER_TURN
    assert not [opcode for opcode in loop if opcode.startswith(("D", "F2F"))], "double precision in the inner loop"


@pytest.mark.parametrize("dimension", sources.IN_REGISTERS)
def test_the_fused_mesh_spills_nothing_in_its_loop_over_the_nodes(dimension, tmp_path):
    loop = nvrtc.inner_loop("walk_nodes.cu", sources.instance("walk_nodes", "float", GAUSSIAN, dimension, 5), tmp_path)
    assert loop["FFMA"] == (dimension + 5) * NODES_PER_TURN and not loop["LDL"] + loop["STL"]
