"""Ordinary contracts that are hard for a schedule, in the form of the drawn ones.

Each has a `goal` in QuantLib runs. A `value` is from a grid; the contracts on many assets have none.
"""

import numpy as np


def _correlation(*upper):
    size = round((1 + (1 + 8 * len(upper)) ** 0.5) / 2)
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size, 1)] = upper
    return (matrix + matrix.T + np.eye(size)).tolist()


def _american(payoff, maturity, **terms):
    return {"payoff": payoff, "maturity": maturity, "dates": "american", **terms}


SLOW_CONTRACTS = {
    "American put near its boundary": {
        "model": {"spot": 100.0, "rate": 0.07, "dividend": 0.0, "vol": 0.12},
        "option": _american("put", 2.0, strike=108.0),
        "value": 8.0816,
        "goal": 0.06,
    },
    "American knock-out": {
        "model": {"spot": 100, "rate": 0.05, "vol": 0.25},
        "option": _american("put", 1, strike=100, monitoring=52, knock_out={"below": 80}),
        "value": 7.962,
        "goal": 0.15,
    },
    "American Heston put": {
        "model": {
            "kind": "heston",
            "spot": 100.0,
            "rate": 0.075,
            "dividend": 0.001,
            "v0": 0.1454,
            "kappa": 0.7,
            "theta": 0.0505,
            "vol_of_vol": 0.51,
            "rho": -0.32,
        },
        "option": _american("put", 960 / 365, strike=128.0),
        "value": 30.056,
        "goal": 0.3,
    },
    "American capped call": {
        "model": {"spot": 100.0, "rate": 0.051, "dividend": 0.006, "vol": 0.28},
        "option": _american({"function": "capped", "sign": 1, "strike": 128, "cap": 39}, 2.7),
        "value": 10.7836,
        "goal": 0.3,
    },
    "American digital": {
        "model": {"spot": 100.0, "rate": 0.017, "dividend": 0.0, "vol": 0.47},
        "option": _american({"function": "digital", "sign": 1, "strike": 115, "cash": 10}, 3.0),
        "value": 8.0296,
        "goal": 0.3,
    },
    "knock-out put with Greeks": {
        "model": {"spot": 100.0, "rate": 0.02, "dividend": 0.0, "vol": 0.15},
        "option": {
            "payoff": "put",
            "strike": 119.0,
            "maturity": 2.87,
            "dates": [0.705, 1.058, 1.352, 1.717, 1.86, 2.077, 2.419, 2.474, 2.659, 2.87],
            "knock_out": {"below": 93.9},
            "monitoring": 100,
        },
        "greeks": True,
        "value": 5.9159,
        "goal": 0.3,
    },
    "worst-of call": {
        "model": {
            "spot": [100, 100, 100, 100],
            "rate": 0.04,
            "dividend": [0.025, 0.037, 0.037, 0.013],
            "vol": [0.45, 0.21, 0.4, 0.2],
            "correlation": _correlation(0.178, 0.479, 0.424, 0.054, 0.389, 0.569),
        },
        "option": {"payoff": "min-call", "strike": 100, "maturity": 2.0, "dates": 24},
        "goal": 1,
    },
    "best-of put": {
        "model": {
            "spot": [100, 100, 100, 100],
            "rate": 0.04,
            "dividend": [0.018, 0.002, 0.0, 0.008],
            "vol": [0.25, 0.43, 0.42, 0.29],
            "correlation": _correlation(0.392, 0.42, 0.297, 0.457, 0.402, 0.401),
        },
        "option": {"payoff": "max-put", "strike": 100, "maturity": 2.0, "dates": 24},
        "goal": 0.25,
    },
    "best-of put on 5, weekly": {
        "model": {
            "spot": [100, 107, 104, 106, 99],
            "rate": 0.059,
            "dividend": [0.047, 0.05, 0.021, 0.01, 0.036],
            "vol": [0.3, 0.43, 0.21, 0.26, 0.43],
            "correlation": _correlation(0.388, 0.434, 0.272, 0.374, 0.429, 0.306, 0.333, 0.294, 0.431, 0.184),
        },
        "option": {"payoff": "max-put", "strike": 104, "maturity": 1.0, "dates": 52},
        "goal": 1,
    },
    "American max-call on 10": {
        "model": {
            "spot": [105, 107, 95, 94, 96, 102, 99, 106, 100, 98],
            "rate": 0.053,
            "dividend": [0.032, 0.029, 0.046, 0.038, 0.025, 0.046, 0.004, 0.009, 0.012, 0.006],
            "vol": [0.21, 0.18, 0.43, 0.28, 0.41, 0.27, 0.25, 0.26, 0.29, 0.37],
            "correlation": _correlation(
                0.378,
                0.462,
                0.491,
                0.494,
                0.527,
                0.588,
                0.649,
                0.539,
                0.408,
                0.349,
                0.246,
                0.327,
                0.273,
                0.377,
                0.369,
                0.349,
                0.304,
                0.245,
                0.566,
                0.296,
                0.622,
                0.498,
                0.584,
                0.604,
                0.3,
                0.383,
                0.367,
                0.444,
                0.334,
                0.22,
                0.341,
                0.558,
                0.501,
                0.52,
                0.491,
                0.414,
                0.483,
                0.377,
                0.263,
                0.588,
                0.589,
                0.541,
                0.541,
                0.437,
                0.507,
            ),
        },
        "option": _american("max-call", 0.83, strike=99),
        "goal": 0.4,
    },
}
