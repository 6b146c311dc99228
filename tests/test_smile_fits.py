"""The fits of a local vol and of Heston's model, against formulas and against a grid that shares nothing with them."""

import json

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.common import checks
from gpu_pricer.smiles import black, doubts, dupire

from . import oracles, references, smile_cases
from .smile_cases import SMALL, ssvi

BASIS_POINT = 1e-4
CASH = [{"time": time, "cash": 2.0} for time in (0.3, 0.8, 1.3, 1.8, 2.3)]
# Local vols that do not change with time, and one that does.
KNOWN = {
    "constant elasticity": lambda time, prices: 0.25 * (prices / 100) ** -0.6,
    "displaced": lambda time, prices: 0.12 * (1 + 80 / np.maximum(prices, 10)),
    "a smile that fades": lambda time, prices: 0.2 + 0.4 * np.tanh(np.log(prices / 110) ** 2) / (1 + time),
}


def test_the_rational_function_is_the_exponential():
    x = -np.append(0, np.geomspace(1e-4, 1e9, 2000))
    assert np.abs((dupire.WEIGHTS / (dupire.POINTS - x[:, None])).sum(axis=1).real - np.exp(x)).max() < 3e-8


def test_blacks_formula_and_its_inverse():
    dice = np.random.default_rng(1)
    deviation = np.exp(dice.uniform(-6, 1.5, 500))
    moneyness = deviation * dice.uniform(-30, 30, 500)
    logs = black.log_time_value(moneyness, deviation)
    assert black.implied_deviation(moneyness, logs, np.ones(500)) == pytest.approx(deviation, rel=1e-8)
    expected = oracles.black_scholes(np.sign(moneyness), 1, np.exp(moneyness), 0, 0, deviation, 1)
    assert np.exp(logs + moneyness / 2) == pytest.approx(expected, rel=1e-6)


def test_the_slopes_of_a_period_are_its_derivatives():
    grid = dupire.Grid(0.4 * np.sinh(np.arange(-40, 41) * 0.06))
    vols = 0.2 + 0.1 * np.tanh(-3 * grid.nodes)
    start = grid.advance(grid.start, vols, 0.5)
    in_values, in_vols = grid.slopes(start, vols, 0.7)
    change = 1e-6 * np.sin(5 * grid.nodes)
    base = grid.advance(start, vols, 0.7)
    assert grid.advance(start + change, vols, 0.7) - base == pytest.approx(in_values @ change, abs=1e-12)
    assert grid.advance(start, vols * np.exp(change), 0.7) - base == pytest.approx(in_vols @ change, abs=1e-12)


@pytest.mark.parametrize("dividends", [[], CASH])
def test_quotes_are_repriced_by_a_backward_grid(dividends):
    market = {"spot": 100, "rate": 0.04, "dividend": 0.01, "discrete_dividends": dividends}
    surface = ssvi(times=(0.25, 0.5, 1, 2), strikes=range(60, 141, 10))
    model = gp.LocalVol(**market, vol=surface)
    assert model.repricing().largest_error < 1
    for years, strike, sign in ((0.5, 80, -1), (1, 60, -1), (1, 100, 1), (2, 100, -1), (2, 140, 1)):
        paid = sum(each["cash"] * np.exp(-0.03 * each["time"]) for each in dividends if each["time"] < years)
        option = {"payoff": "call" if sign > 0 else "put", "strike": strike, "maturity": years, "dates": [years]}
        grid = smile_cases.for_the_grid(market, model) | {
            "discrete_dividends": [d for d in dividends if d["time"] < years]
        }
        price = references.reference({"model": grid, "option": option}, level=-1)["price"]
        found = smile_cases.implied(
            price, sign, (100 - paid) * np.exp(0.03 * years), strike, years, np.exp(-0.04 * years)
        )
        quoted = surface["implied"][surface["times"].index(years)][surface["strikes"].index(strike)]
        assert found == pytest.approx(quoted, abs=2 * BASIS_POINT)


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_local_vol_is_found_again(name):
    market = {"spot": 100, "rate": 0.04, "dividend": 0.01}
    quotes = smile_cases.surface_of(
        market | {"vol": 0.35, "local_vol": KNOWN[name]}, (0.25, 0.5, 0.75, 1), range(60, 151, 10)
    )
    model = gp.LocalVol(**market, vol=quotes)
    prices = np.arange(80.0, 125, 5)
    for time in (0.375, 0.625, 0.875):
        assert model.local_vol(time, prices) == pytest.approx(KNOWN[name](time, prices), rel=0.01)


def test_a_surface_with_no_smile_is_its_curve_even_over_an_event():
    """One day holds as much variance as the month before it."""
    times, totals = np.array([0.1, 0.103, 0.5, 1]), np.array([0.004, 0.008, 0.024, 0.04])
    vols = np.sqrt(totals / times)
    model = gp.LocalVol(spot=100, rate=0.03, vol=gp.Surface(times, [90, 100, 110], np.outer(vols, np.ones(3))))
    forwards = np.sqrt(np.diff(totals, prepend=0) / np.diff(times, prepend=0))
    for time, forward in zip([0, *times], [*forwards, forwards[-1]], strict=True):
        assert model.local_vol(time, [30, 100, 300]) == pytest.approx(forward, rel=2e-3)


@pytest.mark.parametrize("surface", [{"times": 1, "strikes": 100, "implied": 0.2}, ssvi(times=[1])])
def test_a_single_expiry_or_quote(surface):
    model = gp.LocalVol(spot=100, rate=0.0, vol=surface)
    assert model.repricing().largest_error < 1
    assert [model.implied_vol(years, 100)[0] for years in (0.1, 1, 3)] == pytest.approx([0.2] * 3, abs=0.02)


def test_noise_is_smoothed_and_one_bad_quote_spoils_few_others():
    clean = ssvi(strikes=range(70, 131, 5), times=(0.25, 0.5, 1, 2))
    truth = np.array(clean["implied"])
    noise = np.random.default_rng(1).normal(0, 0.002, truth.shape)
    slip = np.zeros(truth.shape)
    slip[2, 5] = 0.05

    def misses(change):
        with pytest.warns(gp.InputWarning, match="arbitrage"):
            fit = gp.LocalVol(spot=100, rate=0, vol=clean | {"implied": truth + change}).repricing()
        return np.abs([each["fitted"] for each in fit.quotes] - truth.ravel())

    assert misses(noise).mean() < np.abs(noise).mean() and np.median(misses(slip)) < slip.max() / 100


def drawn_quotes(seed):
    """From an hour to 20 years, with holes; and some are nothing but noise."""
    dice = np.random.default_rng(seed)
    times = np.exp(dice.uniform(-9, 3, dice.integers(1, 7)))
    strikes = 100 * np.exp(np.append(0, dice.normal(0, dice.choice([0.02, 0.2, 1]), dice.integers(0, 12))))
    surface = ssvi(np.exp(dice.uniform(-3.5, -0.5)), dice.uniform(-0.95, 0.8), dice.uniform(0, 1), times, strikes)
    vols = surface["implied"] * np.exp(dice.choice([0, 0.01, 0.1, 0.6]) * dice.normal(size=(len(times), len(strikes))))
    vols[:, 1:][dice.random(vols[:, 1:].shape) < dice.choice([0, 0.5])] = np.nan
    return surface | {"implied": np.minimum(vols, 2.9)}


@pytest.mark.parametrize("seed", [pytest.param(n, marks=pytest.mark.integration if n > 7 else ()) for n in range(40)])
def test_any_quotes_give_a_positive_vol_and_a_surface_with_no_arbitrage(seed):
    with checks.without_doubts():
        model = gp.LocalVol(spot=100, rate=0, vol=drawn_quotes(seed), discrete_dividends=CASH * (seed % 3 == 0))
    json.dumps(model.repricing().to_dict(), allow_nan=False)
    expiries = model.quotes[0].expiries
    for time in (0, *(each.years / 2 for each in expiries), 50):
        vols = model.local_vol(time, np.geomspace(15, 1e6, 50))
        assert np.isfinite(vols).all() and (vols > 0).all()
    if not model.drops:
        times = np.array([0.3, 0.7, 1, 2]) * expiries[-1].years
        strikes = 100 * np.exp(np.linspace(-1, 1, 15) * expiries[-1].smile().deviation)
        with checks.without_doubts():
            fitted = gp.Surface(times, strikes, [model.implied_vol(time, strikes) for time in times])
            assert doubts.arbitrages(gp.LocalVol(spot=100, rate=0, vol=fitted).quotes[0]) == []


def test_the_continuation_does_not_hang_on_a_bad_last_expiry():
    with pytest.warns(gp.InputWarning, match="calendar"):
        model = gp.LocalVol(spot=100, rate=0, vol=gp.Surface([0.5, 1], [100, 110], [[0.3, 0.3], [0.15, 0.15]]))
    assert model.local_vol(0.7, 100) < 0.04 and 0.08 < model.local_vol(2, 100) < 0.3


# Heston.

HESTON = {"v0": 0.05, "kappa": 1.8, "theta": 0.035, "vol_of_vol": 0.7, "rho": -0.65}


def hestons_quotes(model, times=(0.25, 1, 3), strikes=(75, 90, 100, 110, 125)):
    """By the quadrature of `oracles`."""
    vols = [
        [
            smile_cases.implied(
                oracles.heston_put(model, 100, model.v0, strike, years),
                *(-1, 100 * np.exp(0.02 * years), strike, years, np.exp(-0.03 * years)),
            )
            for strike in strikes
        ]
        for years in times
    ]
    return gp.Surface(times, strikes, vols)


@pytest.mark.parametrize("start", [None, {"v0": 0.3, "kappa": 12, "theta": 0.005, "vol_of_vol": 0.05, "rho": 0.6}])
def test_hestons_parameters_are_found_again(start):
    market = {"spot": 100, "rate": 0.03, "dividend": 0.01}
    model, fit = gp.calibrate_heston(hestons_quotes(gp.Heston(**market, **HESTON)), start=start, **market)
    assert fit.parameters == pytest.approx(HESTON, rel=2e-3) and fit.largest_error < 0.2
    assert model == gp.Heston(**market, **fit.parameters, correlation=0)


def test_heston_shares_the_market_of_a_local_vol():
    quanto = gp.Quanto("B", rate=0.01, fx_vol=0.1, correlation=0.3)
    local = gp.LocalVol(spot={"A": 100, "B": 50}, rate=0.03, vol=[SMALL, 0.3], correlation=0.4, quanto=quanto)
    model, fit = gp.calibrate_heston(local)
    assert (model.names, model.correlation, model.quanto) == (("A", "B"), 0.4, (quanto,))
    assert (model.v0[1], model.vol_of_vol[1]) == (0.09, 0) and {each["asset"] for each in fit.quotes} == {"A"}
    with pytest.raises(gp.InputError, match="alone"):
        gp.calibrate_heston(local, spot=100)


def test_hestons_vols_under_cash_dividends_are_near_those_of_its_paths():
    """Within 4 standard errors, and 15 basis points for the approximation."""
    surface = ssvi(times=(0.5, 1, 2), strikes=(80, 90, 100, 110, 120))
    model, fit = gp.calibrate_heston(surface, spot=100, rate=0.03, discrete_dividends=CASH)
    quote = fit.quotes[-3]
    result = gp.price(gp.European(gp.Call(100), 2), model, eps=0.01, seed=1)
    low, high = (
        smile_cases.black(1, quote["forward"], 100, quote["fitted"] + side * 15 * BASIS_POINT, 2, quote["discount"])
        for side in (-1, 1)
    )
    assert low - 4 * result.std_error < result.price < high + 4 * result.std_error and fit.notes
