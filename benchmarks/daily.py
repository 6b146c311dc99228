"""Contracts that watch their prices every day, in QuantLib runs. Run it with NUMBA_NUM_THREADS=1."""

import statistics

import numpy as np

import gpu_pricer as gp
from tests import smile_cases

from .common import header, options, quantlib_seconds, row

VOLS, YIELDS = np.array([0.22, 0.28, 0.33]), np.array([0.02, 0.01, 0.03])
SHARES = {"spot": [100] * 3, "rate": 0.03, "correlation": [[1, 0.6, 0.5], [0.6, 1, 0.55], [0.5, 0.55, 1]]}
FLAT = gp.BlackScholes(**SHARES, dividend=YIELDS, vol=VOLS)
SKEW = gp.Diffusion(
    **SHARES,
    drift=lambda t, x: (0.03 - YIELDS) * x,
    diffusion=lambda t, x: x * VOLS * np.clip((np.maximum(x, 1) / 100) ** -0.5, 0.5, 2.5),
)
SURFACES = [smile_cases.ssvi(vol, carry=0.03 - own) for vol, own in zip(VOLS, YIELDS, strict=True)]
SMILES = gp.LocalVol(**SHARES, dividend=YIELDS, vol=SURFACES)
NOTE = {"maturity": 2, "dates": 8, "coupon": 0.09, "barrier": 0.65, "monitoring": 504}
AUTOCALL = gp.Note(**NOTE, autocall=1)
ROWS = {  # the contract, the model and eps
    "autocall on 3": (AUTOCALL, FLAT, None),
    "the same at eps 0.02": (AUTOCALL, FLAT, 0.02),
    "callable note on 3, eps 0.02": (gp.Note(**NOTE, callable=True), FLAT, 0.02),
    "autocall on 3 under a skew": (AUTOCALL, SKEW, None),
    "autocall on three surfaces": (AUTOCALL, SMILES, None),
    "European Asian, 250 fixings": (
        gp.Bermudan(gp.AsianPut(87), dates=[11 / 12], monitoring=250),
        gp.BlackScholes(spot=90, rate=0.025, dividend=0.06, vol=0.13),
        None,
    ),
    "Bermudan Asian on a basket of 3": (gp.Bermudan(gp.AsianCall(100), 1, 12, monitoring=252), FLAT, None),
}

if __name__ == "__main__":
    chosen = options(__doc__, seeds=5)
    yardstick = quantlib_seconds()
    header("Contract", "Price", "Control", "Seconds", "QuantLib runs")
    for name, (option, model, eps) in ROWS.items():
        if chosen.only in name:
            seeds = range(chosen.seeds + 1)  # the first warms up
            results = [gp.price(option, model, eps=eps, seed=seed, backend=chosen.backend) for seed in seeds][1:]
            assert all(result.converged for result in results)
            price, seconds = (
                statistics.median(getattr(each, field) for each in results) for field in ("price", "seconds")
            )
            row(name, f"{price:.3f}", results[0].control, f"{seconds:.2f}", f"{seconds / yardstick:.3f}")
