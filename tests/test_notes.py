"""Real term sheets, against plain simulations and known values; and their expected cash flows."""

import json
from dataclasses import replace

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.cli.main import main

from . import term_sheets as sheets
from .contracts import market
from .helpers import assert_near
from .term_sheets import PHOENIX, PHOENIX_MARKET, mean_and_error, simulated

TWO = market([100, 90], [0.2, 0.3], 0.03, 0.02, 0.4)
DATED = replace(market(100, 0.25, 0.04), valuation_date="2027-01-04")
SAFE = gp.Note(dates={"every": "3M", "until": "1Y"}, coupon="8%", barrier=0)
SMALL = {"train": 2, "paths": 2, "dtype": "float64"}


def test_the_phoenix_is_one_contract_as_a_note_a_script_and_functions():
    settings = {"train": 2, "paths": 2**17, "sampling": "sobol", "seed": 1, "dtype": "float64"}
    note, script, functions = (gp.price(each, PHOENIX_MARKET, **settings) for each in PHOENIX.values())
    assert [script.price, functions.price] == pytest.approx([note.price] * 2, abs=1e-9) and not functions.notes
    assert abs(note.price - sheets.PHOENIX_VALUE) < 4 * np.hypot(note.std_error, sheets.PHOENIX_ERROR)


@pytest.mark.parametrize(
    "form",
    [
        pytest.param("note", marks=pytest.mark.integration),
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("script", "functions")),
    ],
)
def test_the_greeks_of_the_phoenix(form):
    """The references are rounded to 0.001 and to 0.1."""
    result = gp.price(PHOENIX[form], PHOENIX_MARKET, eps=0.03, greeks=True, seed=1)
    assert_near(result, sheets.PHOENIX_VALUE, sheets.PHOENIX_ERROR)
    assert abs(result.greeks.delta[2] - sheets.PHOENIX_DELTA) < 4 * result.greeks.delta_std_error[2] + 0.0005
    assert abs(result.greeks.vega[2] - sheets.PHOENIX_VEGA) < 4 * result.greeks.vega_std_error[2] + 0.05


def drawn_note(seed):
    dice = np.random.default_rng(seed)
    memory = bool(seed % 2)
    return gp.Note(
        notional=1000,
        maturity=1.5,
        dates=6,
        coupon=dice.uniform(0.05, 0.15),
        coupon_barrier=dice.uniform(0.7, 0.9),
        memory=memory,
        missed_coupons=2 * memory,
        autocall=np.linspace(1.05, dice.uniform(0.8, 1), 6).tolist(),
        first_call=0.25 * (1 + seed % 3),
        barrier=dice.uniform(0.6, 0.8),
        strike=dice.uniform(0.9, 1),
        fixings=dice.uniform(0.9, 1.1, 2) * TWO.spot,
        monitoring=["maturity", 18, None][seed % 3],
        payment_lag=10,
        credit_spread=0.015,
    )


def plain_flows(note, paths=100_000):
    """(dates, paths): what is paid, whether a coupon is, and whether it is called; and the paths that lose."""
    worst = (simulated(TWO, np.arange(1, 19) / 12, paths) / note.fixings).min(axis=2)
    touched = (
        worst[{"maturity": slice(17, 18), 18: slice(None), None: slice(2, None, 3)}[note.monitoring]].min(axis=0)
        <= note.barrier
    )
    coupon, rows = 250 * note.coupon, []
    owed, runs = np.full(paths, note.missed_coupons * coupon), np.ones(paths, bool)
    for date, now in enumerate(worst[2::3]):
        earns, calls = (
            runs & (now >= note.coupon_barrier),
            runs & (now >= note.autocall[date]) & ((date + 1) / 4 >= note.first_call),
        )
        paid, runs = earns * (owed + coupon) + 1000 * calls, runs & ~calls
        owed = np.where(earns, 0, owed + coupon) * note.memory
        if date == 5:
            paid, calls = paid + runs * 1000 * np.where(touched, np.minimum(now / note.strike, 1), 1), 0 * calls
        rows.append((paid, earns, calls))
    return *np.swapaxes(np.array(rows, float), 0, 1), runs & touched & (worst[-1] < note.strike)


@pytest.mark.integration
@pytest.mark.parametrize("seed", range(6))
def test_drawn_term_sheets_and_their_cash_flows_against_a_plain_simulation(seed):
    """Each within 4.5 standard errors of the difference, since there are 20 of them."""
    note = drawn_note(seed)
    paid, coupons, calls, loses = plain_flows(note)
    discounts = np.exp(-0.045 * (np.arange(1, 7) / 4 + 10 / 252))
    assert_near(gp.price(note, TWO, seed=seed), *mean_and_error(discounts @ paid))
    flows = gp.cash_flows(note, TWO, paths=50_000, seed=seed)
    pairs = (flows.expected, paid), (flows.coupon, coupons), (flows.call, calls), ([flows.loss], loses[None])
    for found, values in pairs:
        assert (
            np.abs(found - values.mean(axis=1)) <= 4.5 * values.std(axis=1) * (1 / 50_000 + 1 / 100_000) ** 0.5
        ).all()
    assert flows.present_value == pytest.approx(discounts * flows.expected)
    assert flows.expected_std_error == pytest.approx(paid.std(axis=1) / 50_000**0.5, rel=0.1)


@pytest.mark.parametrize(
    "contract",
    [
        gp.Note(maturity=1, dates=4, coupon="12%", barrier="70%", callable=True, first_call=0.5, payment_lag=5),
        gp.Bermudan(gp.MinPut(100), 1, 4),
        gp.Bermudan(gp.MinPut(300), 1, 4),
        gp.Bermudan(gp.MinPut(100), 1, 4, knock_out={"below": 70}, rebate=5, monitoring=12),
        gp.Script(
            events=[{"dates": [0, 0.5, 1], "do": "pay(1)\nexercise(97 - mean(S))\nif S[0] > 115: stop()\npay(2)"}]
        ),
    ],
)
def test_the_cash_flows_add_up_to_the_policys_value(contract):
    policy = gp.train(contract, TWO, train=2000, control="formula", seed=1, dtype="float64")
    flows, value = policy.cash_flows(5000, seed=2), policy.value(5000, seed=2, outer_control=False)
    assert sum(flows.present_value) == pytest.approx(value.price)
    life = policy.life(5000, seed=2)
    assert sum(flows.call) == pytest.approx(life.exercised[-2] + life.ended[-2])


def test_a_note_is_not_called_before_its_first_call():
    dear = replace(SAFE, callable=True, first_call="7M")
    assert gp.cash_flows(dear, DATED, paths=100, train=500, seed=1).call == (0, 0, 1, 0)
    days = np.array([90, 181, 273])
    value = np.exp(-0.04 * days / 365) @ (8 * np.diff(days, prepend=0) / 365 + [0, 0, 100])
    assert gp.price(dear, DATED, seed=1).price == pytest.approx(value, abs=1e-3)


def test_a_lag_a_spread_and_a_day_count():
    """The dates are rolled past Easter, 4 July and a weekend, and each is paid three business days later."""
    schedule = {"every": "3M", "until": "1Y", "start": "2026-12-26", "calendar": "NYSE"}
    note = replace(SAFE, dates=schedule, fixings=100, payment_lag=3, credit_spread="2%", day_count="act/360")
    fixed = np.array(["2026-12-26", "2027-03-29", "2027-06-28", "2027-09-27", "2027-12-27"], "datetime64[D]")
    paid = np.array(["2027-04-01", "2027-07-01", "2027-09-30", "2027-12-30"], "datetime64[D]")
    years = (paid - np.datetime64("2027-01-04")).astype(float) / 365
    amounts = 8 * np.diff(fixed).astype(float) / 360 + [0, 0, 0, 100]
    result = gp.price(note, DATED, greeks=True, seed=1, dtype="float64")
    assert result.price == pytest.approx(amounts @ np.exp(-0.06 * years))
    assert result.greeks.rho == pytest.approx(-(amounts * years) @ np.exp(-0.06 * years), rel=1e-4)
    assert result.greeks.theta == pytest.approx(0.06 * result.price, rel=1e-4)
    flows = gp.cash_flows(note, DATED, paths=2)
    assert flows.dates == tuple(map(str, fixed[1:])) and flows.payment_times == pytest.approx(years)


def test_a_seasoned_note():
    """Of four coupons two are past and owed. Today's is earned, and the one before it is fixed but not yet paid."""
    dates = ["2026-04-04", "2026-07-04", "2026-12-31", "2027-01-04", "2027-07-04"]
    terms = {"coupon_barrier": 0, "memory": True, "missed_coupons": 2, "fixings": 80, "day_count": "30/360"}
    note = replace(SAFE, maturity=None, dates=dates, **terms)
    result = gp.price(note, DATED, **SMALL)
    assert result.price == pytest.approx(2 + 8 * 177 / 360 + 8 * 4 / 360 + 104 * np.exp(-0.04 * 181 / 365))
    assert "they pay 6.02222" in result.notes[-1]
    assert "coupon of 2026-12-31" in gp.price(replace(note, payment_lag=5), DATED, **SMALL).notes[-1]


def test_daily_monitoring_is_on_business_days():
    def times(model=DATED, **changes):
        note = replace(SAFE, barrier=0.7, monitoring="daily", **changes)
        return gp.price(note, model, **SMALL).contract["option"]["monitoring"]

    assert (times(), times(calendar="TARGET"), times(market(100, 0.2))) == (261, 259, 252)  # Easter closes two


def test_the_default_eps_follows_the_notional():
    note = gp.Note(maturity=1, dates=4, coupon="8%", barrier="70%", callable=True)
    small, large = (gp.price(note, market(spots, 0.25), seed=1) for spots in ([70, 850], [70_000, 850_000]))
    assert large.eps == pytest.approx(large.price / 1000, rel=0.02) and large.converged
    assert large.price == pytest.approx(small.price, abs=4 * small.std_error)


FILE = """
[model]
valuation_date = 2027-01-04
spot = [100, 50]
rate = "3%"
vol = "25%"

[note]
dates = { every = "3M", until = "1Y", calendar = "NYSE", roll = "Modified Following" }
coupon = "8%"
coupon_barrier = "70%"
memory = true
autocall = ["100%", "100%", "95%", "90%"]
first_call = "6M"
barrier = "60%"
monitoring = "maturity"
payment_lag = 5
credit_spread = "1%"
day_count = "30E/360"
"""


def test_a_term_sheet_in_a_file_a_book_and_a_policy(tmp_path, capsys):
    (tmp_path / "note.toml").write_text(FILE)
    note, model = gp.load_contract(tmp_path / "note.toml")
    line = ["cash-flows", str(tmp_path / "note.toml"), "--paths", "2000", "--seed", "1"]
    assert main([*line, "--figure", str(tmp_path / "flows.png")]) == 0
    assert "2027-07-06" in capsys.readouterr().out and (tmp_path / "flows.png").read_bytes().startswith(b"\x89PNG")
    assert main([*line, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["loss"] == gp.cash_flows(note, model, paths=2000, seed=1).loss > 0
    gp.train(note, model, train=100, control="formula", seed=1).save(tmp_path / "policy")
    assert gp.load_policy(tmp_path / "policy").option == note
    row = {
        "valuation_date": "2027-01-04",
        "spot": "100 50",
        "rate": "3%",
        "vol": "25%",
        "coupon": "8%",
        "memory": "yes",
    }
    row |= {"dates": '{ every = "3M", until = "1Y", calendar = "NYSE" }', "coupon_barrier": "70%", "barrier": "60%"}
    row |= {"autocall": "100% 100% 95% 90%", "first_call": "6M", "monitoring": "maturity", "payment_lag": "5"}
    row |= {"credit_spread": "1%", "coupon_day_count": "30E/360"}
    assert gp.price_book([row], eps=0.5, seed=1)["price"] == [gp.price(note, model, eps=0.5, seed=1).price]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"autocall": [1, 0.9]}, "autocall has 2 levels for 4 coupon dates"),
        ({"autocall": [1, 1, 95, 1]}, r'autocall\[2\] is 95.*"95%"'),
        ({"memory": True}, "memory needs a coupon_barrier"),
        ({"missed_coupons": 1}, "only by a note with memory"),
        ({"first_call": "6M"}, "first_call needs a note that can be called"),
        ({"first_call": "2Y", "callable": True}, "after maturity"),
        ({"credit_spread": 150}, "credit_spread is 150, but it is a share"),
        ({"payment_lag": -1}, "payment_lag must be at least 0"),
        ({"monitoring": "weekly"}, 'monitoring must be .*"daily"'),
        ({"dates": {"every": "3M", "until": "1Y", "start": "2026-12-01"}}, "fixings is missing"),
    ],
)
def test_nonsense_is_refused(changes, message):
    with pytest.raises(gp.InputError, match=message):
        gp.price(replace(SAFE, **changes), DATED, **SMALL)
