"""One rule for what is past, what happens today, and what the last day sees."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpu_pricer as gp
from gpu_pricer.contracts.path_payoffs import PATH_PAYOFFS

from . import oracles, recorded
from .contracts import market
from .helpers import DATA, assert_near

TODAY = "2027-01-04"
SMALL = {"train": 2, "paths": 2, "dtype": "float64"}
pytestmark = pytest.mark.filterwarnings("ignore::gpu_pricer.InputWarning")


def dated(spot=100, vol=0.25, today=TODAY, **others):
    return gp.BlackScholes(spot=spot, vol=vol, rate=0.04, valuation_date=today, **others)


@pytest.mark.parametrize("method", ["grid", "auto"])
@pytest.mark.parametrize("dividend", [{"cash": 3}, {"fraction": 0.03}])
def test_the_payoff_sees_a_dividend_of_the_last_day_and_an_american_can_avoid_it(dividend, method):
    """A cash dividend raises the strike. An American call is then a European one on the price before it."""
    model, years = dated(discrete_dividends=[gp.Dividend("2027-03-19", **dividend)]), 74 / 365
    spot, strike = 100 * (1 - dividend.get("fraction", 0)), 100 + dividend.get("cash", 0)
    put = oracles.black_scholes(-1, spot, strike, 0.04, 0, 0.25, years)
    call = oracles.black_scholes(1, 100, 100, 0.04, 0, 0.25, years)
    known = (gp.European, gp.Put, put), (gp.American, gp.Put, put), (gp.American, gp.Call, call)
    for style, payoff, value in known:
        assert_near(gp.price(style(payoff(100), "2027-03-19"), model, method=method, eps=0.02, seed=1), value)
    assert gp.european(gp.European(gp.Put(100), "2027-03-19"), model) == pytest.approx(put, abs=1e-5)
    assert "fraction" in dividend or round(put, 3) == 5.703


def test_every_model_and_contract_sees_that_dividend():
    """With no vol. An earlier date's exercise comes before its dividend, and events after it."""
    dividends = [gp.Dividend(0.5, cash=10), gp.Dividend(1, cash=5)]
    shared = {"spot": 100, "rate": 0, "discrete_dividends": dividends}
    heston = gp.Heston(v0=1e-12, theta=1e-12, kappa=1, vol_of_vol=0, rho=0, **shared)
    diffusion = gp.Diffusion(drift=lambda t, x: 0 * x, diffusion=lambda t, x: 0 * x, **shared)
    contracts = {
        gp.European(gp.Put(100), 1): 15,
        gp.Bermudan(gp.Call(80), dates=[0.5, 1]): 20,
        gp.European(gp.Put(100), 1, knock_in={"below": 86}, monitoring="continuous"): 15,
        gp.Note(dates=[1], coupon=0, barrier=0.86, monitoring="maturity"): 85,
        gp.Script(events=[{"dates": [0.5, 1], "do": "pay(S)"}]): 175,
        gp.Script(events=[{"dates": [0.5], "do": "pay(S)\nexercise(S)"}, {"dates": [1], "do": "pay(S)"}]): 190,
        gp.PathDependent(dates=[0.5, 1], cash_flow=lambda t, s, m: s[:, 0], payoff=lambda t, s, m: 0.0): 175,
    }
    for model in (gp.BlackScholes(vol=0, **shared), heston, diffusion):
        found = [gp.price(each, model, train=200, paths=10, seed=1).price for each in contracts]
        assert found == pytest.approx(list(contracts.values()), abs=1e-2)


NOTE = gp.Note(dates=["2026-10-04", TODAY], coupon="8%", barrier="70%", fixings=100)
CALLED = gp.Note(
    dates=["2026-10-05", TODAY, "2027-04-05"], coupon="8%", barrier="70%", autocall=1, fixings=[100, 50], touched=True
)
DIVIDEND_TODAY = [{"time": TODAY, "cash": 2}]


@pytest.mark.parametrize(
    ("contract", "market", "value"),
    [
        (CALLED, {"spot": [103, 52]}, 100 + 8 * 91 / 365),
        (NOTE, {"spot": 60}, 60 + 8 * 92 / 365),
        (replace(NOTE, coupon=0, touched=True, autocall=0.9), {"spot": 95}, 100),
        (gp.Bermudan(gp.Call(100), TODAY, 4, knock_out={"above": 105}), {"spot": 110}, 0),
        (gp.Bermudan(gp.Call(100), TODAY, 4, knock_in={"above": 105}, monitoring=52), {"spot": 110}, 10),
        (
            gp.European(gp.Call(100), TODAY, knock_out={"above": 105}, rebate=3, monitoring="continuous"),
            {"spot": 110},
            3,
        ),
        (gp.European(gp.Call(100), "1Y", knock_out={"above": 105}, rebate=3, monitoring="daily"), {"spot": 110}, 3),
        (gp.European(gp.Call(100), "1Y", knock_out={"above": 105}, rebate=3, touched=True), {}, 0),
        (gp.European(gp.Call(90), TODAY, knock_in={"above": 105}, rebate=3), {}, 3),
        (gp.PathDependent(payoff=lambda t, s, m: s[:, 0] - 110, dates=[TODAY], exercised_by="nobody"), {}, -10),
        (gp.Bermudan(gp.AsianCall(90), dates=["2026-12-04", TODAY], past_fixings=[90]), {}, 5),
        (gp.Bermudan(gp.AsianCall(90), dates=["2026-12-04", TODAY], past_fixings=[90, 102]), {}, 6),
        (gp.European(gp.Call(90), TODAY), {"discrete_dividends": DIVIDEND_TODAY}, 8),
        (gp.American(gp.Call(90), TODAY), {"discrete_dividends": DIVIDEND_TODAY}, 10),
        (gp.American(gp.Put(110), TODAY), {"discrete_dividends": DIVIDEND_TODAY}, 12),
    ],
)
def test_contracts_that_end_today(contract, market, value):
    result = gp.price(contract, dated(**market), upper_bound=True)
    assert result.bracket == (result.price,) * 2 and result.price == pytest.approx(value)
    assert f"what it pays today: {value:.6g}" in result.notes[0]
    assert gp.cash_flows(contract, dated(**market)).expected == pytest.approx([value])


def test_the_delta_on_the_last_day():
    assert gp.price(NOTE, dated(60), greeks=True).greeks.delta == pytest.approx([1])


def test_under_30_360_the_calendar_says_what_is_past():
    model = dated(today="2027-04-01", day_count="30/360")
    with_dividend, put = (
        replace(model, discrete_dividends=[gp.Dividend("2027-03-31", cash=5)]),
        gp.European(gp.Put(100), 1),
    )
    assert gp.european(put, with_dividend) == gp.european(put, model)
    with pytest.raises(gp.InputError, match="expired"):
        gp.price(gp.European(gp.Put(100), "2027-03-31"), model)
    # The 30th and the 31st have one time, and yet one is today and the other tomorrow, and both have their event.
    both = gp.Script(events=[{"dates": ["2027-03-30", "2027-03-31", "2027-05-30", "2027-05-31"], "do": "pay(1)"}])
    result = gp.price(both, replace(model, rate=0, valuation_date="2027-03-30"), **SMALL)
    assert result.price == pytest.approx(4) and "they pay 1," in result.notes[-1]


def test_a_30_360_note_on_quarter_ends_pays_equal_coupons():
    dates = ["2026-12-31", "2027-03-31", "2027-06-30", "2027-09-30", "2027-12-31"]
    note, model = (
        gp.Note(dates=dates, coupon="9%", barrier=0, fixings=100),
        dated(today="2027-01-15", day_count="30/360"),
    )
    assert gp.cash_flows(note, model, paths=2).expected == pytest.approx([2.25, 2.25, 2.25, 102.25])


def test_a_listed_fixing_of_today_counts():
    option, model = (
        gp.Bermudan(gp.AsianPut(87), dates=[11 / 12], monitoring=[0, 11 / 12]),
        market(90, 0.13, 0.025, 0.06),
    )
    value = oracles.black_scholes(-1, 90, 84, 0.025, 0.06, 0.13, 11 / 12) / 2
    assert_near(gp.price(option, model, seed=1), value)
    assert round(value, 3) == 1.394


def test_past_fixings():
    dates = ["2026-10-05", "2026-11-04", "2026-12-04", "2027-02-04"]
    with pytest.raises(gp.InputError, match="3 monitoring dates are past, but past_fixings has 5"):
        gp.price(gp.Bermudan(gp.AsianCall(100), dates=dates, past_fixings=[100] * 5), dated())
    zero = gp.European(gp.AsianPut(10), 1, past_fixings=20, running_average=0.0)
    assert gp.price(zero, market(105, 0, 0), **SMALL).price == pytest.approx(5)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dated(discrete_dividends=DIVIDEND_TODAY), "today's quote may be without it"),
        (lambda: gp.Bermudan(gp.Put(100), dates=[1], knock_out={"below": 80}).terms(dated()), "at maturity alone"),
        (lambda: gp.Note(dates=[1], coupon=0, barrier=0.7).terms(dated()), "at maturity alone"),
    ],
)
def test_slips_draw_a_warning(build, message):
    with pytest.warns(gp.InputWarning, match=message):
        build()


def test_a_pandas_offset_that_sets_a_day_is_refused():
    with pytest.raises(gp.InputError, match="whose day is no count"):
        gp.European(gp.Put(100), pd.DateOffset(months=1, day=31))
    assert gp.European(gp.Put(100), pd.DateOffset(months=1, days=3)).maturity == "1M3D"


def kinds(times, dice):
    """Contracts of every kind, with an event at each of the times. The spots are 100 and 90."""

    def level():
        return float(dice.choice([85, 92, 97, 103, 108]))

    def barrier():
        return {str(dice.choice(["above", "below"])): level()}

    def above(bar):
        return lambda t, prices, memory: prices[:, 0] > bar

    note = {"dates": ["2026-10-04", *times], "coupon": 0.1, "barrier": level() / 110, "fixings": [100, level()]}
    found = {
        "Bermudan": gp.Bermudan(gp.MinPut(1.2 * level()), dates=times),
        "knock-out": gp.Bermudan(gp.BasketCall(80), dates=times, knock_out=barrier(), rebate=2),
        "knock-in": gp.Bermudan(gp.MaxCall(80), dates=times, knock_in=barrier(), rebate=2),
        "continuous": gp.Bermudan(gp.MinPut(120), dates=times, knock_out=barrier(), rebate=2, monitoring="continuous"),
        "note": gp.Note(**note, coupon_barrier=level() / 100, memory=True, missed_coupons=1, credit_spread=0.02),
        "autocall": gp.Note(**note, autocall=[level() / 100] * len(times), payment_lag=5, touched=True),
        "callable": gp.Note(**note | {"coupon": 0.6 if level() > 95 else 0.1}, callable=True),
        "functions": gp.PathDependent(
            dates=times,
            memory=[0, 0],
            update=recorded.count_days,
            cash_flow=recorded.accrued,
            ends=above(level()),
            payoff=recorded.forward,
            exercised_by=str(dice.choice(["holder", "issuer", "nobody"])),
        ),
    }
    for offer in ("exercise", "redeem"):
        text = f"n += 1\npay(n)\n{offer}({level()} - S[1])\nif S[0] > {level()}: stop()\npay(mean(S) - 96)"
        found[offer] = gp.Script(state={"n": 0}, events=[{"dates": times, "do": text}])
    for name, kind in PATH_PAYOFFS.items():
        terms = (
            {"window": 2} if "moving" in name else {"strike": level()} if "strike" in kind.__dataclass_fields__ else {}
        )
        found[name] = gp.Bermudan(
            kind(**terms), times[-1], times, monitoring=["2026-12-04", *times], past_fixings=[level()]
        )
    return found


@pytest.mark.parametrize("later", [[], [0.25, 0.5]], ids=["last day", "earlier day"])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", kinds([1], np.random.default_rng(0)))
def test_the_price_on_an_events_date_is_that_of_a_moment_before(name, seed, later):
    """With the spots held, and on one seed with a dividend then. Within 4 standard errors, and 0.01 for the moment."""
    results = []
    for now in (TODAY, 1e-8) if later or seed else (TODAY, 1e-6):
        dividends = [gp.Dividend(now, cash=4, asset=0)] if seed == 2 and later else ()
        model = dated([100, 90], [0.2, 0.3], correlation=0.3, discrete_dividends=dividends)
        contract = kinds([now, *later], np.random.default_rng(seed))[name]
        results.append(gp.price(contract, model, train=1000, paths=1000, seed=1))
    on_the_day, before = results
    assert abs(on_the_day.price - before.price) < 4 * np.hypot(on_the_day.std_error, before.std_error) + 0.01


@pytest.mark.parametrize("name", recorded.CORRECTED)
def test_policies_of_contracts_whose_rule_was_corrected_still_open(name, tmp_path):
    policy = gp.load_policy(DATA / "recorded" / f"corrected.{name}.npz")
    policy.save(tmp_path / "again.npz")
    result = gp.load_policy(tmp_path / "again.npz").value(4000, seed=2)
    fresh = gp.price(policy.option, policy.model, train=2000, paths=4000, seed=2)
    assert abs(result.price - fresh.price) <= 4 * np.hypot(result.std_error, fresh.std_error)
