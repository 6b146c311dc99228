"""Assets of another currency, on every model. Statistical checks allow 4 standard errors."""

import numpy as np
import pytest

import gpu_pricer as gp

from . import oracles, references
from .helpers import assert_near

QUANTO = {"rate": 0.01, "fx_vol": 0.2, "correlation": -0.6}
MARKET = {"spot": 100, "rate": 0.05, "quanto": [QUANTO]}
CALL = gp.European(gp.Call(100), 2)
STEADY = {"v0": 0.09, "kappa": 1, "theta": 0.09, "vol_of_vol": 0, "rho": 0}
MODELS = {
    "black-scholes": gp.BlackScholes(**MARKET, dividend=0.02, vol=0.3),
    "local vol": gp.LocalVol(**MARKET, dividend=0.02, vol=gp.Surface([2], [70, 100, 140], [0.3] * 3)),
    "heston": gp.Heston(**MARKET, dividend=0.02, **STEADY),
    "diffusion": gp.Diffusion(**MARKET, drift=lambda t, x: -0.01 * x, diffusion=lambda t, x: 0.3 * x),
}


def value(vol=0.3, rate=0.05, sign=1):
    carry = 0.01 - 0.02 + 0.6 * 0.2 * vol
    return oracles.black_scholes(sign, 100, 100, rate, rate - carry, vol, 2)


@pytest.mark.parametrize("name", MODELS)
def test_a_european(name):
    assert_near(gp.price(CALL, MODELS[name], eps=0.05, seed=1), value())


@pytest.mark.parametrize(
    ("name", "method"), [("black-scholes", "auto"), ("black-scholes", "grid"), ("local vol", "auto")]
)
def test_vega_includes_the_move_of_the_drift_and_rho_leaves_the_growth(name, method):
    greeks = gp.price(CALL, MODELS[name], method=method, eps=0.05, greeks=True, seed=1).greeks
    vega = (value(0.3001) - value(0.2999)) / 0.0002
    assert abs(greeks.vega[0] - vega) < 4 * greeks.vega_std_error[0] < 0.1 * vega
    assert abs(greeks.rho + 2 * value()) < 4 * greeks.rho_std_error < 0.2 * value()


def test_pathwise_vegas_on_many_assets_include_it():
    """The geometric mean is log-normal, and only the first asset is foreign."""

    def model(vols):
        return gp.BlackScholes(spot=[100] * 4, rate=0.05, vol=vols, quanto=gp.Quanto(0, **QUANTO))

    option, vols = gp.European(gp.GeometricCall(100), 2), np.array([0.3, 0.2, 0.2, 0.25])
    greeks = gp.price(option, model(vols), greeks=True, seed=1).greeks
    for asset, own in enumerate(1e-4 * np.eye(4)):
        vega = (gp.european(option, model(vols + own)) - gp.european(option, model(vols - own))) / 2e-4
        assert abs(greeks.vega[asset] - vega) < 4 * greeks.vega_std_error[asset] < 3


def test_curves_are_the_same_as_a_yield():
    vol, foreign = gp.Curve([0.5, 2], forward=[0.4, 0.2]), gp.Curve([1, 2], forward=[0.0, 0.03])
    model = gp.BlackScholes(spot=100, rate=0.05, vol=vol, quanto=gp.Quanto(**QUANTO | {"rate": foreign}))
    yields = gp.Curve([0.5, 1, 2], forward=[0.05 - 0.048, 0.05 - 0.024, 0.02 - 0.024])
    assert gp.european(CALL, model) == pytest.approx(gp.european(CALL, model.changed(quanto=(), dividend=yields)))


def test_an_american_call_is_exercised_early_if_the_drift_says_so():
    market = {"spot": 100, "rate": 0.05, "quanto": [{"rate": 0.05, "fx_vol": 0.3, "correlation": 0.9}]}
    terms = {"payoff": "call", "strike": 100, "maturity": 1, "dates": 12}
    truth = references.reference({"model": market | {"vol": 0.3}, "option": terms})["price"]
    for model in (gp.LocalVol(**market, vol=0.3), gp.Heston(**market, **STEADY)):
        assert_near(gp.price(gp.Bermudan(gp.Call(100), 1, 12), model, eps=0.03, seed=1), truth)


@pytest.mark.integration
def test_heston_against_a_change_of_measure():
    """Euler steps in the asset's own currency, weighted by the exchange rate."""
    parameters = {"v0": 0.06, "kappa": 2, "theta": 0.08, "vol_of_vol": 0.4, "rho": -0.7}
    dice, paths, steps = np.random.default_rng(1), 400_000, 200
    log_price, variance, brownian = np.zeros(paths), np.full(paths, 0.06), np.zeros(paths)
    for _ in range(steps):
        shock, other = dice.standard_normal((2, paths)) / steps**0.5
        vol = np.sqrt(np.maximum(variance, 0))
        log_price += (0.01 - vol**2 / 2) / steps + vol * shock
        variance += 2 * (0.08 - vol**2) / steps + 0.4 * vol * (-0.7 * shock + 0.51**0.5 * other)
        brownian += shock
    values = np.exp(-0.05) * np.exp(0.12 * brownian - 0.12**2 / 2) * np.maximum(90 - 100 * np.exp(log_price), 0)
    result = gp.price(gp.European(gp.Put(90), 1), gp.Heston(**MARKET, **parameters), eps=0.01, seed=1)
    assert_near(result, values.mean(), values.std() / paths**0.5)


def test_backends_agree(fast_backend):
    settings = {"train": 100, "paths": 200, "seed": 1, "dtype": "float64"}
    option = gp.Bermudan(gp.Put(100), 0.2, 2)
    for model in (MODELS["heston"].changed(vol_of_vol=0.5, rho=-0.5), MODELS["diffusion"]):
        found, expected = (gp.price(option, model, backend=each, **settings).price for each in (fast_backend, "numpy"))
        assert found == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("quanto", "message"),
    [
        ([QUANTO | {"asset": "C"}], "asset 'C' is unknown"),
        ([QUANTO | {"asset": 2}], "the assets run from 0 to 1"),
        ([QUANTO | {"asset": 1}, QUANTO | {"asset": "B"}], "marks the asset 'B' twice"),
        ([QUANTO], "asset is missing"),
        ([{"asset": "A", "rate": 0.01, "correlation": 0.3}], "fx_vol is missing"),
        ([QUANTO | {"correlation": -30}], "between -1 and 1"),
        ([0.1], "it must be like"),
    ],
)
def test_bad_quantos(quanto, message):
    with pytest.raises(gp.InputError, match=message):
        gp.BlackScholes(spot={"A": 100, "B": 50}, rate=0.05, vol=0.2, quanto=quanto)


def test_a_diffusion_that_grows_at_the_contracts_rate_draws_a_warning():
    with pytest.warns(gp.InputWarning, match="the rate is 1.0%"):
        gp.Diffusion(**MARKET, drift=lambda t, x: 0.05 * x, diffusion=lambda t, x: 0.3 * x)
