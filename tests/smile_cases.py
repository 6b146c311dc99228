"""Made-up surfaces, and values under a local vol by the grid of `references`."""

import numpy as np
from scipy import optimize

from gpu_pricer.common import checks
from gpu_pricer.files import descriptions

from . import references
from .oracles import black_scholes

TIMES = (1 / 12, 0.25, 0.5, 1, 2, 3)
STRIKES = tuple(range(50, 151, 10))
SMALL = {"times": [0.5, 1], "strikes": [90, 100, 110], "implied": [[0.24, 0.2, 0.18], [0.23, 0.2, 0.185]]}


def ssvi(vol=0.2, rho=-0.6, steepness=0.9, times=TIMES, strikes=STRIKES, spot=100.0, carry=0.0, long_run=None):
    """The arguments of a surface of Gatheral and Jacquier (2014), which is free of arbitrage."""
    years = np.array(times, float)[:, None]
    long_run = long_run or vol
    total = long_run**2 * years + (vol**2 - long_run**2) * -np.expm1(-years)
    scaled = (np.log(np.divide(strikes, spot)) - carry * years) * steepness / np.sqrt(total * (1 + total))
    variance = total / 2 * (1 + rho * scaled + np.sqrt((scaled + rho) ** 2 + 1 - rho**2))
    return {"times": list(times), "strikes": list(strikes), "implied": np.sqrt(variance / years).tolist()}


def black(sign, forward, strike, vol, years, discount=1.0):
    return discount * black_scholes(sign, forward, strike, 0, 0, vol, years)


def implied(price, sign, forward, strike, years, discount=1.0):
    return optimize.brentq(lambda vol: black(sign, forward, strike, vol, years, discount) - price, 1e-3, 5, xtol=1e-10)


def chain(surface, spot, rate, dividend, tick=None):
    """The same quotes as prices."""
    prices = {}
    for name, sign in (("calls", 1), ("puts", -1)):
        rows = [
            black_scholes(sign, spot, np.array(surface["strikes"]), rate, dividend, np.array(vols), years)
            for years, vols in zip(surface["times"], surface["implied"], strict=True)
        ]
        prices[name] = np.round(np.array(rows) / tick) * tick if tick else np.array(rows)
    return {"times": surface["times"], "strikes": surface["strikes"], **prices}


def for_the_grid(market, model):
    """A market of one asset, in which the grid takes the local vol of a fitted model."""
    typical = 1.6 * float(model.vols_at_the_money(1)[0])
    return market | {"vol": typical, "local_vol": model.local_vol, "breaks": model.pillars.tolist()}


def surface_of(market, times, strikes):
    """That a market with a known local vol, and with no cash dividends, gives."""
    rows = []
    for years in times:
        forward = market["spot"] * np.exp((market["rate"] - market.get("dividend", 0)) * years)
        signs = np.where(np.array(strikes) < forward, -1, 1)
        prices = references.europeans(market, years, strikes, signs)
        discount = np.exp(-market["rate"] * years)
        rows.append(
            [
                implied(price, sign, forward, strike, years, discount) if price > 1e-3 else None
                for price, sign, strike in zip(prices, signs, strikes, strict=True)
            ]
        )
    return {"times": list(times), "strikes": list(strikes), "implied": rows}


def with_vols_moved(contract, change):
    """By a number, or by a column with one for each expiry."""
    surface = contract["model"]["vol"]
    moved = surface | {"implied": (np.array(surface["implied"], float) + change).tolist()}
    return contract | {"model": contract["model"] | {"vol": moved}}


def true_values(contract, greeks=False):
    """Of a contract on one asset under kind = "local-vol". Vega and rho fit each moved market from the start."""

    def solved(each, greeks=False):
        with checks.without_doubts():
            model = descriptions.build_model(each["model"])
        return references.reference(each | {"model": for_the_grid(each["model"], model)}, greeks)

    found = solved(contract, greeks)
    if greeks:
        rate = contract["model"]["rate"]
        moved = {
            "vega": (0.004, lambda by: with_vols_moved(contract, by)),
            "rho": (0.002, lambda by: contract | {"model": contract["model"] | {"rate": rate + by}}),
        }
        for name, (by, move) in moved.items():
            up, down = solved(move(by)), solved(move(-by))
            found[name] = (up["price"] - down["price"]) / (2 * by)
            found[f"{name}_error"] = abs(up["price_error"] - down["price_error"]) / (2 * by) + 1e-3 * abs(found[name])
    return found
