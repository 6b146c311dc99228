"""Laws that any price obeys, on seeded random contracts."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.contracts.payoffs import PAYOFFS

from .contracts import market

SETTINGS = {"train": 10_000, "paths": 2**14, "sampling": "sobol", "seed": 1}
POLICY_BIAS = 0.003  # as a share of the price


@pytest.fixture(params=range(24))
def contract(request):
    random = np.random.default_rng(request.param)
    kind = list(PAYOFFS.values())[request.param % len(PAYOFFS)]
    assets = kind.assets or int(random.integers(2, 7))
    rows = random.normal(size=(assets, assets + 2))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    spot, vol, dividend = random.uniform([85, 0.1, 0], [115, 0.45, 0.1], (assets, 3)).T
    model = market(spot, vol, random.uniform(-0.01, 0.08), dividend, rows @ rows.T if request.param >= 12 else 0)
    strike = random.uniform(-5, 5) + {"spread": 0, "max": 115, "min": 85}.get(kind.name.split("-")[0], 100)
    return gp.Bermudan(kind(strike), dates=np.cumsum(random.uniform(0.05, 0.4, random.integers(2, 7)))), model


def tolerance(*results):
    return 4 * np.hypot(*(result.std_error for result in results)) + POLICY_BIAS * results[0].price


def test_price_scales_with_spot_and_strike(contract):
    option, model = contract
    scaled = (
        replace(option, payoff=replace(option.payoff, strike=option.payoff.strike * 37.3)),
        replace(model, spot=np.array(model.spot) * 37.3),
    )
    assert gp.price(*scaled, **SETTINGS).price == pytest.approx(
        37.3 * gp.price(option, model, **SETTINGS).price, rel=1e-5
    )


def test_the_order_of_the_assets_does_not_matter(contract):
    option, model = contract
    if "spread" in option.payoff.name:  # reversed, a spread call is a put with the opposite strike
        option = replace(
            option, payoff=(gp.SpreadPut if option.payoff.sign > 0 else gp.SpreadCall)(-option.payoff.strike)
        )
    turned = market(
        model.spot[::-1], model.vol[::-1], model.rate, model.dividend[::-1], np.flip(model.correlation).tolist()
    )
    first, second = gp.price(*contract, **SETTINGS), gp.price(option, turned, **SETTINGS)
    assert abs(first.price - second.price) < tolerance(first, second)


def test_a_better_strike_is_worth_more_but_not_more_than_the_difference(contract):
    option, model = contract
    better = replace(option, payoff=replace(option.payoff, strike=option.payoff.strike - 3 * option.payoff.sign))
    first, second = gp.price(option, model, **SETTINGS), gp.price(better, model, **SETTINGS)
    assert 0 < second.price - first.price < 3 * max(1, np.exp(-model.rate * option.maturity)) + tolerance(first, second)


def test_no_price_is_below_the_european_value(contract):
    option, model = contract
    european = gp.price(gp.Bermudan(option.payoff, dates=[option.maturity]), model, **SETTINGS)
    bermudan = gp.price(option, model, **SETTINGS)
    assert bermudan.price > european.price - 4 * np.hypot(bermudan.std_error, european.std_error)
