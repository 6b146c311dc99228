"""The paper's two experiments: run the sweeps, draw the figures, and fit the slopes."""

import tempfile
from pathlib import Path

import numpy as np

import gpu_pricer as gp
from gpu_pricer import theory
from gpu_pricer.common.display import with_error
from gpu_pricer.experiments.diagnostics import power_law

from .common import header, options, row

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
MESH_EPS = [0.8 / 2**level for level in range(7)]
SWEEPS = [
    ("mesh", "standard", [*MESH_EPS, 0.00625, 0.003125]),
    ("mesh", "multilevel", MESH_EPS),
    ("local", "standard", [0.8, 0.6, 0.4, 0.3, 0.25, 0.2, 0.15]),
    ("local", "multilevel", [1.2, 1.0, 0.8, 0.6, 0.5, 0.4]),
]
RATES = {"mesh": theory.MESH, "local": theory.LOCAL}


def slope(x, y) -> str:
    return with_error(*power_law(x, y)[:2])


if __name__ == "__main__":
    chosen = options(__doc__, reps=100)
    with tempfile.TemporaryDirectory() as folder:
        for method, estimator, eps in SWEEPS:
            cells = {"method": method, "estimator": estimator, "eps": eps, "schedule": "paper", "reps": chosen.reps}
            report = gp.sweep(*gp.example(), **cells, seed=1, backend=chosen.backend, out=Path(folder, "store"))
    gp.plots.save_sweep_figures(report, FIGURES)
    header(
        "Method", "Estimator", "Cost against 1/eps", "Last step", "Theorem", "RMSE against eps", "Cost against 1/RMSE"
    )
    for method, estimator, _ in SWEEPS:
        rows = [each for each in report.rows if (each.method, each.estimator) == (method, estimator)]
        eps, cost, rmse = (np.array([each[name] for each in rows]) for name in ("eps", "cost", "rmse"))
        last, expected = power_law(1 / eps[-2:], cost[-2:]).exponent, RATES[method].complexity(estimator).exponent
        row(
            method,
            estimator,
            slope(1 / eps, cost),
            f"{last:.2f}",
            f"{expected:g}",
            slope(eps, rmse),
            slope(1 / rmse, cost),
        )
    print()
    header("Method", "Level mean against k", "Theorem", "Level variance against k", "Theorem")
    for method, rates in RATES.items():
        levels = {"train": [20, 80, 320, 1280, 5120], "paths": [2] + [100_000] * 4, "backend": chosen.backend}
        fits = gp.fit_rates(*(gp.price(*gp.example(), method=method, seed=seed, **levels) for seed in range(30)))
        bias, variance = (f"{-rate(rates.mu, rates.alpha):.2f}" for rate in (theory.bias_rate, theory.variance_rate))
        row(method, with_error(*fits.bias[:2]), bias, with_error(*fits.variance[:2]), variance)
    policy = gp.train(*gp.example(), seed=1, backend=chosen.backend)
    alpha = with_error(*gp.margin_exponent(policy, paths=400_000, seed=2)[:2])
    print(f"\nThe margin exponent fits to alpha = {alpha}, where the paper assumes 1.")
