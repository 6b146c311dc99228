"""The processor's float32 arithmetic peak, and the vector width of the generated code."""

import re

import numba
import numpy as np

from gpu_pricer.backends.numba_backend import jit
from gpu_pricer.backends.numba_backend.gaussian_loop import GaussianLoop
from gpu_pricer.backends.numba_backend.simd import HAS_AVX512, LANES, load, store

TURNS = 2_000_000
# Twelve registers of independent work hide the latency. With AVX2 a vector takes two registers.
CHAINS = 12 if HAS_AVX512 else 6


@numba.njit(nogil=True)
def multiply_add(values):
    """The chains past CHAINS are never stored, so the compiler drops them."""
    x = load(values, 12, 0)
    a, b, c, d = load(values, 0, 0), load(values, 1, 0), load(values, 2, 0), load(values, 3, 0)
    e, f, g, h = load(values, 4, 0), load(values, 5, 0), load(values, 6, 0), load(values, 7, 0)
    i, j, k, m = load(values, 8, 0), load(values, 9, 0), load(values, 10, 0), load(values, 11, 0)
    for _ in range(TURNS):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
        g, h, i, j, k, m = g * x + x, h * x + x, i * x + x, j * x + x, k * x + x, m * x + x
    store(values, 0, 0, a + b + c + d + e + f)
    if CHAINS == 12:
        store(values, 1, 0, g + h + i + j + k + m)


def run_peak(backend) -> float:
    """Run the loop on every thread, and return the operations done."""
    list(backend.map(multiply_add, np.full((backend.threads, 13, LANES), 0.5, np.float32)))
    return 2.0 * TURNS * CHAINS * LANES * backend.threads


def gaussian_flops(assets: int) -> int:
    """For one pair: the dot product, the maximum, the level, exp2's range reduction and polynomial, and the sum."""
    return 2 * assets + 1 + 1 + (4 + 2 * 5) + 2


def vector_registers() -> str:
    """The registers that the multiply-adds of the Gaussian sum on 5 assets use."""
    listing = jit.target_machine().emit_assembly(jit.optimised(GaussianLoop(5, 1, False).module))
    found = re.findall(r"vfmadd\w+ps.*%([xyz]mm)", listing)
    return ", ".join(f"{found.count(name)} on {name}" for name in sorted(set(found))) or "none found"
