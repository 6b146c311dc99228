"""Scripts: as built-in contracts, against simulations and grids, and wherever a contract goes."""

import json
from dataclasses import replace

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.cli.main import main

from . import oracles, recorded
from .contracts import market
from .helpers import DATA, assert_near
from .term_sheets import (
    PHOENIX,
    PHOENIX_MARKET,
    SCRIPT_VALUES,
    from_the_manual,
    mean_and_error,
    simulated,
    soft_call_value,
)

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


@pytest.mark.parametrize(("name", "eps"), [("cliquet", 0.02), ("range", 0.03)])
def test_the_manuals_scripts(name, eps):
    contract, model = from_the_manual(name)
    assert_near(gp.price(contract, model, eps=eps, seed=1), *SCRIPT_VALUES[name](contract, model))


@pytest.mark.integration
def test_the_manuals_soft_call():
    contract, model = from_the_manual("soft-call")
    value, _ = SCRIPT_VALUES["soft-call"](contract, model)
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


@pytest.mark.parametrize("name", ["script", "note"])
def test_a_version_4_policy_gives_the_values_that_it_gave_when_written(name):
    expected = json.loads((DATA / "policy-v4.json").read_text())[name]
    policy = gp.load_policy(DATA / f"policy-v4-{name}.npz")
    assert (policy.option, policy.model) == gp.load_contract(DATA / f"contract-v1-{name}.toml")
    np.testing.assert_allclose(policy.continuation(1, expected["states"]), expected["continuation"], rtol=0, atol=1e-6)
    assert policy.value(1000, seed=9).price == pytest.approx(expected["price"], abs=1e-6)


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
