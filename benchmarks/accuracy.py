"""Does the default call deliver its eps, and does the bracket cover the truth? --functions hides the formulas."""

import numpy as np

import gpu_pricer as gp
from tests.contracts import CONTRACTS, as_function
from tests.oracles import grid_price

from .common import header, options, row

if __name__ == "__main__":
    chosen = options(__doc__, seeds=30, functions=False)
    header(
        "Contract",
        "Grid",
        "eps",
        "RMSE / eps",
        "Bias / eps",
        "Spread / reported",
        "Brackets that cover",
        "Widest / eps",
        "Converged",
    )
    for name, (option, model, eps) in CONTRACTS.items():
        if chosen.only in name:
            truth = grid_price(option, model, 801 if len(model.spot) == 2 else 4801)
            option = as_function(option) if chosen.functions else option
            runs = [
                gp.price(option, model, eps=eps, upper_bound=True, seed=seed, backend=chosen.backend)
                for seed in range(chosen.seeds)
            ]
            errors = np.array([run.price - truth for run in runs]) / eps
            low, high = np.array([run.bracket for run in runs]).T
            row(
                name,
                f"{truth:.4f}",
                eps,
                f"{np.sqrt(np.mean(errors**2)):.2f}",
                f"{errors.mean():+.2f}",
                f"{errors.std(ddof=1) * eps / np.sqrt(np.mean([run.std_error**2 for run in runs])):.2f}",
                np.sum((low <= truth) & (truth <= high)),
                f"{np.max(high - low) / eps:.1f}",
                sum(run.converged for run in runs),
            )
