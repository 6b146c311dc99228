"""American options against known values."""

import numpy as np

import gpu_pricer as gp
from tests.american_cases import AMERICANS

from .common import header, options, row

if __name__ == "__main__":
    chosen = options(__doc__, seeds=10)
    header("American", "Value", "RMSE / eps", "Bias / eps", "Converged")
    for name, (option, model, value, _) in AMERICANS.items():
        if chosen.only in name:
            runs = [gp.price(option, model, seed=seed, backend=chosen.backend) for seed in range(chosen.seeds)]
            errors = np.array([(run.price - value) / run.eps for run in runs])
            converged = sum(run.converged for run in runs)
            row(name, value, f"{np.sqrt(np.mean(errors**2)):.2f}", f"{errors.mean():+.2f}", converged)
