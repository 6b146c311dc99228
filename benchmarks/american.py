"""American options against known values, and how the time grows with a Bermudan's dates."""

import numpy as np

import gpu_pricer as gp
from tests.american_cases import AMERICANS

from .common import header, max_call, options, quantlib_seconds, row

if __name__ == "__main__":
    chosen, yardstick = options(__doc__, seeds=10), quantlib_seconds()
    header("American", "Value", "RMSE / eps", "Bias / eps", "Converged", "Seconds", "QuantLib runs")
    for name, (option, model, value, _) in AMERICANS.items():
        if chosen.only in name:
            runs = [gp.price(option, model, seed=seed, backend=chosen.backend) for seed in range(chosen.seeds)]
            errors = np.array([(run.price - value) / run.eps for run in runs])
            seconds = np.median([run.seconds for run in runs])
            figures = f"{np.sqrt(np.mean(errors**2)):.2f}", f"{errors.mean():+.2f}", sum(run.converged for run in runs)
            row(name, value, *figures, f"{seconds:.2f}", f"{seconds / yardstick:.2f}")
    print()
    counts = (25, 100, 250, 1000, 2500)
    header("Seconds, by dates", *map(str, counts))
    for name, (option, model) in {"put": gp.example("put"), "max-call on 5": max_call(5)}.items():
        cells = []
        for dates in counts if chosen.only in "dates" else ():
            each = gp.Bermudan(option.payoff, option.maturity, dates)
            runs = [gp.price(each, model, seed=seed, backend=chosen.backend) for seed in range(5)]
            missed = "" if all(run.converged for run in runs) else ", missed"
            cells.append(f"{np.median([run.seconds for run in runs]):.2f}{missed}")
        row(name, *cells)
