"""Values of drawn contracts by methods that share nothing with the package's Monte Carlo."""

import math

import numpy as np
from scipy import integrate, special, stats

from gpu_pricer.pricing.by_the_grid import grid_is_fastest

from . import census, references, smile_cases
from .drawn_contracts import build, with_a_plain_function

SCRAMBLINGS, POINTS = 8, 2**17
MOST_GRID_WORK = 2e8
UNDERLYINGS = {
    "max": lambda prices: prices.max(axis=1),
    "min": lambda prices: prices.min(axis=1),
    "basket": lambda prices: prices.mean(axis=1),
    "spread": lambda prices: prices[:, 0] - prices[:, 1],
}


def true_values(contract, greeks=False):
    """As `references.reference` gives them. Empty where no such method applies."""
    model, option = contract["model"], contract.get("option", {})
    assets, payoff = np.size(model["spot"]), str(option.get("payoff"))
    is_european = isinstance(option.get("dates"), list) and len(option["dates"]) == 1
    if model.get("kind") == "local-vol":
        return smile_cases.true_values(contract, greeks) if assets == 1 else {}
    if "weights" in option:
        return references.reference(with_a_plain_function(contract), greeks)
    if option.get("monitoring") == "continuous":
        return _by_reflection(model, option) if is_european else {}
    if any(word in payoff for word in ("asian", "average", "fixed-strike")):
        return _simulated_asian(model, option) if is_european and assets == 1 and payoff.startswith("asian") else {}
    if assets == 1:
        return references.reference(contract, greeks)
    if "v0" in model:
        return {}
    if assets == 2 and _suits_the_grid(*build(contract)):
        return _by_the_grid(contract, greeks)
    return _simulated_european(model, option) if is_european else {}


def _suits_the_grid(option, model):
    return grid_is_fastest(option.terms(model), model)


def _by_the_grid(contract, greeks):
    """Its error says so if it is too large to judge by."""
    rough = census.priced(contract, method="grid", max_cost=MOST_GRID_WORK)
    result = census.priced(contract, method="grid", eps=rough.eps / 5, greeks=greeks, max_cost=MOST_GRID_WORK)
    found = {"price": result.price, "price_error": result.std_error / 2}
    for name in references.GREEKS if greeks else ():
        found |= {name: result.greeks[name], f"{name}_error": result.greeks[f"{name}_std_error"]}
    return found


def _pays(option, underlying):
    return np.maximum((1 if option["payoff"].endswith("call") else -1) * (underlying - option["strike"]), 0)


def _by_reflection(model, option):
    """The final log-price's density, times the chance that a Brownian bridge to it touches the barrier."""
    ((_, level),) = (option.get("knock_out") or option["knock_in"]).items()
    life, barrier = option["maturity"], math.log(level / model["spot"])
    mean, variance = (model["rate"] - model["dividend"] - model["vol"] ** 2 / 2) * life, model["vol"] ** 2 * life

    def integrand(x):
        touches = math.exp(min(-2 * barrier * (barrier - x) / variance, 0))
        density = math.exp(-((x - mean) ** 2) / (2 * variance)) / math.sqrt(2 * math.pi * variance)
        return density * _pays(option, model["spot"] * math.exp(x)) * (touches if "knock_in" in option else 1 - touches)

    reach, kinks = 10 * math.sqrt(variance), [barrier, math.log(option["strike"] / model["spot"])]
    value, error = integrate.quad(integrand, mean - reach, mean + reach, points=kinks)
    return {"price": value * math.exp(-model["rate"] * life), "price_error": error}


def _simulated(model, option, means, covariance, underlying):
    """By SciPy's Sobol points, on the principal components of log-prices with these means."""
    variances, directions = np.linalg.eigh(covariance)
    loadings = (directions * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
    values = []
    for seed in range(SCRAMBLINGS):
        normals = special.ndtri(stats.qmc.Sobol(len(means), seed=seed).random(POINTS).clip(1e-12, 1 - 1e-12))
        values.append(_pays(option, underlying(np.exp(means + normals @ loadings.T))).mean())
    discount = math.exp(-model["rate"] * option["maturity"])
    return {"price": discount * float(np.mean(values)), "price_error": discount * float(stats.sem(values))}


def _simulated_european(model, option):
    vols, life = np.array(model["vol"]), option["maturity"]
    correlation = np.where(np.eye(len(vols)), 1, model["correlation"])
    means = np.log(model["spot"]) + (model["rate"] - np.array(model["dividend"]) - vols**2 / 2) * life
    underlying = UNDERLYINGS[option["payoff"].split("-")[0]]
    return _simulated(model, option, means, correlation * np.outer(vols, vols) * life, underlying)


def _simulated_asian(model, option):
    times = option["maturity"] * np.arange(1, option["monitoring"] + 1) / option["monitoring"]
    means = math.log(model["spot"]) + (model["rate"] - model["dividend"] - model["vol"] ** 2 / 2) * times
    return _simulated(model, option, means, model["vol"] ** 2 * np.minimum.outer(times, times), UNDERLYINGS["basket"])
