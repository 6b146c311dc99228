"""Prices and Greeks under a local vol. `assert_near` allows 4 standard errors, and the bias that eps does."""

import pickle

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.common import checks
from gpu_pricer.files import descriptions

from . import census, references, smile_cases
from .drawn_contracts import build, draw
from .helpers import DATA, assert_near
from .smile_cases import SMALL, ssvi
from .test_smile_fits import CASH, KNOWN

MARKET = {"spot": 100.0, "rate": 0.04, "dividend": 0.01}
QUOTES = ssvi(times=(0.25, 0.5, 1, 2), strikes=range(60, 141, 10), carry=0.03)
MODEL = gp.LocalVol(**MARKET, vol=QUOTES)
PUT = {"payoff": "put", "strike": 100, "maturity": 1, "dates": 12}
TWO = gp.LocalVol(
    spot={"A": 100, "B": 50},
    rate=gp.Curve([0.5, 2], zero=[0.03, 0.04]),
    vol=[QUOTES, gp.Surface([0.4, 1.1], moneyness=[0.8, 1, 1.2], implied=[[0.36, 0.3, 0.28], [0.34, 0.3, 0.28]])],
    correlation=0.5,
    discrete_dividends=[{"time": 0.3, "cash": 2, "asset": "A"}, {"time": 0.6, "fraction": 0.03}],
    quanto=[{"asset": "B", "rate": 0.01, "fx_vol": 0.15, "correlation": -0.5}],
)
integration = pytest.mark.integration


@pytest.mark.parametrize(
    ("years", "strike"),
    [(1, 100), *(pytest.param(*each, marks=integration) for each in ((0.25, 90), (0.5, 110), (2, 60), (2, 130)))],
)
@pytest.mark.parametrize("has_dividends", [False, True])
def test_paths_reprice_the_quotes(years, strike, has_dividends):
    """With curves, a dividend on an expiry, and one past the last."""
    rate, growth = gp.Curve([0.4, 2], forward=[0.02, 0.05]), lambda t: np.exp(0.02 * t + 0.03 * max(t - 0.4, 0))
    dividends = [*CASH, {"time": 0.5, "cash": 1}, {"time": 0.1, "fraction": 0.02}] * has_dividends
    model = gp.LocalVol(spot=100, rate=rate, vol=QUOTES, discrete_dividends=dividends)
    paid = sum(each.get("cash", 0) / growth(each["time"]) for each in dividends if each["time"] <= years)
    forward = (100 - 2 * has_dividends - paid) * growth(years)
    vol = QUOTES["implied"][QUOTES["times"].index(years)][QUOTES["strikes"].index(strike)]
    sign, payoff = (1, gp.Call) if strike >= 100 else (-1, gp.Put)
    result = gp.price(gp.European(payoff(strike), years), model, eps=0.005, seed=1)
    assert_near(result, smile_cases.black(sign, forward, strike, vol, years, 1 / growth(years)))


@integration
@pytest.mark.parametrize("name", KNOWN)
def test_quotes_of_a_known_local_vol_give_its_bermudans_barriers_and_notes(name):
    known = MARKET | {"vol": 0.35, "local_vol": KNOWN[name]}
    quotes = smile_cases.surface_of(known, np.arange(1, 9) / 8, range(50, 161, 10))
    contracts = [
        {"option": PUT},
        {"option": PUT | {"dates": [1], "knock_in": {"below": 70}, "monitoring": 52}},
        {"option": PUT | {"payoff": "call", "dates": [1], "knock_out": {"below": 85}, "monitoring": 52}},
        {"note": {"maturity": 1, "dates": 4, "coupon": 0.08, "barrier": 0.6, "monitoring": 52, "callable": True}},
    ]
    for terms in contracts:
        truth = references.reference(terms | {"model": known})
        result = census.priced(terms | {"model": MARKET | {"kind": "local-vol", "vol": quotes}}, eps=0.01, seed=1)
        assert_near(result, truth["price"], truth["price_error"])


@integration
def test_a_continuous_barrier_under_a_displaced_price():
    """The price plus 80 is log-normal at a rate of 0, so the barrier has a formula."""
    known = {"spot": 100.0, "rate": 0.0, "vol": 0.35, "local_vol": KNOWN["displaced"]}
    model = gp.LocalVol(spot=100, rate=0, vol=smile_cases.surface_of(known, (0.5, 1), range(50, 161, 10)))
    option = gp.European(gp.Call(100), 1, knock_out={"below": 88}, monitoring="continuous")
    value = smile_cases.black(1, 180, 180, 0.12, 1) - 180 / 168 * smile_cases.black(1, 168**2 / 180, 180, 0.12, 1)
    assert_near(gp.price(option, model, eps=0.01, seed=1), value)


def test_numbers_and_curves_are_black_scholes():
    market = {"spot": [100, 90], "rate": 0.04, "vol": [0.2, gp.Curve([0.3, 1], implied=[0.4, 0.3])], "correlation": 0.3}
    market["discrete_dividends"] = [{"time": 0.4, "cash": 3}]
    option = gp.European(gp.MinPut(95), 1)
    truth = gp.price(option, gp.BlackScholes(**market), method="grid")
    assert_near(gp.price(option, gp.LocalVol(**market), eps=0.02, seed=1), truth.price, truth.std_error)


def test_each_of_two_assets_keeps_its_own_smile():
    model = TWO.changed(quanto=())
    forward = 50 * 0.97 * np.exp(model.rates.integral(1.1))
    result = gp.price(gp.European(gp.BasketPut(40, weights=[0, 1]), 1.1), model, eps=0.005, seed=1)
    assert_near(result, smile_cases.black(-1, forward, 40, 0.34, 1.1, np.exp(-model.rates.integral(1.1))))


def test_the_bias_of_long_steps_counts():
    """One step misses the quote by far more than eps, and the schedule's levels make up for it."""
    model, option = MODEL.changed(steps=1), gp.European(gp.Put(100), 1)
    value = smile_cases.black(-1, 100 * np.exp(0.03), 100, QUOTES["implied"][2][4], 1, np.exp(-0.04))
    result = gp.price(option, model, eps=0.01, seed=1)
    assert abs(result.levels[0].mean - value) > 5 * result.eps
    assert_near(result, value)


def test_backends_agree(fast_backend):
    option = gp.Bermudan(gp.MinPut(55), 0.8, 3, knock_out={"below": 35}, monitoring="continuous")
    settings = {"train": 200, "paths": 300, "seed": 1, "dtype": "float64"}
    found, expected = (
        gp.price(option, TWO.changed(steps=6), backend=each, **settings) for each in (fast_backend, "numpy")
    )
    assert found.price == pytest.approx(expected.price, abs=1e-8) and not any("Python" in each for each in found.notes)


@integration
@pytest.mark.parametrize(
    "option",
    [
        gp.American(gp.MinPut(50), 0.7),
        gp.Bermudan(gp.AsianCall(75), 1, 4, monitoring=12),
        gp.European(gp.LookbackPut(), 1, monitoring="continuous"),
        gp.Bermudan(lambda prices: np.abs(prices[:, 0] - 2 * prices[:, 1]), 1, 4),
        gp.Note(maturity=1, dates=4, coupon=0.1, barrier=0.7, coupon_barrier=0.8, memory=True, callable=True),
        gp.Script(events=[{"dates": [0.5, 1], "do": "pay(max(S[0] - 100, 0)); exercise(60 - S[1])"}]),
    ],
)
def test_every_kind_of_contract_has_a_bracket_around_its_price(option):
    result = gp.price(option, TWO, eps=0.1, upper_bound=True, seed=1)
    assert result.converged and result.bracket[0] <= result.price <= result.bracket[1] < result.bracket[0] + 1


@pytest.mark.parametrize("settings", [{"method": "local"}, pytest.param({"control": "learned"}, marks=integration)])
def test_policies_are_saved_with_their_quotes(settings, tmp_path):
    chain = gp.LocalVol(spot=100, vol=smile_cases.chain(QUOTES, 100, 0.04, 0.01, tick=0.01))
    for model in (TWO, chain):
        policy = gp.train(gp.Bermudan(gp.MinPut(100), 1, 3), model, train=300, seed=1, **settings)
        policy.save(tmp_path / "policy.npz")
        loaded = gp.load_policy(tmp_path / "policy.npz")
        assert loaded.model == model == pickle.loads(pickle.dumps(model))
        assert loaded.value(500, seed=2).price == policy.value(500, seed=2).price


def test_a_stored_policy_and_contract_file_open():
    """A later fit may differ a little, so the stored value is held to a tenth of its standard error."""
    option, model = gp.load_contract(DATA / "contract-v1-local-vol.toml")
    policy = gp.load_policy(DATA / "policy-v5-local-vol.npz")
    result = policy.value(2000, seed=9)
    assert (policy.option, policy.model) == (option, model) and abs(result.price - 13.9965) < result.std_error / 10


@integration
def test_a_sweep_resumes_and_refuses_other_quotes(tmp_path):
    option, settings = descriptions.build_option(PUT), {"eps": [0.1], "out": tmp_path / "sweep.sqlite", "seed": 1}
    gp.sweep(option, MODEL, reps=1, **settings)
    (row,) = gp.sweep(option, MODEL, reps=2, **settings).rows
    truth = smile_cases.true_values({"model": MARKET | {"kind": "local-vol", "vol": QUOTES}, "option": PUT})
    assert row.reps == 2 and row.mean == pytest.approx(truth["price"], abs=4 * 0.1 / 2**0.5)
    with pytest.raises(gp.InputError, match="implied"):
        gp.sweep(option, MODEL.changed(vol=QUOTES | {"implied": np.add(QUOTES["implied"], 0.01)}), reps=2, **settings)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        (gp.European(gp.Put(100), 1.2), None),
        (gp.European(gp.Put(10), 1), None),
        (gp.European(gp.Put(100), 3), "well past the last expiry"),
        (gp.European(gp.Put(70), 1), "level 70 lies well past the strikes"),
        (gp.European(gp.Put(100), 1, knock_in={"below": 65}, monitoring="continuous"), "level 65"),
        (gp.Note(maturity=1, dates=4, coupon=0.1, barrier=0.6), "level 60"),
        (gp.Note(maturity=1, dates=4, coupon=0.1, barrier=0.6, monitoring="continuous"), "level 60"),
    ],
)
def test_a_contract_that_reaches_past_the_quotes_draws_a_note(option, words):
    model = gp.LocalVol(spot=100, rate=0.03, vol=SMALL, steps=1)
    result = gp.price(option, model, train=50, paths=50, seed=1, backend="numpy")
    notes = [note for note in result.notes if "extrapolated" in note]
    assert len(notes) == bool(words) and all(words in note for note in notes)


# The Greeks, each within 4 standard errors.


def test_a_quoted_option_has_blacks_vega_at_its_own_expiry_and_blacks_rho():
    vol, forward = QUOTES["implied"][2][3], 100 * np.exp(0.03)
    greeks = gp.price(gp.European(gp.Put(90), 1), MODEL, eps=0.03, vega_by_expiry=True, seed=1).greeks

    def value(vol=vol, rate=0.0):
        return smile_cases.black(-1, forward * np.exp(rate), 90, vol, 1, np.exp(-0.04 - rate))

    vega, rho = (value(vol=vol + 1e-4) - value()) / 1e-4, (value(rate=1e-5) - value()) / 1e-5
    assert abs(greeks.vega[0] - vega) < 4 * greeks.vega_std_error[0] < 0.2 * vega
    assert abs(greeks.rho - rho) < 4 * greeks.rho_std_error < 0.2 * -rho
    misses = np.abs(np.subtract(greeks.vega_by_expiry[0], [0, 0, vega, 0]))
    assert (misses <= 4 * np.array(greeks.vega_by_expiry_std_error[0])).all() and misses.max() < 0.2 * vega
    assert greeks.expiries == [[0.25, 0.5, 1, 2]] and "expiry" in str(greeks)


@integration
@pytest.mark.parametrize(
    "market", [{}, {"quanto": [{"rate": 0.01, "fx_vol": 0.2, "correlation": 0.6}]}, {"discrete_dividends": CASH[:2]}]
)
def test_the_greeks_of_a_bermudan(market):
    contract = {"model": MARKET | market | {"kind": "local-vol", "vol": QUOTES}, "option": PUT | {"strike": 110}}
    result = census.priced(contract, vega_by_expiry=True, seed=1)
    truth = smile_cases.true_values(contract, greeks=True)
    assert_near(result, truth["price"], truth["price_error"])
    errors = census.outcome(result, truth).greek_errors
    assert len(errors) == 5 and max(map(abs, errors.values())) < 4
    for place, moved in enumerate(([1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1])):
        up, down = (smile_cases.with_vols_moved(contract, by * np.array(moved)[:, None]) for by in (0.003, -0.003))
        vega = (smile_cases.true_values(up)["price"] - smile_cases.true_values(down)["price"]) / 0.006
        assert abs(result.greeks.vega_by_expiry[0][place] - vega) < 4 * result.greeks.vega_by_expiry_std_error[0][place]


@integration
def test_the_greeks_of_a_long_option_see_the_narrow_smile_of_a_near_expiry():
    contract = draw("local vol", 3005)  # of three years, with quotes from one week
    truth = smile_cases.true_values(contract, greeks=True)
    results = [census.priced(contract, greeks=True, seed=seed) for seed in range(4)]
    for name in ("delta", "gamma"):
        errors = [census.outcome(result, truth).greek_errors[name] for result in results]
        assert abs(np.mean(errors)) < 4 / len(errors) ** 0.5


def test_vega_by_expiry_needs_a_surface():
    with pytest.raises(gp.InputError, match="with a surface"):
        gp.price(*gp.example("put"), vega_by_expiry=True)


@integration
def test_a_learned_control_is_steady_under_a_steep_smile():
    """Its fat tails reach units that no training path did. With no prior on their coefficients, some seeds blew up."""
    with checks.without_doubts():
        option, model = build(draw("local vol", 21))
    results = [gp.price(option, model, control="learned", eps=0.01, seed=seed, max_cost=3e9) for seed in range(8)]
    spreads = [result.levels[0].variance ** 0.5 for result in results]
    assert max(spreads) < 4 * np.median(spreads)
