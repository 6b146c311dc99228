"""Contracts written in several ways, and plain simulations of them that share no code with the package."""

import re
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import gpu_pricer as gp

from .contracts import market
from .helpers import ROOT
from .oracles import covariance

PHOENIX_MARKET = market([100, 100, 100], [0.2, 0.25, 0.3], 0.03, [0.01, 0.02, 0.03], 0.5)
PHOENIX_VALUE, PHOENIX_ERROR = 92.182, 0.004  # DAL gives 92.185, and ORE 92.180
PHOENIX_DELTA, PHOENIX_VEGA = 0.277, -50.9  # of the third asset
DATES = [91 * quarter / 365 for quarter in range(1, 13)]
TRIGGERS = [9, *(level / 100 for level in range(100, 89, -1))]  # it is not called on the first date

OBSERVATION = """
worst = min(S / fixings)
owed += coupon
if worst >= 0.7:
    pay(owed)
    owed = 0
if worst >= trigger:
    pay(100)
    stop()
"""


def _worst(prices):
    return prices.min(axis=1) / 100


def _trigger(t):
    return TRIGGERS[round(t * 365 / 91) - 1]


def _coupons(t, prices, memory):
    """What is owed after this date, and what is paid on it."""
    due, is_earned = memory[:, 0] + 2, _worst(prices) >= 0.7
    return [np.where(is_earned, 0, due), np.where(is_earned, due, 0)]


PHOENIX = {
    "note": gp.Note(
        dates=DATES,
        coupon=0.02 * 365 / 91,
        coupon_barrier="70%",
        memory=True,
        autocall=TRIGGERS[1:],
        first_call=DATES[1],
        barrier="60%",
        monitoring="maturity",
    ),
    "script": gp.Script(
        parameters={"coupon": 2, "fixings": [100, 100, 100]},
        state={"owed": 0},
        events=[
            {"dates": DATES, "values": {"trigger": TRIGGERS}, "do": OBSERVATION},
            {"dates": DATES[-1:], "do": "worst = min(S / fixings)\npay(100 * worst if worst < 0.6 else 100)"},
        ],
    ),
    "functions": gp.PathDependent(
        dates=DATES,
        memory=[0, 0],
        update=_coupons,
        cash_flow=lambda t, s, m: m[:, 1] + 100 * (_worst(s) >= _trigger(t)),
        ends=lambda t, s, m: _worst(s) >= _trigger(t),
        payoff=lambda t, s, m: np.where(_worst(s) < 0.6, 100 * _worst(s), 100),
        exercised_by="nobody",
    ),
}


def simulated(model, times, paths, seed=0):
    """(times, paths, assets) prices under a flat Black-Scholes model."""
    dice, steps = np.random.default_rng(seed), np.diff(times, prepend=0)[:, None, None]
    drift = model.rate - np.array(model.dividend) - np.array(model.vol) ** 2 / 2
    shocks = dice.standard_normal((len(times), paths, len(model.spot))) @ np.linalg.cholesky(covariance(model)).T
    return model.spot * np.exp(np.cumsum(drift * steps + np.sqrt(steps) * shocks, axis=0))


def mean_and_error(values):
    return float(np.mean(values)), float(stats.sem(values))


def soft_call_value(model, coupon, level, run, days, points=2001):
    """A note on one asset that repays min(100, price), and that its issuer may call for 100 on any of its days once
    `run` of them in a row have closed above the level. The coupon is for each day. By induction on a grid.
    """
    (spot,), (vol,), dt = model.spot, model.vol, 1 / 252
    step = 12 * vol * (days * dt) ** 0.5 / points
    x = np.log(level) + (np.arange(points) - points // 2 + round(np.log(spot / level) / step) + 0.5) * step
    reach = int(8 * vol * dt**0.5 / step)
    drift = (model.rate - model.dividend[0] - vol**2 / 2) * dt
    kernel = stats.norm.pdf(np.arange(reach, -reach - 1, -1) * step, drift, vol * dt**0.5)
    kernel *= np.exp(-model.rate * dt) / kernel.sum()
    values = np.tile(np.minimum(np.exp(x), 100), (run + 1, 1))  # by the length of the run, once a day's events are over
    for _ in range(days):
        values[run] = np.minimum(values[run], 100)
        before = coupon + np.where(x > np.log(level), values[np.minimum(np.arange(run + 1) + 1, run)], values[0])
        values = np.array([np.convolve(np.pad(row, reach, "edge"), kernel, "valid") for row in before])
    return float(np.interp(np.log(spot), x, values[0]))


def cliquet_value(contract, model, paths=400_000):
    prices = simulated(model, np.arange(1, 13) / 12, paths)[..., 0]
    returns = np.clip(prices / np.vstack([np.full(paths, 100), prices[:-1]]) - 1, -0.02, 0.03)
    return mean_and_error(np.exp(-0.03) * 100 * np.maximum(returns.sum(axis=0), 0))


def range_value(contract, model):
    """Each day's chance of being in the range is a difference of two normal laws."""
    days, quarters = (np.array(event.dates.dates("2027-01-04"), "datetime64[D]") for event in contract.events[:2])
    times, paid = ((each - np.datetime64("2027-01-04")).astype(float) / 365 for each in (days, quarters))
    below = [stats.norm.cdf((np.log(level / 100) - (0.03 - 0.02) * times) / (0.2 * times**0.5)) for level in (90, 110)]
    inside, period = below[1] - below[0], np.searchsorted(quarters, days)
    coupons = sum(2 * inside[period == each].mean() * np.exp(-0.03 * time) for each, time in enumerate(paid))
    return coupons + 100 * np.exp(-0.03 * paid[-1]), 0.0


# For each script of the manual: its value, and that value's standard error.
SCRIPT_VALUES = {
    "cliquet": cliquet_value,
    "range": range_value,
    "soft-call": lambda contract, model: (soft_call_value(model, 0.06, 105, 20, 126), 0.0),
}


def from_the_manual(name):
    text = re.search(rf"(?s)# {name}\.toml\n.*?(?=```)", (ROOT / "docs" / "scripts.md").read_text())[0]
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "script.toml").write_text(text)
        return gp.load_contract(path)
