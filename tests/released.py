"""What the files in data/released/ hold. Commit 4a9e19b wrote them, and the values that it gave for each."""

import numpy as np

import gpu_pricer as gp

IRREGULAR = [[1, 0.6, -0.1], [0.6, 1, 0.3], [-0.1, 0.3, 1]]


def market(assets, correlation=0.0):
    spot, vol = np.linspace(95, 105, assets), np.linspace(0.2, 0.35, assets)
    return gp.BlackScholes(spot=spot, vol=vol, rate=0.05, dividend=vol / 4, correlation=correlation)


def second_best(prices):
    return np.sort(prices, axis=1)[:, -2] - 95


def basis(prices):
    return np.concatenate([prices**0, prices / 100, (prices / 100) ** 2], axis=1)


def drift(t, x):
    return 0.05 * x


def diffusion(t, x):
    return 2.5 * np.sqrt(np.abs(x))


HESTON = gp.Heston(spot=100, rate=0.05, v0=0.04, kappa=1.5, theta=0.06, vol_of_vol=0.5, rho=-0.6, steps=6)
OWN_MODEL = gp.Diffusion(spot=100, rate=0.05, drift=drift, diffusion=diffusion, steps=6)
CONTRACTS = {
    "put": (gp.Put(100), market(1)),
    "max-call": (gp.MaxCall(100), market(3)),
    "min-put-common": (gp.MinPut(100), gp.BlackScholes(spot=[100, 104, 97], vol=0.25, rate=0.05, correlation=0.4)),
    "max-put-irregular": (gp.MaxPut(120), market(3, IRREGULAR)),
    "min-call-pair": (gp.MinCall(90), market(2, -0.4)),
    "max-call-singular": (gp.MaxCall(100), market(3, -0.5)),
    "basket": (gp.BasketPut(105, [0.5, 0.3, 0.2]), market(3, IRREGULAR)),
    "spread": (gp.SpreadCall(-8), market(2, 0.3)),
    "geometric": (gp.GeometricCall(95), market(3, 0.2)),
    "heston": (gp.Put(100), HESTON),
    "own-payoff": (second_best, market(3, 0.2)),
    "own-payoff-wide": (second_best, market(6)),
    "own-model": (gp.Put(100), OWN_MODEL),
}
METHODS = {
    "regression": (gp.Regression(), list(CONTRACTS)),
    "per-asset": (gp.Regression(per_asset=True), ["max-put-irregular", "basket", "own-payoff-wide"]),
    "own-basis": (gp.Regression(basis=basis), ["max-call", "own-model"]),
    "degree-4": (gp.Regression(degree=4), ["put", "max-call"]),
    "rho-value": (gp.Regression(rho=0.3, target="value"), ["max-call"]),
    "plain-regression": (gp.Regression(inner_control=False), ["max-call", "heston"]),
    "mesh": (gp.Mesh(), ["put", "max-call", "max-put-irregular", "max-call-singular", "basket", "own-payoff"]),
    "plain-mesh": (gp.Mesh(inner_control=False), ["max-call"]),
    "boxcar": (gp.LocalRegression(), ["max-call", "max-put-irregular", "heston", "own-model"]),
    "plain-boxcar": (gp.LocalRegression(inner_control=False, bandwidth=30), ["spread"]),
    "smooth": (gp.LocalRegression(kernel="smooth"), ["geometric"]),
    "smooth-lines": (gp.LocalRegression(degree=1, kernel="smooth"), ["spread"]),
    "parabolas": (gp.LocalRegression(degree=2), ["put"]),
}
POLICIES = {f"{kind}.{contract}": (method, contract) for kind, (method, names) in METHODS.items() for contract in names}
SWEEPS = {
    "adaptive": ("max-call", {"eps": [0.2, 0.1], "reference": 18.2}),
    "heston": ("heston", {"eps": 0.1, "method": gp.Regression(degree=3)}),
    "own-functions": ("own-payoff", {"eps": 1.5, "method": ["mesh", "local"], "schedule": "paper"}),
}


def contract(name):
    payoff, model = CONTRACTS[name]
    return gp.Bermudan(payoff, dates=[0, 0.25, 0.6, 1]), model


def functions(name):
    """What `load_policy` asks for again."""
    method, (option, model) = POLICIES[name][0], contract(POLICIES[name][1])
    given = {"payoff": option.payoff, "basis": getattr(method, "basis", None)}
    given |= {field: getattr(model, field, None) for field in ("drift", "diffusion")}
    return {field: function for field, function in given.items() if hasattr(function, "__name__")}
