"""Dividends and curves against known values."""

import numpy as np

import gpu_pricer as gp
from tests.market_cases import MARKETS

from .common import header, options, row

if __name__ == "__main__":
    chosen = options(__doc__, seeds=10)
    header("Contract", "Value", "Grid at eps 0.0001", "Regression: RMSE / eps")
    for name, (option, model, value) in MARKETS.items():
        if chosen.only in name:
            grid = gp.price(option, model, method="grid", eps=1e-4)
            runs = [gp.price(option, model, seed=seed, backend=chosen.backend) for seed in range(chosen.seeds)]
            rmse = np.sqrt(np.mean([((run.price - value) / run.eps) ** 2 for run in runs]))
            row(name, value, f"{grid.price:.5f}", f"{rmse:.2f}")
