"""Are the Greeks' error bars true, how near do they come to a grid's, and what do they cost?"""

import numpy as np

import gpu_pricer as gp
from tests.greek_cases import CASES, NAMES, first, true_greeks

from .common import header, max_call, medians, options, row


def judged(runs: list[gp.Result], name: str, truth: float) -> str:
    misses = np.array([first(run.greeks, name) - truth for run in runs])
    errors = np.array([first(run.greeks, f"{name}_std_error") for run in runs])
    return f"{np.sqrt(np.mean((misses / errors) ** 2)):.2f}, {np.sqrt(np.mean(misses**2)) / abs(truth):.2%}"


if __name__ == "__main__":
    chosen = options(__doc__, seeds=30)
    print("Root mean squares of the error: over the reported standard error, and over the true value.\n")
    header("Contract", *NAMES, "Seconds")
    for case, contract in CASES.items():
        if chosen.only in case:
            runs = [gp.price(*contract, greeks=True, seed=seed, backend=chosen.backend) for seed in range(chosen.seeds)]
            truth = true_greeks(case)
            cells = [judged(runs, name, truth[name]) if name in truth else "" for name in NAMES]
            row(case, *cells, f"{np.median([run.seconds for run in runs]):.2f}")
    print()
    header("Assets", "Price, seconds", "With Greeks", "Greeks, in pricings")
    for assets in (2, 5, 20, 100, 500) if chosen.only in "assets" else ():
        settings = {"eps": 0.02, "seed": 1, "backend": chosen.backend}
        runs = (
            lambda d=assets, s=settings, each=each: gp.price(*max_call(d), greeks=each, **s) for each in (False, True)
        )
        alone, both = medians(*runs, repeats=3)
        row(assets, f"{alone:.2f}", f"{both:.2f}", f"{both / alone - 1:.1f}")
