"""Continuous barriers, rebates, lookbacks and Asians by name, against closed forms and grids."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends.specs import Purpose, Stream
from gpu_pricer.problems.problem import Problem

from . import oracles
from .continuous_cases import ALWAYS, DOWN_AND_IN_PUT, EXACT_BRIDGES, HESTON, ONE, OTHERS
from .contracts import market
from .helpers import assert_near
from .term_sheets import mean_and_error, simulated


def barrier_value(pay, spot, rate, dividend, vol, years, level, knocks_in=False, rebate=0.0):
    """By the reflection principle, and the law of the time of the first touch."""
    drift, bar, deviation = rate - dividend - vol**2 / 2, np.log(level / spot), vol * years**0.5
    x = drift * years + deviation * np.linspace(-9, 9, 200_001)
    density = stats.norm.pdf(x, drift * years, deviation) * (x[1] - x[0]) * np.exp(-rate * years)
    survives = -np.expm1(np.minimum(-2 * bar * (bar - x) / deviation**2, 0))
    if knocks_in:
        return density @ (pay(spot * np.exp(x)) * (1 - survives) + rebate * survives)

    def touch(t):
        return np.exp(-rate * t) * abs(bar) / t * stats.norm.pdf(bar, drift * t, vol * t**0.5)

    return (
        density @ (pay(spot * np.exp(x)) * survives) + rebate * integrate.quad(touch, 0, years, points=[years / 100])[0]
    )


def call(strike):
    return lambda prices: np.maximum(prices - strike, 0)


def test_the_reference_gives_the_published_formulas():
    """Of Reiner and Rubinstein (1991), as QuantLib 1.44 computes them."""
    assert barrier_value(call(100), 100, 0.05, 0, 0.25, 1, 90, rebate=3) == pytest.approx(11.04015, abs=1e-5)
    assert barrier_value(lambda s: np.maximum(100 - s, 0), 100, 0.05, 0, 0.25, 1, 80, True) == pytest.approx(
        6.3322, abs=1e-5
    )


@pytest.mark.parametrize("name", EXACT_BRIDGES)
def test_known_values(name):
    option, model, value = EXACT_BRIDGES[name]
    assert_near(gp.price(option, model, eps=0.015, seed=1), value)


@pytest.mark.parametrize("seed", range(8))
def test_drawn_barriers_near_and_far(seed):
    dice = np.random.default_rng(seed)
    spot, rate, dividend, vol, years = dice.uniform([80, 0, 0, 0.1, 0.2], [120, 0.15, 0.06, 0.5, 2])
    side, knocks_in, rebate = ["above", "below"][seed % 2], seed % 4 >= 2, dice.uniform(0, 10)
    level = spot * np.exp((1 if side == "above" else -1) * vol * years**0.5 * [0.03, 0.7][seed // 4])
    terms = {"knock_in" if knocks_in else "knock_out": {side: level}, "rebate": rebate}
    result = gp.price(
        gp.European(gp.Call(90), years, **terms, **ALWAYS), market(spot, vol, rate, dividend), eps=0.04, seed=seed
    )
    assert_near(result, barrier_value(call(90), spot, rate, dividend, vol, years, level, knocks_in, rebate))
    assert len(result.levels) == 1  # the bridge is exact


def test_a_geometric_mean_and_curves_are_exact_too():
    """The mean of two like independent assets is one with less vol. Curves in proportion only change the clock."""
    pair, vol = market([100, 100], 0.3), 0.3 / 2**0.5
    result = gp.price(gp.European(gp.GeometricCall(100), 1, knock_out={"below": 92}, **ALWAYS), pair, eps=0.02, seed=1)
    assert_near(result, barrier_value(call(100), 100, 0.05, (0.3**2 - vol**2) / 2, vol, 1, 92))
    curved = market(100, gp.Curve([0.5, 1], forward=[0.1, 0.3]), gp.Curve([0.5, 1], forward=[0.01, 0.09]))
    other = gp.price(gp.European(gp.Call(100), 1, knock_out={"below": 92}, **ALWAYS), curved, eps=0.02, seed=1)
    assert_near(other, barrier_value(call(100), 100, 0.05, 0, 0.05**0.5, 1, 92))
    assert len(result.levels) == len(other.levels) == 1


def test_a_note_on_independent_assets():
    """With a huge strike it repays nothing once touched, so it is worth the product of the chances of no touch."""
    note = gp.Note(dates=[1], coupon=0, barrier=0.8, strike="100000000%", **ALWAYS)
    chances = [barrier_value(lambda s: 1 + 0 * s, 100, 0.05, 0, vol, 1, 80) * np.exp(0.05) for vol in (0.2, 0.3)]
    assert_near(gp.price(note, market([100, 50], [0.2, 0.3]), eps=0.05, seed=1), 100 * np.exp(-0.05) * np.prod(chances))


@pytest.mark.integration
@pytest.mark.parametrize("payoff", [gp.MinPut(100), gp.MaxPut(100), gp.BasketPut(100)], ids=lambda each: each.name)
def test_where_the_bridge_is_not_exact_its_bias_is_measured(payoff):
    """Assets that move as one make any of these the put on one."""
    result = gp.price(
        replace(DOWN_AND_IN_PUT, payoff=payoff), market([100, 100], 0.25, correlation=1), eps=0.05, seed=1
    )
    assert_near(result, 6.3322)
    assert result.levels[-1].time_steps > result.levels[0].time_steps


@pytest.mark.integration
@pytest.mark.parametrize("name", OTHERS)
def test_other_models_and_early_exercise(name):
    option, model, value = OTHERS[name]
    assert_near(gp.price(option, model, eps=0.04, seed=1), value)


@pytest.mark.parametrize("model", [HESTON, market([100, 90], [0.2, 0.3], correlation=0.5)])
def test_the_bridges_of_longer_steps_keep_their_law(model):
    """Their normals are standard, and independent of the steps'. Each moment is within 4.5 standard errors."""
    option = gp.European(gp.BasketCall(100), 1 / 24, knock_out={"below": 70, "above": 140}, **ALWAYS)
    problem = Problem(option, model, backends.select("numpy", "float64"))
    fine = problem.varied(steps=problem.time_steps.halved)
    shocks = fine.backend.philox_shocks([Stream.of(1, Purpose.TEST)], 0, 100_000, fine.noise_steps, 2)
    steps, lows, highs = fine.on_longer_steps(shocks)
    for bridge in (lows[0], highs[0]):
        products = [bridge, bridge**2 - 1, bridge**3, *(bridge * each for each in (*steps, *(steps**2 - 1)))]
        assert all(abs(each.mean()) < 4.5 * stats.sem(each) for each in products)


def test_continuous_barriers_agree_between_backends(fast_backend):
    settings = {"train": 200, "paths": 200, "seed": 1, "dtype": "float64"}
    pair = market([100, 90], [0.2, 0.3], correlation=0.5)
    for option, model in (
        (gp.Bermudan(gp.Call(100), 0.25, 2, knock_out={"below": 90, "above": 130}, rebate=2, **ALWAYS), HESTON),
        (gp.Bermudan(gp.AsianPut(100), 0.25, 2, knock_in={"below": 90}, **ALWAYS), pair),
        (gp.Note(maturity=0.25, dates=2, coupon=0.1, barrier=0.9, callable=True, **ALWAYS), pair),
    ):
        found, expected = (gp.price(option, model, backend=each, **settings).price for each in (fast_backend, "numpy"))
        assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.gpu
def test_a_continuous_barriers_levels_on_the_device(cuda):
    option = gp.European(gp.BasketPut(100), 0.1, knock_in={"below": 92}, **ALWAYS)
    found, expected = (
        gp.price(option, market([100, 90], 0.25), eps=0.5, seed=1, backend=each) for each in (cuda, "numpy")
    )
    assert len(found.levels) == 3 and abs(found.price - expected.price) < expected.std_error


@pytest.mark.parametrize(
    "level", [pytest.param(85, marks=pytest.mark.slow), pytest.param(98, marks=pytest.mark.integration)]
)
def test_the_greeks_beside_a_continuous_barrier(level):
    def value(spot=100, vol=0.25, years=1):
        return barrier_value(call(100), spot, 0.05, 0, vol, years, level)

    option = gp.European(gp.Call(100), 1, knock_out={"below": level}, **ALWAYS)
    greeks = gp.price(option, ONE, eps=0.01, greeks=True, seed=1).greeks
    known = {"delta": (value(100.5) - value(99.5)), "gamma": (value(100.5) - 2 * value() + value(99.5)) / 0.25}
    known |= {
        "vega": (value(vol=0.255) - value(vol=0.245)) / 0.01,
        "theta": (value(years=0.99) - value(years=1.01)) / 0.02,
    }
    for name, truth in known.items():
        assert abs(np.ravel(greeks[name])[0] - truth) < 4 * np.ravel(greeks[f"{name}_std_error"])[0], name


PAIR, TIMES = market([100, 90], [0.2, 0.3], correlation=0.5), np.arange(1, 7) / 6
PAST = [88, 104]
FORMULAS = {
    gp.GeometricAsianCall(92): lambda levels: stats.gmean(levels) - 92,
    gp.GeometricAsianPut(98): lambda levels: 98 - stats.gmean(levels),
    gp.AverageStrikeCall(): lambda levels: levels[-1] - levels.mean(axis=0),
    gp.AverageStrikePut(): lambda levels: levels.mean(axis=0) - levels[-1],
    gp.FixedStrikeLookbackCall(108): lambda levels: levels.max(axis=0) - 108,
    gp.FixedStrikeLookbackPut(90): lambda levels: 90 - levels.min(axis=0),
}


@pytest.mark.parametrize("payoff", FORMULAS, ids=lambda payoff: payoff.name)
def test_payoffs_by_name_against_a_plain_simulation(payoff, tmp_path):
    levels = np.vstack([np.repeat([PAST], 200_000, axis=0).T, simulated(PAIR, TIMES, 200_000).mean(axis=2)])
    option = gp.European(payoff, 1, monitoring=6, past_fixings=PAST)
    result = gp.price(option, PAIR, eps=0.02, seed=1)
    assert_near(result, *mean_and_error(np.exp(-0.05) * np.maximum(FORMULAS[payoff](levels), 0)))
    strike = f"strike = {payoff.strike}" if hasattr(payoff, "strike") else ""
    terms = (
        f'payoff = "{payoff.name}"\n{strike}\nmaturity = 1\ndates = "european"\nmonitoring = 6\npast_fixings = {PAST}'
    )
    (tmp_path / "option.toml").write_text(f"[model]\nspot = 1\nrate = 0\nvol = 0\n[option]\n{terms}")
    assert gp.load_contract(tmp_path / "option.toml")[0] == option


def test_rebates_under_monthly_monitoring():
    prices = simulated(ONE, np.arange(1, 13) / 12, 200_000)[..., 0]
    touches, payoffs = prices >= 115, np.exp(-0.05) * np.maximum(100 - prices[-1], 0)
    rebates = 4 * np.exp(-0.05 * (touches.argmax(axis=0) + 1) / 12), 4 * np.exp(-0.05)
    for kind, amounts in {"knock_out": (rebates[0], payoffs), "knock_in": (payoffs, rebates[1])}.items():
        option = gp.European(gp.Put(100), 1, monitoring=12, rebate=4, **{kind: {"above": 115}})
        assert_near(gp.price(option, ONE, eps=0.02, seed=1), *mean_and_error(np.where(touches.any(axis=0), *amounts)))


def test_a_european_is_its_formula():
    result = gp.price(gp.European(gp.Put(100), "1Y"), ONE)
    assert result.price == pytest.approx(oracles.black_scholes(-1, 100, 100, 0.05, 0, 0.25, 1)) and not result.std_error


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gp.European(gp.Put(100), 1, rebate=1), "rebate needs a barrier"),
        (lambda: gp.European(gp.MovingAverageCall(3), 1, **ALWAYS).terms(ONE), 'cannot be "continuous"'),
        (lambda: gp.European(gp.AsianCall(3), 1, past_fixings=[1], **ALWAYS).terms(ONE), "no weight"),
        (lambda: gp.European(gp.GeometricAsianCall(3), 1, past_fixings=[-1]).terms(ONE), "positive"),
        (lambda: gp.PathDependent(payoff=max, dates=[1], **ALWAYS), 'cannot be "continuous"'),
    ],
)
def test_nonsense_is_refused(build, message):
    with pytest.raises(gp.InputError, match=message):
        build()
