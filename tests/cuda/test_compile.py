"""Every instantiation compiles for real devices, and its machine code stays within its ceilings."""

import re
from itertools import product

import pytest

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends.cupy_backend import generator, sources
from gpu_pricer.backends.specs import BOXCAR, GAUSSIAN

from .. import random_formulas, random_scripts
from ..conftest import need
from ..term_sheets import PHOENIX, PHOENIX_MARKET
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
    for name, usage in nvrtc.compiled(sources.source(file), names, architecture)[1].items():
        blocks = min(65_536 // (-(-usage.registers // 8) * 8 * BLOCK), shared // max(usage.shared + reserved, 1))
        assert usage.spilled <= (1024 if file == "walk_nodes.cu" else 0), name  # a test below looks at its inner loop
        share = 1 / 2
        if name.startswith("walk<double"):
            share = 1 / 4
        elif re.match(r"walk<float, [5-8]", name):  # their states take up to 80 registers
            share = 3 / 8
        assert blocks * BLOCK >= threads * share, (name, usage)


def last_route(option, model, **settings):
    """Of a small pricing, which is that of its testing paths."""
    backend, routes = backends.select("numpy"), []
    simulate = backend.simulate
    backend.simulate = lambda route, *rest, **named: (routes.append(route), simulate(route, *rest, **named))
    gp.price(option, model, train=200, paths=2, seed=1, backend=backend, **settings)
    return routes[-1]


NOTE = gp.Note(maturity=1, dates=2, coupon="7%", barrier="70%", monitoring=8, callable=True)
ROUTES = {
    "a Phoenix": lambda: last_route(PHOENIX["script"], PHOENIX_MARKET),
    "a note under a learned control": lambda: last_route(NOTE, PHOENIX_MARKET, control="learned"),
    "Heston": lambda: last_route(*gp.example("heston")),
    "a drawn script": lambda: last_route(random_scripts.script(2, "exercise"), random_scripts.MODELS[2]),
    "drawn formulas on long vectors": lambda: random_formulas.drawn_route(5),
}


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120"])
@pytest.mark.parametrize("name", ROUTES)
def test_generated_code_compiles_with_its_registers_bounded(name, architecture):
    kernel = sources.instance("simulate", "float", generator.NAME)
    code = sources.source("simulate.cu") + generator.source(ROUTES[name]()).text
    usage = nvrtc.compiled(code, (kernel,), architecture)[1][kernel]
    print(usage)
    assert usage.registers <= 128 and usage.spilled <= 256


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
