"""The processor's float32 arithmetic peak, and the vector width of the generated code."""

import re

import numba
import numpy as np

from gpu_pricer.backends.numba_backend import pairwise
from gpu_pricer.backends.numba_backend.simd import LANES, load, store

TURNS, CHAINS = 10_000_000, 6


@numba.njit(nogil=True)
def multiply_add(values):
    """Independent chains of fused multiply-adds, enough of them to hide the latency with AVX2."""
    a, b, c, d = load(values, 0, 0), load(values, 1, 0), load(values, 2, 0), load(values, 3, 0)
    e, f, x = load(values, 4, 0), load(values, 5, 0), load(values, 6, 0)
    for _ in range(TURNS):
        a, b, c, d, e, f = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x
    store(values, 0, 0, a + b + c + d + e + f)


def run_peak(backend) -> float:
    """Run the loop on every thread, and return the operations done."""
    list(backend.map(multiply_add, np.full((backend.threads, 7, LANES), 0.5, np.float32)))
    return 2.0 * TURNS * CHAINS * LANES * backend.threads


def gaussian_flops(assets: int) -> int:
    """For one pair: the dot product, the maximum, the level, exp2's range reduction and polynomial, and the sum."""
    return 2 * assets + 1 + 1 + (4 + 2 * 5) + 2


def vector_registers() -> str:
    """The registers that the pairwise kernel's multiply-adds use. It is compiled anew: cached code cannot be read."""
    fresh = numba.njit(pairwise.gaussian.py_func)
    fresh.compile(pairwise.gaussian.signatures[0])
    found = re.findall(r"vfmadd\w+ps.*%([xyz]mm)", fresh.inspect_asm(fresh.signatures[0]))
    return ", ".join(f"{found.count(name)} on {name}" for name in sorted(set(found))) or "none found"
