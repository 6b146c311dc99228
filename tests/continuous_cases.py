"""Continuously monitored options with known values, each as (option, model, value). All are from QuantLib 1.44."""

import numpy as np

import gpu_pricer as gp

from .contracts import market

ONE, ALWAYS = market(100, 0.25), {"monitoring": "continuous"}
HESTON = gp.Heston(spot=100, rate=0.05, v0=0.06, theta=0.06, kappa=1.5, vol_of_vol=0.5, rho=-0.6)
ONE_BY_EULER = gp.Diffusion(spot=100, rate=0.05, drift=lambda t, x: 0.05 * x, diffusion=lambda t, x: x / 4)
DOWN_AND_OUT_CALL = gp.European(gp.Call(100), 1, knock_out={"below": 90}, **ALWAYS)
DOWN_AND_IN_PUT = gp.European(gp.Put(100), 1, knock_in={"below": 80}, **ALWAYS)

# By the formulas of Reiner and Rubinstein; Ikeda and Kunitomo; Goldman, Sosin and Gatto; and Kemna and Vorst.
EXACT_BRIDGES = {
    "down-and-out call with a rebate": (
        gp.European(gp.Call(100), 1, knock_out={"below": 90}, rebate=3, **ALWAYS),
        ONE,
        11.04015,
    ),
    "down-and-in put": (DOWN_AND_IN_PUT, ONE, 6.33220),
    "double knock-out call": (
        gp.European(gp.Call(100), 1, knock_out={"below": 80, "above": 130}, **ALWAYS),
        ONE,
        1.96214,
    ),
    "lookback put": (gp.European(gp.LookbackPut(), 1, **ALWAYS), ONE, 18.72329),
    "fixed-strike lookback call": (
        gp.European(gp.FixedStrikeLookbackCall(100), 1, **ALWAYS),
        ONE,
        18.72329 + 100 - 100 * np.exp(-0.05),
    ),
    "geometric Asian call": (gp.European(gp.GeometricAsianCall(100), 1, **ALWAYS), ONE, 6.52984),
}
# The last two by finite differences on 100 x 400 x 100 points, and by a tree of 4,000 steps.
OTHERS = {
    "down-and-in put under Diffusion": (DOWN_AND_IN_PUT, ONE_BY_EULER, 6.33220),
    "down-and-out call under Heston": (DOWN_AND_OUT_CALL, HESTON, 8.607),
    "American up-and-out put": (gp.American(gp.Put(100), 1, knock_out={"above": 110}, **ALWAYS), ONE, 5.3463),
}
