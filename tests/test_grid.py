"""Method grid and implied vols, against known values, independent grids and QuantLib."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.grid.refinement import Grids

from . import census
from .american_cases import AMERICANS
from .contracts import CONTRACTS, market, truth
from .drawn_contracts import draw
from .drawn_values import true_values
from .greek_cases import CASES, first, true_greeks
from .helpers import PAPER
from .market_cases import MARKETS


@pytest.mark.parametrize("name", MARKETS)
def test_dividends_curves_and_dates(name):
    option, model, value = MARKETS[name]
    result = gp.price(option, model, method="grid", eps=1e-4)
    assert result.converged and abs(result.price - value) < 2 * result.std_error + 5e-5  # the values' own rounding


@pytest.mark.integration
@pytest.mark.parametrize("name", [name for name in CONTRACTS if "0 dates" not in name])
def test_the_varied_contracts(name):
    option, model, eps = CONTRACTS[name]
    result = gp.price(option, model, method="grid", eps=eps)
    assert result.converged and abs(result.price - truth(name)) < 2 * result.std_error + 2e-4  # the other grid's error


@pytest.mark.parametrize("name", ["put", "put, in the money", "geometric call on 100", "basket put on 2"])
def test_american_exercise(name):
    option, model, value, _ = AMERICANS[name]
    result = gp.price(option, model, method="grid", eps=1e-4 if "basket" not in name else 3e-3)
    assert result.converged and abs(result.price - value) < 2 * result.std_error + 1e-5


@pytest.mark.parametrize("name", ["put, in the money", "put, 16 days", "geometric put on 5"])
def test_its_greeks(name):
    greeks = gp.price(*CASES[name], method="grid", greeks=True).greeks
    for greek, value in true_greeks(name).items():
        error = first(greeks, f"{greek}_std_error")
        assert abs(first(greeks, greek) - value) < 3 * error + 3e-4 * abs(value) < 0.02 * abs(value), greek


NARROW_RESET = [{"dates": [0.5], "do": "gain = min(max(S[0] - 100, -2), 2)"}, {"dates": [1], "do": "pay(gain * S[0])"}]


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        ((gp.Script(state={"gain": 0}, events=NARROW_RESET), market(100, 0.3)), "path"),
        ((gp.European(gp.AsianCall(100), 1, monitoring="continuous"), market(100, 0.2)), "path"),
        ((gp.European(gp.LookbackPut(), 1, monitoring="continuous"), market(100, 0.2)), "path"),
        (PAPER, "one or two factors.*5"),
        (gp.example("heston"), "only Black-Scholes"),
        ((gp.Bermudan(gp.AsianCall(100), 1, 4), market(100, 0.2)), "path"),
    ],
)
def test_it_says_what_it_cannot_take(contract, message):
    with pytest.raises(gp.InputError, match=message):
        gp.price(*contract, method="grid")


@pytest.mark.parametrize(
    "case",
    [
        pytest.param((family, seed), marks=() if seed < 2 else pytest.mark.integration, id=f"{family} {seed}")
        for family in ("barrier", "continuous barrier", "note on one", "jumps and caps")
        for seed in range(6)
    ],
)
def test_drawn_contracts_with_jumps_agree_with_independent_values(case):
    """Within four of both errors. An American one under a continuous barrier has none, and takes paths instead."""
    result = census.priced(contract := draw(*case), method="grid")
    if not (known := true_values(contract)):
        by_paths = census.priced(contract, seed=1)
        known = {"price": by_paths.price, "price_error": by_paths.eps}
    assert result.converged and result.method == "grid"
    assert abs(result.price - known["price"]) < 4 * np.hypot(result.std_error, known["price_error"]) + 1e-6


PAIR = gp.BlackScholes(spot=[100, 52], rate=0.04, vol=[0.3, 0.2], dividend=[0.01, 0.03], correlation=0.4)
WITH_CASH = replace(market(100, 0.3), discrete_dividends=[gp.Dividend(0.5, cash=3), gp.Dividend(0.2, fraction=0.01)])
NOTE = {"maturity": 2, "dates": 8, "coupon": 0.09, "barrier": 0.65}
WITH_A_MEMORY = {
    "Phoenix on two": (gp.Note(**NOTE, fixings=[100, 50], coupon_barrier=0.75, memory=True, autocall=1.0), PAIR),
    "callable on two": (gp.Note(**NOTE, fixings=[100, 50], callable=True), PAIR),
    "credit spread": (gp.Note(**NOTE, fixings=[100], callable=True, credit_spread=0.02), WITH_CASH),
    "watched note": (gp.Note(**NOTE, fixings=[100], monitoring="continuous"), WITH_CASH),
    "knock-in on a basket": (gp.Bermudan(gp.BasketPut(78), 1, 6, knock_in={"below": 68}, rebate=1), PAIR),
    "watched basket": (gp.European(gp.BasketCall(75), 1, knock_out={"below": 62}, monitoring="continuous"), PAIR),
    "corridor": (gp.American(gp.Put(105), 1, knock_out={"below": 70, "above": 130}, rebate=2, monitoring=4), WITH_CASH),
}


@pytest.mark.integration
@pytest.mark.parametrize("name", WITH_A_MEMORY)
def test_notes_and_barriers_agree_with_paths(name):
    """Prices and deltas, within four standard errors."""
    by_grid, by_paths = (gp.price(*WITH_A_MEMORY[name], method=each, greeks=True, seed=1) for each in ("grid", "auto"))
    difference = by_grid.price - by_paths.price - by_paths.bias_estimate
    assert by_grid.converged and abs(difference) < 4 * np.hypot(by_grid.std_error, by_paths.std_error)
    errors = np.hypot(by_grid.greeks.delta_std_error, by_paths.greeks.delta_std_error)
    assert (abs(np.subtract(by_grid.greeks.delta, by_paths.greeks.delta)) < 4 * errors).all()


@pytest.mark.parametrize("model", [market(100, 0.3), PAIR], ids=["one asset", "two"])
def test_american_greeks_take_under_ten_times_the_passes_of_the_price(model, monkeypatch):
    passes, solved = [], Grids.solved
    monkeypatch.setattr(Grids, "solved", lambda *given: passes.append(given[1]) or solved(*given))
    option = gp.American(gp.BasketPut(np.mean(model.spot)), 1)
    gp.price(option, model, method="grid")
    of_the_price = passes.copy()
    passes.clear()
    gp.price(option, model, method="grid", greeks=True)
    assert max(passes) == max(of_the_price) and len(passes) < 10 * len(of_the_price)


@pytest.mark.parametrize("model", [market(100, 0.0), market([100, 90], [0.3, 0.0]), market([100, 90], 0.3, 0.05, 0, 1)])
def test_theta_with_fewer_factors_than_assets(model):
    """A European's is the slope in its maturity."""
    options = [gp.European(gp.BasketCall(80), 1 + change) for change in (0, -0.01, 0.01)]
    now, shorter, longer = (gp.price(each, model, method="grid", eps=1e-5, greeks=True) for each in options)
    assert now.greeks.theta == pytest.approx((shorter.price - longer.price) / 0.02, abs=2e-3)


def test_rho_counts_a_payment_lag():
    note = gp.Note(maturity="1Y", dates=4, coupon=0.08, barrier=0.7, fixings=[100], payment_lag=20, calendar="NYSE")
    model = replace(market(100, 0.3), valuation_date="2027-01-04")
    up, down = (gp.price(note, model.shifted(rate=each), method="grid", eps=1e-4).price for each in (0.005, -0.005))
    assert gp.price(note, model, method="grid", greeks=True).greeks.rho == pytest.approx((up - down) / 0.01, abs=0.1)


def test_fastest_takes_the_grid_where_it_is_quick():
    daily = gp.Note(**NOTE, fixings=[100, 50], monitoring=500), PAIR
    contracts = gp.example("put"), WITH_A_MEMORY["callable on two"], PAPER, daily
    methods = [gp.price(*contract, method="fastest", seed=1).method for contract in contracts]
    assert methods == ["grid", "grid", "regression", "regression"]


def test_max_seconds_ends_its_refinement():
    result = gp.price(*gp.example("max-call-2"), method="grid", eps=1e-9, max_seconds=1e-3)
    assert not result.converged and "max_seconds" in result.reason
    assert abs(result.price - 13.9018) < 4 * result.std_error + 5e-5


def test_a_sweeps_reference_comes_from_it(tmp_path):
    option, model, value = MARKETS["three curves"]
    report = gp.sweep(option, model, eps=0.05, reps=2, reference="auto", seed=1, out=tmp_path / "store")
    assert report.reference == pytest.approx(value, abs=5e-4)


def test_an_implied_vol_by_the_grid_and_by_paths():
    option, model = gp.Bermudan(gp.Put(200), "316D", 45), market(292.75, 0.5, 0.016, 0.018)
    vol = gp.implied_vol(option, model, 1.540938)
    assert vol == pytest.approx(0.2639, abs=1e-4) and 0 < vol.std_error < 1e-5
    vol = gp.implied_vol(PAPER[0], replace(PAPER[1], vol=0.3), 25.278, seed=1)
    assert vol.result.method == "regression" and abs(vol - 0.2) < 4 * vol.std_error < 1e-3


@pytest.mark.parametrize("price", [3.9, 4, 41])
def test_a_price_that_no_vol_gives_is_refused_with_the_range(price):
    with pytest.raises(gp.InputError, match=r"above 4 and below 3\d"):
        gp.implied_vol(*gp.example("put"), price)


def random_contract(ql, seed):
    """Ours, and QuantLib's price on a grid of any size. Its curves are built from their own pillars."""
    dice, today, count = np.random.default_rng(seed), ql.Date(4, 1, 2027), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    life = int(dice.integers(30, 1100))

    def days(most, last):
        return [today + int(day) for day in np.unique(dice.integers(1, last, dice.integers(1, most + 1)))]

    pillars, dates, ex_dates = [*days(3, life), today + life + 30], [*days(12, life), today + life], days(3, life)
    ex_dates = [day for day in ex_dates if day not in dates]  # on such a day QuantLib's order of events is its own
    years = np.array([(pillar - today) / 365 for pillar in pillars])
    forwards = dice.uniform([-0.02, 0, 0.12**2], [0.1, 0.06, 0.5**2], (len(pillars), 3)).T
    rates, yields, variances = np.cumsum(forwards * np.diff(years, prepend=0), axis=1) / years
    vols = np.sqrt(variances)
    cash, strike, is_call = dice.uniform(0, 3, len(ex_dates)).tolist(), dice.uniform(80, 120), seed % 2
    model = gp.BlackScholes(
        spot=100,
        valuation_date=today,
        rate=gp.Curve(pillars, zero=rates),
        dividend=gp.Curve(pillars, discount=np.exp(-yields * years)),
        vol=gp.Curve(pillars, implied=vols),
        discrete_dividends=[gp.Dividend(day, cash=amount) for day, amount in zip(ex_dates, cash, strict=True)],
    )
    payoff, is_american = (gp.Call if is_call else gp.Put)(strike), seed % 4 >= 2
    option = gp.American(payoff, dates[-1]) if is_american else gp.Bermudan(payoff, dates=dates)

    def discounting(zeros):
        return ql.YieldTermStructureHandle(ql.DiscountCurve([today, *pillars], [1, *np.exp(-zeros * years)], count))

    surface = ql.BlackVolTermStructureHandle(ql.BlackVarianceCurve(today, pillars, vols.tolist(), count))
    quote = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.BlackScholesMertonProcess(quote, discounting(yields), discounting(rates), surface)
    exercise = ql.AmericanExercise(today, dates[-1]) if is_american else ql.BermudanExercise(dates)
    theirs = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike), exercise)

    def their_price(size):
        theirs.setPricingEngine(
            ql.FdBlackScholesVanillaEngine(process, ql.DividendVector(ex_dates, cash), 2 * size, size)
        )
        return theirs.NPV()

    return option, model, their_price


@pytest.mark.filterwarnings("ignore::gpu_pricer.InputWarning")
@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=pytest.mark.integration if seed < 4 else pytest.mark.slow) for seed in range(200)],
)
def test_random_contracts_agree_with_quantlib(seed):
    """By the grid, and every fifth by regression, within 4 standard errors and the bias.

    QuantLib's error is judged from three of its grids.
    """
    option, model, their_price = random_contract(pytest.importorskip("QuantLib"), seed)
    coarse, middle, theirs = map(their_price, (250, 500, 1000))
    their_error = max(abs(theirs - middle), abs(middle - coarse) / 2) + 2e-4
    for method, eps in [("grid", 5e-4), ("regression", 0.03)][: 1 if seed % 5 else 2]:
        result = gp.price(option, model, method=method, eps=eps, seed=seed)
        allowed = 4 * np.hypot(result.std_error, their_error) + (result.bias_estimate or 0)
        assert result.converged and abs(result.price - theirs) < allowed, result.method
