"""Are the Greeks' error bars true, and how near do they come to a grid's?"""

import numpy as np

import gpu_pricer as gp
from tests.greek_cases import CASES, NAMES, first, true_greeks

from .common import header, options, row


def judged(runs: list[gp.Result], name: str, truth: float) -> str:
    misses = np.array([first(run.greeks, name) - truth for run in runs])
    errors = np.array([first(run.greeks, f"{name}_std_error") for run in runs])
    return f"{np.sqrt(np.mean((misses / errors) ** 2)):.2f}, {np.sqrt(np.mean(misses**2)) / abs(truth):.2%}"


if __name__ == "__main__":
    chosen = options(__doc__, seeds=30)
    header("Contract", *NAMES)
    for case, contract in CASES.items():
        if chosen.only in case:
            runs = [gp.price(*contract, greeks=True, seed=seed, backend=chosen.backend) for seed in range(chosen.seeds)]
            truth = true_greeks(case)
            cells = [judged(runs, name, truth[name]) if name in truth else "" for name in NAMES]
            row(case, *cells)
