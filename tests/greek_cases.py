"""Varied contracts whose true Greeks a grid gives. Of several assets, they are the first one's."""

from functools import cache

import numpy as np

import gpu_pricer as gp

from .contracts import CONTRACTS, market
from .oracles import grid_greeks

NAMES = ("delta", "gamma", "vega", "rho", "theta")
PUT = gp.Bermudan(gp.Put(40), 1, 50)


def digital(prices):
    return (prices[:, 0] >= 100) * 1.0


CASES = {
    "put, in the money": (PUT, market(36, 0.2, 0.06)),
    "put, at the boundary": (PUT, market(33.5, 0.2, 0.06)),
    "put, 365 dates": (gp.Bermudan(gp.Put(40), 1, 365), market(36, 0.2, 0.06)),
    "put, American": (gp.American(gp.Put(100), 1), market(100, 0.3)),
    "put, vol 80%": (gp.Bermudan(gp.Put(100), 2, 12), market(80, 0.8)),
    "put, 16 days": (gp.Bermudan(gp.Put(31), 16 / 365, 16), market(30.17, 0.3, 0.051, 0.01)),
    "put, far out of the money": CONTRACTS["put, far out of the money"][:2],
    "call, uneven dates": CONTRACTS["call, uneven dates"][:2],
    "digital": (gp.Bermudan(digital, 1, 50), market(90, 0.2, 0.04)),
    "max-call on 2": gp.example("max-call-2"),
    "min-put on 2": CONTRACTS["min-put, correlation -0.4"][:2],
    "spread-call": CONTRACTS["spread-call, correlation 0.4"][:2],
    "geometric put on 5": (gp.Bermudan(gp.GeometricPut(100), 1, 10), market([100] * 5, 0.3, correlation=0.4)),
    "put under Heston": (
        gp.Bermudan(gp.Put(100), 0.5, 6),
        gp.Heston(spot=100, rate=0.04, v0=0.04, kappa=1.2, theta=0.05, vol_of_vol=0.4, rho=-0.6),
    ),
    "put under Diffusion": (
        gp.Bermudan(gp.Put(40), 1, 6),
        gp.Diffusion(spot=38, rate=0.06, drift=lambda t, x: 0.06 * x, diffusion=lambda t, x: 0.2 * x),
    ),
}


def first(greeks, name):
    return np.ravel(greeks[name])[0]


@cache
def true_greeks(name):
    option, model = CASES[name]
    if name == "put under Heston":  # differences of QuantLib 1.44's FdHestonVanillaEngine, 200 x 400 x 100
        return {"delta": -0.36729, "gamma": 0.029959, "vega": 20.301, "rho": -15.607, "theta": -4.0705}
    if name == "put under Diffusion":
        found = grid_greeks(option, market(38, 0.2, 0.06))
        return {greek: found[greek] for greek in ("delta", "gamma", "theta")}
    if name == "geometric put on 5":
        return _of_a_geometric_mean(option, assets=5, vol=0.3, correlation=0.4)
    found = grid_greeks(option, model, 100 if name == "digital" else None)
    return {greek: found[greek] for greek in NAMES}


def _of_a_geometric_mean(option, assets, vol, correlation):
    """By the chain rule from one asset, whose dividend holds the convexity of the mean."""

    def reduced(vol):
        variance = vol**2 * (1 + (assets - 1) * correlation) / assets
        put = gp.Bermudan(gp.Put(100), option.maturity, option.dates)
        return grid_greeks(put, market(100, variance**0.5, dividend=(vol**2 - variance) / 2))

    one, vega = reduced(vol), (reduced(1.01 * vol)["value"] - reduced(0.99 * vol)["value"]) / (0.02 * vol)
    gamma = one["gamma"] / assets**2 + one["delta"] / 100 * (1 / assets**2 - 1 / assets)
    return {
        "delta": one["delta"] / assets,
        "gamma": gamma,
        "vega": vega / assets,
        "rho": one["rho"],
        "theta": one["theta"],
    }
