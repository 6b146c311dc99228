"""Contracts that depend on the path, and what is known of their values."""

import numpy as np

import gpu_pricer as gp

from .contracts import market

MONTHS = np.arange(1, 13) / 12
KNOCK_OUT = gp.Bermudan(gp.MaxCall(100), dates=np.arange(1, 55) / 18, knock_out={"above": 170})


def note(assets, correlation, **terms):
    """Of Becker, Cheridito and Jentzen (2019)."""
    model = gp.BlackScholes(
        spot=100,
        assets=assets,
        rate=0,
        vol=0.2,
        correlation=correlation,
        discrete_dividends=[gp.Dividend(0.5, fraction=0.05)],
    )
    return gp.Note(maturity=1, dates=12, coupon="7%", barrier="70%", monitoring=252, **terms), model


def heston_max_call(assets):
    model = gp.Heston(spot=100, assets=assets, rate=0, v0=0.01, theta=0.01, kappa=2, vol_of_vol=0.2, rho=-0.3)
    return gp.Bermudan(gp.MaxCall(100), 1, 10), model


# The contract, its value, and that value's own error. They are from refined grids, but for the plain notes (Monte
# Carlo) and Heston (an integral over QuantLib's analytic law of one asset).
KNOCK_OUT_GRIDS = {
    (1, 90): (13.3953, 1e-4),
    (1, 100): (19.3857, 1e-4),
    (2, 100): (31.0817, 5e-4),
    (2, 110): (38.817, 5e-4),
    (3, 90): (29.68, 0.01),
    (3, 100): (38.44, 0.01),
    (3, 110): (45.65, 0.01),
    (4, 90): (34.73, 0.03),
    (4, 100): (43.23, 0.03),
    (4, 110): (49.49, 0.03),
}
VALUES = {
    "knock-out put": (gp.Bermudan(gp.Put(100), 1, 12, knock_out={"above": 110}), market(100, 0.25), 6.503, 5e-4),
    "Asian call": (gp.Bermudan(gp.AsianCall(100), dates=MONTHS), market(100, 0.3), 9.1903, 3e-4),
    "lookback put": (gp.Bermudan(gp.LookbackPut(), dates=MONTHS), market(100, 0.3), 18.50648, 2e-5),
    **{
        f"moving average of {window}": (
            gp.Bermudan(gp.MovingAverageCall(window), 0.2, 50),
            market(100, 0.3),
            value,
            5e-5,
        )
        for window, value in {2: 1.88981, 4: 3.19051, 5: 3.54036}.items()
    },
    **{
        f"knock-out max-call on {assets}, spot {spot}": (KNOCK_OUT, market([spot] * assets, 0.2), *known)
        for (assets, spot), known in KNOCK_OUT_GRIDS.items()
    },
    "callable note on 2": (*note(2, 0.6, callable=True), 98.247, 0.003),
    "plain note on 2": (*note(2, 0.6), 100.363, 0.042),
    "plain note on 5": (*note(5, 0.6), 96.007, 0.092),
    "plain note on 30": (*note(30, 0.1), 72.136, 0.108),
    **{
        f"Heston max-call on {assets}": (*heston_max_call(assets), value, 5e-4)
        for assets, value in {5: 11.2251, 50: 23.4193, 100: 27.0315, 500: 35.5951}.items()
    },
}
