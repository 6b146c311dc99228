"""Scripts, term sheets and continuous monitoring against known values; and scripts beside built-in contracts."""

import numpy as np

import gpu_pricer as gp
from tests import recorded
from tests import term_sheets as sheets
from tests.continuous_cases import EXACT_BRIDGES, OTHERS
from tests.test_scripts import RESTATED, script

from .common import header, max_call, medians, options, row


def known_values() -> dict[str, tuple]:
    """Each contract with its model, its value, that value's error, and the eps to price it at."""
    phoenix = sheets.PHOENIX_MARKET, sheets.PHOENIX_VALUE, sheets.PHOENIX_ERROR, 0.03
    rows = {f"Phoenix on 3, as {form}": (contract, *phoenix) for form, contract in sheets.PHOENIX.items()}
    for name, value in sheets.SCRIPT_VALUES.items():
        contract, model = sheets.from_the_manual(name)
        rows[name] = (contract, model, *value(contract, model), 0.03)
    rows |= {f"continuous {name}": (*case, 0, 0.015) for name, case in EXACT_BRIDGES.items()}
    return rows | {f"continuous {name}": (*case, 0, 0.04) for name, case in OTHERS.items()}


def accuracy(seeds: int, backend: str) -> None:
    header("Contract", "Value", "Its error", "eps", "RMSE / eps", "Bias / eps", "Converged")
    for name, (contract, model, value, error, eps) in known_values().items():
        runs = [gp.price(contract, model, eps=eps, seed=seed, backend=backend) for seed in range(seeds)]
        errors = np.array([run.price - value for run in runs]) / eps
        found = f"{np.sqrt(np.mean(errors**2)):.2f}", f"{errors.mean():+.2f}", sum(run.converged for run in runs)
        row(name, f"{value:.4f}", f"{error:.1g}" if error else "", eps, *found)


def greeks(backend: str) -> None:
    header("Phoenix", "Price", "Third delta", "Third vega", "Seconds")
    for form, contract in sheets.PHOENIX.items():
        run = gp.price(contract, sheets.PHOENIX_MARKET, eps=0.03, greeks=True, seed=1, backend=backend)
        delta = f"{run.greeks.delta[2]:.4f} +/- {run.greeks.delta_std_error[2]:.4f}"
        vega = f"{run.greeks.vega[2]:.1f} +/- {run.greeks.vega_std_error[2]:.1f}"
        row(form, f"{run.price:.3f} +/- {run.std_error:.3f}", delta, vega, f"{run.seconds:.0f}")


def restated(backend: str) -> None:
    header("Contract", "Built in", "As a script", "Seconds built in", "The script's time over that")
    option, model = max_call(5)
    pairs = {"max-call on 5": (option, script((list(option.exercise_times), "exercise(max(S) - 100)")), model)}
    pairs |= {name: (recorded.CONTRACTS[name][0], own, recorded.CONTRACTS[name][1]) for name, own in RESTATED.items()}
    for name, (*contracts, model) in pairs.items():
        runs = [lambda each=each, model=model: gp.price(each, model, seed=1, backend=backend) for each in contracts]
        built_in, scripted = medians(*runs, repeats=3)
        prices = (f"{result.price:.4f} +/- {result.std_error:.4f}" for result in (run() for run in runs))
        row(name, *prices, f"{built_in:.2f}", f"{scripted / built_in:.2f}")


if __name__ == "__main__":
    chosen = options(__doc__, seeds=10)
    if chosen.only in "values":
        accuracy(chosen.seeds, chosen.backend)
    for part in (greeks, restated):
        if chosen.only in part.__name__:
            print()
            part(chosen.backend)
