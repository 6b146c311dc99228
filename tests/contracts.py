"""Varied contracts whose true price a grid gives, each with the eps at which it is checked."""

from dataclasses import replace
from functools import cache

import numpy as np

import gpu_pricer as gp

from .oracles import grid_price


def market(spot, vol, rate=0.05, dividend=0.0, correlation=0.0):
    return gp.BlackScholes(spot=spot, vol=vol, rate=rate, dividend=dividend, correlation=correlation)


def butterfly(prices):
    return 15 - np.abs(prices[:, 0] - 100)


def capped_distance(prices):
    return np.clip(np.abs(prices[:, 0] - prices[:, 1]) - 10, 0, 25)


def second_best(prices):
    return np.sort(prices, axis=1)[:, -2] - 100


def as_function(option):
    """The same option, with its payoff hidden from the formulas."""
    return replace(option, payoff=lambda prices: option.payoff(prices))


LOCAL_VOL_PUT = (
    gp.Bermudan(gp.Put(100), dates=np.arange(1, 13) / 12),
    gp.Diffusion(spot=100, rate=0.05, drift=lambda t, x: 0.05 * x, diffusion=lambda t, x: 3 * np.maximum(x, 0) ** 0.5),
)

CONTRACTS = {
    "put, in the money, 50 dates": (gp.Bermudan(gp.Put(40), 1, 50), market(36, 0.2, 0.06), 0.003),
    "put, 100 dates": (gp.Bermudan(gp.Put(40), 2, 100), market(40, 0.4, 0.06), 0.005),
    "put, far out of the money": (gp.Bermudan(gp.Put(70), 1, 12), market(100, 0.25), 0.001),
    "call, uneven dates": (
        gp.Bermudan(gp.Call(95), dates=[0.1, 0.15, 0.7, 1.5, 2]),
        market(100, 0.3, 0.02, 0.07),
        0.005,
    ),
    "max-call, independent": (gp.Bermudan(gp.MaxCall(100), 3, 9), market([100, 100], 0.2, dividend=0.1), 0.01),
    "max-call, correlation 0.5, 50 dates": (
        gp.Bermudan(gp.MaxCall(100), 3, 50),
        market([90, 95], [0.2, 0.3], 0.05, 0.1, 0.5),
        0.02,
    ),
    "max-call, correlation -0.6": (
        gp.Bermudan(gp.MaxCall(100), 2, 8),
        market([110, 100], [0.15, 0.35], 0.03, [0.09, 0.05], -0.6),
        0.02,
    ),
    "max-put, correlation 0.3": (gp.Bermudan(gp.MaxPut(100), 1, 12), market([90, 95], [0.3, 0.2], 0.06, 0, 0.3), 0.005),
    "max-put, out of the money": (gp.Bermudan(gp.MaxPut(100), 2, 6), market([115, 105], 0.3), 0.005),
    "min-call, independent": (gp.Bermudan(gp.MinCall(100), 3, 12), market([105, 115], [0.3, 0.2], dividend=0.04), 0.01),
    "min-call, correlation 0.9": (
        gp.Bermudan(gp.MinCall(100), 1, 10),
        market([100, 100], [0.4, 0.2], 0.02, 0.05, 0.9),
        0.005,
    ),
    "min-put, correlation -0.4": (
        gp.Bermudan(gp.MinPut(100), 1, 12),
        market([100, 105], [0.3, 0.2], 0.06, 0, -0.4),
        0.01,
    ),
    "min-put, independent, 25 dates": (gp.Bermudan(gp.MinPut(100), 2, 25), market([85, 120], 0.25, 0.08), 0.01),
    "basket-call, weighted": (
        gp.Bermudan(gp.BasketCall(95, [0.3, 0.7]), 2, 8),
        market([120, 90], [0.4, 0.2], 0.03, [0.1, 0.04], 0.3),
        0.01,
    ),
    "basket-put, correlation -0.7": (
        gp.Bermudan(gp.BasketPut(100), 1, 20),
        market([100, 100], [0.3, 0.35], 0.06, 0, -0.7),
        0.005,
    ),
    "spread-call, correlation 0.4": (
        gp.Bermudan(gp.SpreadCall(5), 2, 10),
        market([100, 95], [0.3, 0.2], 0.05, [0.08, 0.02], 0.4),
        0.01,
    ),
    "spread-put, negative strike": (
        gp.Bermudan(gp.SpreadPut(-10), 1, 12),
        market([100, 105], [0.2, 0.25], 0.04, [0, 0.07]),
        0.01,
    ),
    "geometric-put, 2 assets": (
        gp.Bermudan(gp.GeometricPut(105, [0.8, 0.2]), 1, 10),
        market([100, 110], [0.25, 0.5], correlation=0.2),
        0.005,
    ),
    "geometric-call, 5 assets": (gp.Bermudan(gp.GeometricCall(100), 1, 10), market([100] * 5, 0.4, 0.03, 0.05), 0.005),
    "geometric-put, 40 assets": (
        gp.Bermudan(gp.GeometricPut(100), 1, 10),
        market([100] * 40, 0.2, correlation=0.2),
        0.003,
    ),
    "geometric-call, 15 unequal assets": (
        gp.Bermudan(gp.GeometricCall(110), 2, 24),
        market(np.linspace(80, 120, 15), np.linspace(0.1, 0.5, 15), 0.03, 0.04, 0.6),
        0.005,
    ),
    "a user's butterfly": (gp.Bermudan(butterfly, 1, 6), market(85, 0.25), 0.02),
}


@cache
def truth(name):
    option, model, _ = CONTRACTS[name]
    return grid_price(option, model)


# Two sectors, whose calm and wild assets alternate: the five features cannot tell which of them lead.
SECTORS = np.where(np.eye(8), 1, np.where(np.equal.outer(np.arange(8) < 4, np.arange(8) < 4), 0.8, 0.1))
UNLIKE_ASSETS = (
    gp.Bermudan(gp.MaxPut(125), dates=np.arange(1, 7) / 2),
    market([100] * 8, [0.15, 0.4] * 4, dividend=[0, 0, 0.08, 0.08] * 2, correlation=SECTORS),
)
