"""Contracts written in several ways, and plain simulations of them that share no code with the package."""

import numpy as np
from scipy import stats

import gpu_pricer as gp

from .contracts import market
from .oracles import covariance

PHOENIX_MARKET = market([100, 100, 100], [0.2, 0.25, 0.3], 0.03, [0.01, 0.02, 0.03], 0.5)
PHOENIX_VALUE, PHOENIX_ERROR = 92.182, 0.004  # by long runs of DAL and ORE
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
