"""Contracts that no exact European formula fits, in shares of the QuantLib run. Each time is the median over seeds."""

import statistics

import numpy as np

import gpu_pricer as gp
from tests.contracts import LOCAL_VOL_PUT, market, second_best

from .common import header, max_call, options, quantlib_seconds, row


def symmetric(*rows: list[float]) -> np.ndarray:
    """A correlation matrix, from the rows of its lower triangle."""
    lower = np.array([[*entries, *[0] * (len(rows) + 1 - len(entries))] for entries in ([], *rows)])
    return lower + lower.T + np.eye(len(lower))


def four(vol: list[float], dividend: list[float], *rows: list[float]) -> gp.BlackScholes:
    return market([100] * 4, vol, 0.04, dividend, symmetric(*rows))


LIKE = max_call(5)[1]
UNLIKE = market(
    [100] * 5,
    [0.23, 0.42, 0.33, 0.22, 0.36],
    0.04,
    [0.012, 0.021, 0.003, 0.024, 0.007],
    symmetric([0.425], [0.427, 0.631], [0.288, 0.492, 0.574], [0.322, 0.683, 0.483, 0.383]),
)
TEN = market([100] * 10, np.linspace(0.15, 0.35, 10), dividend=0.06, correlation=0.3)
# The option, the model, and eps.
ROWS = {
    "max-call on 5, as a function, eps 0.02": (gp.Bermudan(lambda s: s.max(axis=1) - 100, 3, 9), LIKE, 0.02),
    "strangle on a basket of 5": (gp.Bermudan(lambda s: abs(s.mean(axis=1) - 100) - 10, 2, 12), UNLIKE, None),
    "second best of 5": (gp.Bermudan(second_best, 3, 9), LIKE, None),
    "worst-of call on 4, 24 dates": (
        gp.Bermudan(gp.MinCall(100), 2, 24),
        four([0.45, 0.21, 0.4, 0.2], [0.025, 0.037, 0.037, 0.013], [0.178], [0.479, 0.054], [0.424, 0.389, 0.569]),
        None,
    ),
    "best-of put on 4, 24 dates": (
        gp.Bermudan(gp.MaxPut(100), 2, 24),
        four([0.25, 0.43, 0.42, 0.29], [0.018, 0.002, 0, 0.008], [0.392], [0.42, 0.457], [0.297, 0.402, 0.401]),
        None,
    ),
    "put under Diffusion": (
        gp.Bermudan(gp.Put(100), 1, 12),
        gp.Diffusion(spot=100, rate=0.05, drift=lambda t, x: 0.05 * x, diffusion=lambda t, x: 0.25 * x),
        None,
    ),
    "Heston put, 50 dates": (
        gp.Bermudan(gp.Put(100), 1, 50),
        gp.Heston(spot=100, rate=0.04, v0=0.04, kappa=1.2, theta=0.05, vol_of_vol=0.7, rho=-0.7),
        None,
    ),
    "local-vol put": (*LOCAL_VOL_PUT, None),
    "capped basket call on 10": (gp.Bermudan(lambda s: np.minimum(s.mean(axis=1) - 100, 15), 2, 8), TEN, None),
    "mean of the best 3 of 10": (gp.Bermudan(lambda s: np.sort(s)[:, -3:].mean(axis=1) - 110, 2, 8), TEN, None),
    "range of 5": (gp.Bermudan(lambda s: s.max(axis=1) - s.min(axis=1) - 30, 3, 9), LIKE, None),
    "two against three": (gp.Bermudan(lambda s: s[:, :2].mean(axis=1) - s[:, 2:].mean(axis=1), 2, 8), UNLIKE, None),
}

if __name__ == "__main__":
    chosen, yardstick = options(__doc__, seeds=3), quantlib_seconds()
    header("Contract", "Price", "Control", "Converged", "Seconds", "QuantLib runs")
    for name, (option, model, eps) in ROWS.items():
        if chosen.only in name:
            gp.price(option, model, eps=1.0, control="learned", seed=0, backend=chosen.backend)  # which compiles
            runs = [gp.price(option, model, eps=eps, seed=seed, backend=chosen.backend) for seed in range(chosen.seeds)]
            seconds, converged = statistics.median(run.seconds for run in runs), sum(run.converged for run in runs)
            price = f"{statistics.mean(run.price for run in runs):.3f}"
            row(
                name,
                price,
                runs[0].control,
                f"{converged} of {len(runs)}",
                f"{seconds:.2f}",
                f"{seconds / yardstick:.2f}",
            )
