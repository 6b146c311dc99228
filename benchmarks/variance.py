"""What the controls and Sobol points do to the variance of each payoff, in the default call."""

import numpy as np

import gpu_pricer as gp
from gpu_pricer.contracts.payoffs import PAYOFFS

from .brackets import falling
from .common import header, options, row

PATHS = 2**17
MARKETS = {
    "independent": lambda assets: 0,
    "correlation 0.5": lambda assets: 0.5,
    "0.8 to the power of the distance": falling,
}


def contracts():
    """One year and ten dates, near the money. Calls get a dividend, or they would never be exercised early."""
    for name, kind in PAYOFFS.items():
        assets, dividend = kind.assets or 5, 0.08 * name.endswith("call")
        strike = {"spread": 0, "max": 110, "min": 90}.get(name.split("-")[0], 100)
        for market, correlation in list(MARKETS.items())[: assets if assets < 3 else None]:
            model = gp.BlackScholes(
                spot=100,
                assets=assets,
                rate=0.05,
                dividend=dividend,
                vol=np.linspace(0.2, 0.3, assets),
                correlation=correlation(assets),
            )
            yield (
                f"{name} | {assets}" + f", {market}" * (assets > 1),
                gp.Bermudan(kind(strike), dates=np.arange(1, 11) / 10),
                model,
            )
    yield "put | 1, Heston", *gp.example("heston")


if __name__ == "__main__":
    chosen = options(__doc__)
    header("Payoff", "Assets", "Control", "Plain variance", "Share left by the control", "And by Sobol points")
    for name, option, model in contracts():
        if chosen.only in name:
            settings = {"seed": 1, "backend": chosen.backend}
            plain = (
                gp.price(option, model, train=50_000, paths=PATHS, outer_control=False, **settings).levels[0].variance
            )
            result = gp.price(option, model, eps=plain**0.5 / 2000, sampling="sobol", **settings)
            (level,) = result.levels
            shares = (f"{share / plain:.4f}" for share in (level.variance, level.std_error**2 * level.paths))
            row(name, f"{result.control_weight:.2f} x {result.control}", f"{plain:.3g}", *shares)
