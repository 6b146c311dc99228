"""What the controls and Sobol points do to the variance of each payoff."""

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
    header("Payoff", "Assets", "Control", "Plain variance", "Share left by the control", "And with Sobol points")
    for name, option, model in contracts():
        if chosen.only in name:
            policy = gp.train(option, model, seed=1, backend=chosen.backend)
            plain, controlled, sobol = (
                policy.value(PATHS, seed=2, outer_control=control, sampling=sampling)
                for control, sampling in ((False, "pseudo"), (True, "pseudo"), (True, "sobol"))
            )
            shares = (f"{(result.std_error / plain.std_error) ** 2:.4f}" for result in (controlled, sobol))
            row(name, controlled.control, f"{plain.levels[0].variance:.3g}", *shares)
