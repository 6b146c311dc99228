"""What levels gain, at equal error, beyond the mesh: for regression, over time steps and over exercise dates.

The single level of an American option is the Bermudan with just enough dates, which only hindsight can name.
"""

import numpy as np

import gpu_pricer as gp
from tests.contracts import LOCAL_VOL_PUT, market

from .common import header, max_call, options, row

AMERICAN = gp.American(gp.Put(40), 1), market(36, 0.2, 0.06)
SHORTFALL = 0.44  # of this put's Bermudan from its American, times the dates
# The contract, its true price, and eps.
ROWS = {
    "policy quality: regression": (max_call(5), 26.155, 0.005),
    "time steps: local-vol put": (LOCAL_VOL_PUT, 9.7883, 0.002),
    "time steps: Heston put": (gp.example("heston"), 3.2038, 0.002),
    "exercise dates: American put": (AMERICAN, 4.486674, 0.002),
}


def measured(contract: tuple, truth: float, seeds: int, **settings: object) -> tuple[float, float, float]:
    """The mean count of levels, the RMSE, and the mean seconds."""
    runs = [gp.price(*contract, seed=seed, **settings) for seed in range(seeds + 1)][1:]
    rmse = np.sqrt(np.mean([(run.price - truth) ** 2 for run in runs]))
    return np.mean([len(run.levels) for run in runs]), rmse, np.mean([run.seconds for run in runs])


if __name__ == "__main__":
    chosen = options(__doc__, seeds=10)
    header("Levels over", "eps", "One level: RMSE", "Seconds", "Levels", "RMSE", "Seconds", "Times faster")
    for name, (contract, truth, eps) in ROWS.items():
        if chosen.only in name:
            settings = {"backend": chosen.backend, "eps": eps}
            several = "multilevel" if name.startswith("policy") else "auto"
            levels, rmse, seconds = measured(contract, truth, chosen.seeds, estimator=several, **settings)
            if contract[0].is_american:  # half of eps goes to the dates, and the rest to the Bermudan's own error
                contract = gp.Bermudan(contract[0].payoff, 1, round(2 * SHORTFALL / eps)), contract[1]
                settings["eps"] = 0.75 * eps
            _, one_rmse, one_seconds = measured(contract, truth, chosen.seeds, estimator="standard", **settings)
            alone = f"{one_rmse:.4f}", f"{one_seconds:.2f}"
            row(name, eps, *alone, f"{levels:.1f}", f"{rmse:.4f}", f"{seconds:.2f}", f"{one_seconds / seconds:.1f}")
