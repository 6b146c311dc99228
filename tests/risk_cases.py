"""Varied contracts with moves of their markets and terms, whose true changes grids or plain simulations give."""

import json
from functools import cache

import numpy as np

from .drawn_values import true_values
from .oracles import covariance
from .term_sheets import DATES, PHOENIX_MARKET, TRIGGERS

ONE = {"spot": 100.0, "rate": 0.04, "dividend": 0.01, "vol": 0.25}
TWO = {"spot": [100.0, 95.0], "rate": 0.04, "dividend": [0.05, 0.02], "vol": [0.2, 0.3], "correlation": 0.0}
FIVE = {"spot": [100.0] * 5, "rate": 0.05, "dividend": [0.0] * 5, "vol": [0.2, 0.25, 0.3, 0.3, 0.4], "correlation": 0.4}
HESTON = {"kind": "heston", "spot": 100.0, "rate": 0.04, "v0": 0.04, "kappa": 1.2, "theta": 0.05}
HESTON |= {"vol_of_vol": 0.4, "rho": -0.6, "dividend": 0.0}
NOTE = {"maturity": 2, "dates": 8, "coupon": 0.08, "barrier": 0.7}
PUT = {"payoff": "put", "strike": 105.0, "maturity": 1.0, "dates": 12}
GEOMETRIC = {"payoff": "geometric-put", "strike": 100.0, "weights": [0.2] * 5, "maturity": 1.0, "dates": 6}
CASES = {
    "Bermudan put": {"model": ONE, "option": PUT},
    "American put": {"model": ONE, "option": PUT | {"dates": "american"}},
    "knock-out put": {"model": ONE, "option": PUT | {"knock_out": {"below": 75.0}, "monitoring": 48}},
    "put under Heston": {"model": HESTON, "option": PUT | {"dates": 6}},
    "autocall": {"model": ONE, "note": NOTE | {"fixings": [100.0], "autocall": 1.0, "monitoring": 104}},
    "callable note": {"model": ONE, "note": NOTE | {"fixings": [100.0], "callable": True}},
    "callable note on 2": {
        "model": TWO | {"correlation": 0.5},
        "note": NOTE | {"fixings": [100.0, 95.0], "callable": True, "coupon": 0.11},
    },
    "max-call on 2": {"model": TWO, "option": {"payoff": "max-call", "strike": 100.0, "maturity": 2.0, "dates": 8}},
    "geometric put on 5": {"model": FIVE, "option": GEOMETRIC},
}
MOVES = ("spots +2%", "spots -15%", "vols +1", "correlation +1", "a shorter life")


def changed(contract, section, key, function):
    value = np.asarray(function(np.array(contract[section][key]))).tolist()
    return contract | {section: contract[section] | {key: value}}


def terms_section(contract):
    return "note" if "note" in contract else "option"


def moved(contract):
    """By the names of those of the MOVES that it can make."""
    found = {
        "spots +2%": changed(contract, "model", "spot", lambda spot: 1.02 * spot),
        "spots -15%": changed(contract, "model", "spot", lambda spot: 0.85 * spot),
    }
    if "vol" in contract["model"] and contract["model"].get("kind") != "local-vol":
        found["vols +1"] = changed(contract, "model", "vol", lambda vol: vol + 0.01)
    if isinstance(contract["model"].get("correlation"), float):
        found["correlation +1"] = changed(contract, "model", "correlation", lambda each: each + 0.01)
    terms = contract[terms_section(contract)]
    if not isinstance(terms["dates"], list):
        found["a shorter life"] = changed(contract, terms_section(contract), "maturity", lambda life: 0.75 * life)
    return found


def with_another_term(contract):
    """The name of a term to solve for, another value of it, and the contract that has that value."""
    section, name = ("note", "coupon") if "note" in contract else ("option", "strike")
    other = changed(contract, section, name, lambda value: value * (1.3 if name == "coupon" else 0.96))
    return name, other[section][name], other


@cache
def _true_price(text):
    return true_values(json.loads(text), False)["price"]


def true_price(contract):
    return _true_price(json.dumps(contract))


def true_correlation_slope(contract, step=0.02):
    up, down = (changed(contract, "model", "correlation", lambda each, by=by: each + by) for by in (step, -step))
    return (true_price(up) - true_price(down)) / (2 * step)


def phoenix_values(normals, model=PHOENIX_MARKET, coupon=2.0, barrier=0.6):
    """Of each path, from (dates, paths, assets) normals. The fixings are 100."""
    values, vectors = np.linalg.eigh(covariance(model))
    root = (vectors * np.sqrt(values)) @ vectors.T
    drift = model.rate - np.array(model.dividend) - np.array(model.vol) ** 2 / 2
    logs = np.log(np.array(model.spot) / 100)
    total, owed, runs = np.zeros(normals.shape[1]), 0.0, True
    for time, years, trigger, own in zip(DATES, np.diff(DATES, prepend=0), TRIGGERS, normals, strict=True):
        logs = logs + drift * years + np.sqrt(years) * own @ root
        worst = np.exp(logs.min(axis=1))
        owed = owed + coupon
        total += runs * np.exp(-model.rate * time) * (owed * (worst >= 0.7) + 100 * (worst >= trigger))
        owed = owed * (worst < 0.7)
        runs = runs & (worst < trigger)
    return total + runs * np.exp(-model.rate * DATES[-1]) * np.where(worst < barrier, 100 * worst, 100)


def phoenix_changes(others, batches, paths=2**16):
    """The mean and the standard error of the Phoenix's price, and then of its change under each dict of arguments."""
    dice, means = np.random.default_rng(0), []
    for _ in range(batches):
        normals = dice.standard_normal((len(DATES), paths, 3))
        base = phoenix_values(normals).mean()
        means.append([base, *(phoenix_values(normals, **each).mean() - base for each in others)])
    return np.mean(means, axis=0), np.std(means, axis=0, ddof=1) / np.sqrt(batches)
