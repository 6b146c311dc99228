"""Ordinary contracts that are hard for a schedule, at the default eps, in QuantLib runs. Use one thread."""

import statistics

from tests import census
from tests.slow_contracts import SLOW_CONTRACTS

from .common import header, options, quantlib_seconds, row

if __name__ == "__main__":
    chosen = options(__doc__, seeds=5, limit=60)
    yardstick = quantlib_seconds()
    header("Contract", "Median time", "Slowest", "Goal", "Converged", "Error / eps: RMS")
    for name, case in SLOW_CONTRACTS.items():
        if chosen.only not in name:
            continue
        contract = {key: case[key] for key in ("model", "option")}
        settings = {"greeks": case.get("greeks", False), "backend": chosen.backend, "progress": False}
        census.priced(contract, seed=0, max_seconds=min(chosen.limit, 10), **settings)  # which compiles
        results = [
            census.priced(contract, seed=seed, max_seconds=chosen.limit, **settings) for seed in range(chosen.seeds)
        ]
        times = [result.seconds / yardstick for result in results]
        errors = [(result.price - case["value"]) / result.eps for result in results if "value" in case]
        converged = f"{sum(result.converged for result in results)}/{len(results)}"
        error = f"{census.root_mean_square(errors):.2f}" if errors else ""
        row(name, f"{statistics.median(times):.3f}", f"{max(times):.3f}", case["goal"], converged, error)
