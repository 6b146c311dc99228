"""Scripts: as built-in contracts, against simulations and grids, and wherever a contract goes."""

import json
from dataclasses import replace

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.cli.main import main

from . import oracles, recorded
from .contracts import market
from .helpers import ROOT, assert_near
from .term_sheets import PHOENIX, PHOENIX_MARKET, mean_and_error, simulated, soft_call_value
from .test_docs import BLOCK

ONE, TWO, THREE = recorded.ONE, recorded.TWO, recorded.THREE
QUARTERS, MONTHS = [0, 0.25, 0.5, 0.75, 1], [month / 12 for month in range(1, 13)]
FIXED = {"train": 1000, "paths": 2000, "seed": 1, "dtype": "float64"}


def script(*events, **names):
    return gp.Script(events=[{"dates": dates, "do": text} for dates, text in events], **names)


@pytest.mark.parametrize(
    ("text", "payoff", "model"),
    [
        ("exercise(100 - S)", gp.Put(100), ONE),
        ("if S[0] > 90:\n    exercise(S[0] - 90)", gp.Call(90), recorded.DIVIDENDS),
        ("exercise(max(100 - S[0], 0))", gp.Put(100), recorded.HESTON),
        ("exercise(max(max(S) - 100, 0))", gp.MaxCall(100), THREE),
        ("exercise(max(S[0] - 100, S[1] - 100, S[2] - 100))", gp.MaxCall(100), THREE),
        ("exercise(max(100 - S))", gp.MinPut(100), THREE),
        ("exercise(120 - sorted(S)[-1])", gp.MaxPut(120), THREE),
        ("exercise(105 - sum([0.5, 0.3, 0.2] * S))", gp.BasketPut(105, [0.5, 0.3, 0.2]), THREE),
        ("exercise(mean(S) - 95)", gp.BasketCall(95), TWO),
        ("exercise(S[0] - S[1] + 8)", gp.SpreadCall(-8), TWO),
        ("exercise(exp(mean(log(S))) - 95)", gp.GeometricCall(95), THREE),
        ("exercise(100 - sqrt(S[0] * S[1]))", gp.GeometricPut(100), TWO),
    ],
)
def test_a_script_of_a_built_in_option_runs_as_that_option(text, payoff, model):
    contracts = script((QUARTERS, text)), gp.Bermudan(payoff, 1, 4)
    found, expected = (gp.price(each, model, **FIXED) for each in contracts)
    assert (found.price, found.control, found.cost) == (pytest.approx(expected.price), expected.control, expected.cost)


def test_such_a_script_takes_the_grid_the_mesh_and_the_formula():
    european = script(([1], "pay(max(100 - S, 0))"))
    assert gp.european(european, ONE) == pytest.approx(oracles.black_scholes(-1, 95, 100, 0.05, 0.05, 0.2, 1))
    ending = script((QUARTERS[:-1], "exercise(15 - abs(S - 100))"), ([1], "pay(max(15 - abs(S - 100), 0))"))
    truth = oracles.grid_price(gp.Bermudan(lambda s: 15 - np.abs(s[:, 0] - 100), 1, 4), ONE)
    assert gp.price(ending, ONE, method="grid", eps=1e-3).price == pytest.approx(truth, abs=3e-3)
    assert gp.price(ending, ONE, method="mesh", **FIXED).method == "mesh"


WATCH = MONTHS, "if min(S / [95, 105]) <= 0.8: touched = 1"
REPAY = [1], "pay(100 * min(min(S / [95, 105]), 1) if touched else 100)"
RESTATED = {
    "knock-out": script((MONTHS, "if S >= 110: stop()"), (QUARTERS, "exercise(100 - S)")),
    "knock-in": script(
        (MONTHS, "if min(S) <= 80: live = 1"), (QUARTERS, "if live: exercise(100 - min(S))"), state={"live": False}
    ),
    "double-knock-out": script(
        ([step / 8 for step in range(1, 9)], "if not 75 < S < 130: stop()"), (QUARTERS, "exercise(S - 90)")
    ),
    "asian": script(
        (MONTHS, "average += (S - average) / (12 * t)"), (QUARTERS[1:], "exercise(average - 95)"), state={"average": 95}
    ),
    "lookback": script((MONTHS, "top = max(top, S)"), (QUARTERS, "exercise(top - S)"), state={"top": 101}),
    "note": script(WATCH, (QUARTERS[1:], "pay(2.25)"), REPAY, state={"touched": 0}),
    "note-callable": script(WATCH, (QUARTERS[1:], "pay(2.25)\nredeem(100)"), REPAY, state={"touched": 0}),
}


@pytest.mark.parametrize("name", RESTATED)
def test_a_script_of_a_contract_with_memory_gets_its_price(name):
    """On the same paths. A policy that has no idle flag among its features differs on a few of them."""
    contract, model = recorded.CONTRACTS[name]
    found, expected = (gp.price(each, model, **FIXED) for each in (RESTATED[name], contract))
    assert abs(found.price - expected.price) < (0.3 if "out" in name else 1e-6) * expected.std_error


def test_a_chooser_takes_the_better_offer():
    chooser = script(([1], "exercise(S - 100)\nexercise(100 - S)\npay(1)"))
    prices = simulated(ONE, [1], 400_000).ravel()
    assert_near(
        gp.price(chooser, ONE, eps=0.02, seed=1), *mean_and_error(np.exp(-0.05) * np.maximum(abs(prices - 100), 1))
    )


def test_an_offer_reads_the_state_where_it_stands():
    """A put that is struck at the price of the date before. It is worth a put on the first period, or on the second."""
    reset = script(([0.5, 1], "exercise(last - S)\nlast = S"), state={"last": 95})
    prices = simulated(ONE, [0.5], 400_000).ravel()
    holding = oracles.black_scholes(-1, prices, prices, 0.05, 0.05, 0.2, 0.5)
    assert_near(
        gp.price(reset, ONE, eps=0.02, seed=1), *mean_and_error(np.exp(-0.025) * np.maximum(95 - prices, holding))
    )


def from_the_manual(name, tmp_path):
    blocks = (code for _, code in BLOCK.findall((ROOT / "docs" / "scripts.md").read_text()))
    (tmp_path / name).write_text(next(code for code in blocks if code.startswith(f"# {name}")))
    return gp.load_contract(tmp_path / name)


def test_the_manuals_cliquet(tmp_path):
    contract, model = from_the_manual("cliquet.toml", tmp_path)
    prices = simulated(model, np.arange(1, 13) / 12, 200_000)[..., 0]
    returns = np.clip(prices / np.vstack([np.full(200_000, 100), prices[:-1]]) - 1, -0.02, 0.03)
    values = np.exp(-0.03) * 100 * np.maximum(returns.sum(axis=0), 0)
    assert_near(gp.price(contract, model, eps=0.02, seed=1), *mean_and_error(values))


def test_the_manuals_range_accrual(tmp_path):
    """Each day's chance of being in the range is a difference of two normal laws."""
    from scipy.stats import norm

    contract, model = from_the_manual("range.toml", tmp_path)
    days, quarters = (np.array(event.dates.dates("2027-01-04"), "datetime64[D]") for event in contract.events[:2])
    times, paid = ((each - np.datetime64("2027-01-04")).astype(float) / 365 for each in (days, quarters))
    below = [norm.cdf((np.log(level / 100) - (0.03 - 0.02) * times) / (0.2 * times**0.5)) for level in (90, 110)]
    inside, period = below[1] - below[0], np.searchsorted(quarters, days)
    value = sum(2 * inside[period == each].mean() * np.exp(-0.03 * time) for each, time in enumerate(paid))
    assert_near(gp.price(contract, model, eps=0.03, seed=1), value + 100 * np.exp(-0.03 * paid[-1]))


@pytest.mark.integration
def test_the_manuals_soft_call(tmp_path):
    contract, model = from_the_manual("soft-call.toml", tmp_path)
    value = soft_call_value(model, 0.06, 105, 20, 126)
    result = gp.price(contract, model, eps=0.03, upper_bound=True, seed=1)
    assert_near(result, value)
    assert result.bracket[0] - 2 * result.std_error < value < result.bracket[1] + 2 * result.std_error
    assert value < soft_call_value(model, 0.06, 105, 127, 126) - 10 * result.eps  # so the call matters


def test_greeks_and_a_bracket_under_every_model():
    """A forward, whose delta is the discount of the yield. Only the bracket needs the offer, which is never taken."""
    forward = script(([0.5], "exercise(-500)"), ([1], "pay(S - 90)"))
    for model, carry in ((ONE, 0.05), (recorded.HESTON, 0), (recorded.OWN_MODEL, 0)):
        result = gp.price(forward, model, eps=0.05, greeks=True, upper_bound=True, seed=1)
        value = model.spot[0] * np.exp(-carry) - 90 * np.exp(-0.05)
        assert_near(result, value)
        assert result.bracket[0] - 2 * result.std_error <= value + 1e-4 and value <= result.bracket[1] + 0.05
        assert abs(result.greeks.delta[0] - np.exp(-carry)) < 4 * result.greeks.delta_std_error[0]


FILE = '''
[model]
valuation_date = 2027-01-04
spot = { ABC = 100, XYZ = 50 }
rate = 0.03
vol = 0.25

[script]
parameters = { Strike = "95%", fixings = { XYZ = 50, ABC = 100 } }
state = { Best = 0 }

[[script.events]]
dates = [2026-10-05, 2027-04-05, 2027-07-05]
values = { Fee = [9, 1, 2] }
do = """
    # a comment
    Best = max(Best, S["XYZ"] / fixings["XYZ"])
    pay( -Fee/10 )
    exercise(100*(Best-Strike))
"""
'''


def test_the_command_echoes_the_events(tmp_path, capsys):
    (tmp_path / "own.toml").write_text(FILE)
    line = ["price", str(tmp_path / "own.toml"), "--train", "200", "--paths", "200", "--seed", "1"]
    assert main(line) == 0
    text = capsys.readouterr().out
    assert (
        "2 dates from 2027-04-05 to 2027-07-05, 1 past, {Fee [1, 2]}" in text
        and "exercise(100 * (Best - Strike))" in text
    )
    assert main([*line, "--json"]) == 0
    option = json.loads(capsys.readouterr().out)["contract"]["option"]
    assert option["parameters"]["Strike"] == 0.95 and option["events"][0]["dates"] == ["2027-04-05", "2027-07-05"]


def test_a_script_is_saved_swept_and_booked(fast_backend, tmp_path):
    (tmp_path / "own.toml").write_text(FILE)
    contract, model = gp.load_contract(tmp_path / "own.toml")
    policy = gp.train(contract, model, train=500, control="formula", seed=1, dtype="float64", backend=fast_backend)
    policy.save(tmp_path / "policy")
    loaded = gp.load_policy(tmp_path / "policy", backend="numpy")
    assert loaded.option == contract
    assert loaded.value(300, seed=2).price == pytest.approx(policy.value(300, seed=2).price, abs=1e-6)
    for reps in (1, 2):
        assert gp.sweep(contract, model, eps=2, reps=reps, seed=1, out=tmp_path / "store").rows[0].reps == reps
    with pytest.raises(gp.InputError, match=r"script\.parameters\.Strike"):
        other = replace(contract, parameters=contract.parameters | {"Strike": 1})
        gp.sweep(other, model, eps=2, reps=2, seed=1, out=tmp_path / "store")
    cell = '{ events = [{ dates = [1], do = "pay(S[0] / 2)" }] }'
    book = gp.price_book([(contract, model), {"script": cell, "spot": 100, "rate": 0, "vol": 0}], eps=2, seed=1)
    assert book["price"] == [gp.price(contract, model, eps=2, seed=1).price, pytest.approx(50)]


@pytest.mark.integration
def test_a_script_goes_to_workers(tmp_path):
    rows = [
        gp.sweep(PHOENIX["script"], PHOENIX_MARKET, eps=1, reps=2, seed=1, out=tmp_path / str(each), workers=each).rows
        for each in (None, 1)
    ]
    assert rows[0][0]["mean"] == pytest.approx(rows[1][0]["mean"], abs=1e-6)


def test_a_term_sheet_of_many_events_and_a_long_text(tmp_path):
    events = "".join(f'[[script.events]]\ndates = [{day / 300}]\ndo = "pay({day})"\n' for day in range(1, 301))
    long = '[[script.events]]\ndates = [1]\ndo = """\n' + "pay(1 / 4)\n" * 400 + '"""'
    (tmp_path / "long.toml").write_text("[model]\nspot = 1\nrate = 0\nvol = 0.1\n" + events + long)
    result = gp.price(*gp.load_contract(tmp_path / "long.toml"), train=2, paths=2, dtype="float64")
    assert result.price == pytest.approx(300 * 301 / 2 + 100) and "more lines" in str(result)


def test_the_default_eps_of_a_swap_follows_its_amounts():
    swap = script(([1], "pay(S - 100)"))
    assert 1e-3 < gp.price(swap, market(100, 0.2, 0.0), seed=1).eps < 3e-3
