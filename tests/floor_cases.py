"""Whole runs that try how long Python keeps a GPU waiting."""

import tempfile
from pathlib import Path

import numpy as np

import gpu_pricer as gp

from .term_sheets import PHOENIX, PHOENIX_MARKET

FIVE = gp.BlackScholes(spot=[100] * 5, rate=0.05, dividend=0.1, vol=0.2)


def _price(option, model, backend, **settings):
    return gp.price(option, model, seed=1, backend=backend, **settings).price


def note(backend, monitoring=252, **settings):
    dividends = [gp.Dividend(0.5, fraction=0.05)]
    shares = gp.BlackScholes(spot=[100] * 5, rate=0, vol=0.2, correlation=0.6, discrete_dividends=dividends)
    contract = gp.Note(maturity=1, dates=12, coupon="7%", barrier="70%", monitoring=monitoring, callable=True)
    return _price(contract, shares, backend, **settings)


def asian(backend, monitoring=52, **settings):
    option = gp.Bermudan(gp.AsianCall(100), maturity=1, dates=12, monitoring=monitoring)
    return _price(option, gp.BlackScholes(spot=100, rate=0.05, vol=0.3), backend, **settings)


def function(backend):
    return _price(gp.Bermudan(lambda prices: np.sort(prices, axis=1)[:, -2] - 100, 3, 9), FIVE, backend)


def american(backend):
    return _price(gp.American(gp.Put(100), 1), gp.BlackScholes(spot=100, rate=0.05, vol=0.25), backend, greeks=True)


def max_call(backend):
    return _price(gp.Bermudan(gp.MaxCall(100), 3, 9), FIVE, backend, eps=0.01)


def mesh(backend):
    return _price(*gp.example("paper"), backend, eps=0.025, method="mesh", schedule="paper")


def sweep(backend):
    with tempfile.TemporaryDirectory() as folder:
        settings = {"eps": [0.1, 0.05], "reps": 10, "seed": 1, "backend": backend, "progress": False}
        report = gp.sweep(*gp.example("paper"), out=Path(folder, "store"), **settings)
    return sum(row.mean for row in report.rows)


def phoenix(backend):
    return _price(PHOENIX["script"], PHOENIX_MARKET, backend, eps=0.003)
