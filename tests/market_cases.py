"""Contracts with dividends, curves and calendar dates. The values are from fine grids."""

from datetime import date

import numpy as np

import gpu_pricer as gp


def paying(cash, **market):
    return gp.BlackScholes(spot=100, discrete_dividends=[{"time": t, "cash": c} for t, c in cash.items()], **market)


def by_half_year(*values):
    return gp.Curve([0.5, 1, 1.5, 2], forward=values)


SEVEN_YEARS = paying(dict(zip(np.arange(7) + 0.5, [6, 6.5, 7, 7.5, 8, 8, 8], strict=True)), rate=0.06, vol=0.25)
MARKETS = {
    "seven dividends, strike 70": (gp.American(gp.Call(70), 7), SEVEN_YEARS, 33.46545),
    "seven dividends, strike 100": (gp.American(gp.Call(100), 7), SEVEN_YEARS, 20.04473),
    "one dividend": (gp.American(gp.Call(100), 1), paying({0.5: 7}, rate=0.06, vol=0.3), 11.65645),
    "dividends between the dates": (
        gp.Bermudan(gp.Put(100), dates=np.arange(1, 13) / 12),
        paying(dict.fromkeys([0.125, 0.375, 0.625, 0.875], 1.5), rate=0.05, vol=0.25),
        10.35241,
    ),
    "a dividend on day 27": (gp.Bermudan(gp.Call(95), "30D", 30), paying({"27D": 2}, rate=0.04, vol=0.25), 6.088215),
    "three curves": (
        gp.Bermudan(gp.Put(100), dates=np.arange(1, 9) / 4),
        gp.BlackScholes(
            spot=100,
            rate=by_half_year(0.02, 0.04, 0.06, 0.07),
            dividend=by_half_year(0, 0.01, 0.02, 0.03),
            vol=by_half_year(0.35, 0.3, 0.22, 0.18),
        ),
        13.06842,
    ),
    "a rate that steps up": (
        gp.Bermudan(gp.Put(100), 2, 24),
        gp.BlackScholes(spot=100, rate=gp.Curve([1, 2], forward=[0.01, 0.07]), vol=0.2),
        9.0913,
    ),
    "calendar dates": (
        gp.Bermudan(gp.Put(100), dates=[date(2027, 3, 19), date(2027, 6, 18)]),
        gp.BlackScholes(spot=100, rate=0.05, vol=0.2, valuation_date=date(2027, 1, 4)),
        4.34868,
    ),
}
