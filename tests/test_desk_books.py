"""Books on one market, with scripts, quantities and totals; and books that are cut short."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gpu_pricer as gp
from gpu_pricer.books import tasks
from gpu_pricer.cli.main import main

from .census import root_mean_square
from .helpers import ROOT, wait_for
from .oracles import black_scholes
from .smile_cases import ssvi

MARKET = """
[model]
names = ["ABC", "SPX Index", "7203"]
spot = [100, 4000, 50]
rate = 0.03
vol = [0.2, 0.15, 0.3]
dividend = [0.01, 0.02, 0]
correlation = [[1, 0.6, 0.2], [0.6, 1, 0.4], [0.2, 0.4, 1]]
discrete_dividends = [{ time = 0.5, cash = 1, asset = 2 }]
quanto = [{ asset = 7203, rate = 0.01, fx_vol = 0.1, correlation = -0.3 }]
"""
SCRIPT = """
[script]
parameters = { strike = 100, Cap = 10, weights = [1] }
state = { owed = 0 }
[[script.events]]
dates = [1]
do = "pay(owed + min(max(sum(S * weights) - strike, 0), Cap))"
"""
PUT = {"payoff": "put", "strike": 100, "maturity": 1, "dates": "european"}
FLAT = {"spot": 100, "rate": 0.03, "vol": 0.2}
GRID = {"method": "grid", "eps": 1e-3, "seed": 1}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "market.toml").write_text(MARKET)
    (tmp_path / "capped.toml").write_text(SCRIPT)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def call(strike, vol=0.2):
    return black_scholes(1, 100, strike, 0.03, 0.01, vol, 1)


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_rows_take_their_underlyings_of_the_market(folder):
    spread = {"payoff": "spread-call", "strike": 0, "maturity": 1, "dates": "european"}
    rows = [
        PUT | {"payoff": "call", "Underlying": "ABC"},
        PUT | {"payoff": "call", "Underlying": "ABC", "vol": "30%"},
        PUT | {"strike": 4000, "Underlying": "SPX Index"},
        spread | {"Underlying": "7203 / ABC"},
        PUT | {"strike": 50, "Underlying": 7203},
    ]
    quanto = gp.Quanto(0, rate=0.01, fx_vol=0.1, correlation=-0.3)
    foreign = {"rate": 0.03, "discrete_dividends": [gp.Dividend(0.5, cash=1, asset=0)], "quanto": [quanto]}
    pair = gp.BlackScholes(spot=[50, 100], vol=[0.3, 0.2], dividend=[0, 0.01], correlation=0.2, **foreign)
    truths = [call(100), call(100, 0.3), black_scholes(-1, 4000, 4000, 0.03, 0.02, 0.15, 1)]
    truths.append(gp.price(gp.European(gp.SpreadCall(0), 1), pair, **GRID).price)
    truths.append(gp.price(gp.European(gp.Put(50), 1), gp.BlackScholes(spot=50, vol=0.3, **foreign), **GRID).price)
    assert gp.price_book(rows, market="market.toml", **GRID)["price"] == pytest.approx(truths, abs=2e-3)


@pytest.mark.parametrize("kind", [gp.LocalVol, gp.Heston])
def test_a_market_of_any_kind(kind):
    own = {"vol": [0.3, ssvi()]} if kind is gp.LocalVol else {"v0": [0.09, 0.04], "theta": [0.09, 0.05]}
    shared = {"rate": 0.03} | ({} if kind is gp.LocalVol else {"kappa": 1, "vol_of_vol": 0.3, "rho": -0.5})
    market = kind(spot={"A": 50, "B": 100}, correlation=0.5, **own, **shared)
    alone = kind(spot=100, **{name: each[1] for name, each in own.items()}, **shared)
    (row,) = gp.price_book([PUT | {"names": "B"}], market=market, eps=0.1, seed=1)
    assert row["price"] == gp.price(gp.European(gp.Put(100), 1), alone, eps=0.1, seed=1).price


def test_rows_point_to_a_script_and_set_its_parameters(folder, monkeypatch):
    (folder / "book.csv").write_text(
        "id;underlyings;script;Strike;cap;owed;weights;parameters\n"
        "a;ABC;capped.toml;;;;;\n"
        "b;ABC;capped.toml;90;20,5;3;;\n"
        "c;ABC;capped.toml;;;;;{ Cap = 5 }\n"
        "d;ABC 7203;capped.toml;;;;1 0;\n"
    )
    monkeypatch.chdir(folder.parent)
    book = gp.price_book(folder / "book.csv", market=folder / "market.toml", eps=0.005, seed=1)
    truths = [call(100) - call(110), call(90) - call(110.5) + 3 * np.exp(-0.03), call(100) - call(105)]
    for row, truth in zip(book, [*truths, truths[0]], strict=True):
        assert abs(row["price"] - truth) < 4 * row["std_error"] + 1e-5
    assert book.passed == ["id"]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (PUT | {"underlyings": "ABD"}, "'ABD' is unknown; use one of: ABC"),
        (PUT | {"underlyings": ""}, "underlyings is empty"),
        (PUT | {"underlyings": "ABC ABC"}, "more than once"),
        (PUT | {"underlyings": "ABC", "kind": "heston"}, "but the market's is 'black-scholes'"),
        ({"underlyings": "ABC", "script": "lost.toml"}, "lost.toml"),
        ({"underlyings": "ABC", "script": "market.toml"}, "the section [script] is missing"),
        ({"underlyings": "ABC", "script": "capped.toml", "barrier": 0.7}, "has no such parameter"),
        ({"underlyings": "ABC", "script": "capped.toml", "parameters": "{ Cup = 1 }"}, "'Cup' is unknown"),
        ({"underlyings": "ABC", "script": "capped.toml", "parameters": "{ Cap = 1 }", "cap": 2}, "set twice"),
        ({"underlyings": "ABC", "script": "capped.toml", "cap": "high"}, "Cap"),
    ],
)
def test_a_row_at_fault_says_why_and_stops_no_other(folder, row, message):
    bad, good = gp.price_book([row, PUT | {"underlyings": "ABC"}], market="market.toml", **GRID)["status"]
    assert message in bad and bad.startswith("error: row 0") and good == "ok"


def test_what_a_row_sets_in_vain_draws_a_warning(folder):
    other = gp.Script(parameters={"rate": 1}, events=[{"dates": [1], "do": "pay(rate)"}])
    with pytest.warns(gp.InputWarning) as caught:
        gp.price_book([FLAT | {"script": each, "cap": 5} for each in ("capped.toml", other)], eps=0.1, seed=1)
    first, second = (str(each.message) for each in caught)
    assert "'rate' does not set the script's rate" in first and "row 1: the column 'cap' is not read" in second


def test_a_note_with_no_fixings_at_other_spots_draws_a_warning():
    note = FLAT | {"maturity": 1, "dates": 2, "coupon": 0.05, "barrier": 0.7}
    with pytest.warns(gp.InputWarning, match="row 1: it differs from row 0 in its spots alone") as caught:
        gp.price_book([note | {"spot": spot} for spot in (90, 100, 110)], **GRID)
    assert len(caught) == 1


# Totals.


def test_totals_net_the_greeks_by_underlying(folder):
    rows = [
        PUT | {"underlyings": "ABC", "Qty": "1,000"},
        PUT | {"payoff": "call", "underlyings": "ABC", "Qty": "(1,000)"},
        PUT | {"payoff": "max-call", "underlyings": "7203, ABC", "Qty": 2.5},
    ]
    book = gp.price_book(rows, market="market.toml", greeks=True, **GRID)
    totals, both = book.totals, book[2]
    assert totals.rows == 3 and totals.greeks.names == ["ABC", "7203"] and not totals.notes
    forward = 100 * np.exp(-0.01) - 100 * np.exp(-0.03)
    assert totals.value == pytest.approx(2.5 * both["price"] - 1000 * forward, abs=4 * totals.std_error)
    assert totals.greeks.delta == pytest.approx(
        2.5 * np.array(both["delta"][::-1]) - [1000 * np.exp(-0.01), 0], abs=0.1
    )
    assert totals.greeks.correlation == 2.5 * both["correlation"] < 0 and book[0]["correlation"] is None
    assert "total value" in repr(book) and "error_parts" not in json.dumps(book.to_dict())


DIGITAL = gp.Script(parameters={"level": 100}, events=[{"dates": [0.5, 1], "do": "if S[0] > level: pay(1)"}])
BOOKS = {
    "alike and long": [({"script": DIGITAL, "level": 100 + step / 100}, 1) for step in range(9)],
    "hedged": [({"script": DIGITAL, "level": 100}, 1), ({"script": DIGITAL, "level": 100.05}, -1)],
}


@pytest.mark.parametrize("name", BOOKS)
@pytest.mark.parametrize("sampling", ["sobol", "pseudo"])
def test_the_errors_of_totals_allow_for_common_paths(name, sampling, monkeypatch):
    """Errors that were taken as independent would be a third of the true one, and for the hedge several times it."""
    priced = tasks.price_quietly
    monkeypatch.setattr(tasks, "price_quietly", lambda *pair, **run: priced(*pair, sampling=sampling, **run))
    rows = [FLAT | terms | {"quantity": quantity} for terms, quantity in BOOKS[name]]

    def digital(level):
        ends = ([black_scholes(1, 100, level + by, 0.03, 0, 0.2, years) for years in (0.5, 1)] for by in (-0.01, 0.01))
        return float(np.subtract(*ends).sum() / 0.02)

    truth = sum(row["quantity"] * digital(row["level"]) for row in rows)
    books = [gp.price_book(rows, eps=0.03, seed=seed) for seed in range(12)]
    # The root mean square of 12 normals has a standard error of 0.2.
    assert root_mean_square([(book.totals.value - truth) / book.totals.std_error for book in books]) < 1 + 3 * 0.2
    ratio = np.median([book.totals.std_error / np.linalg.norm(book["std_error"]) for book in books])
    assert ratio < 0.4 if name == "hedged" else ratio > 2.5


def test_one_rows_totals_are_its_own_figures(fast_backend):
    heston = {"kind": "heston", "v0": 0.04, "kappa": 1, "theta": 0.04, "vol_of_vol": 0.3, "rho": -0.5, "steps": 4}
    row = PUT | heston | {"dates": 2, "spot": 100, "rate": 0.03, "underlying": "Acme Corp", "quantity": -3}
    book = gp.price_book([row], greeks=True, eps=0.3, seed=1, backend=fast_backend)
    totals = book.totals
    assert [totals.value, totals.std_error] == pytest.approx([-3 * book[0]["price"], 3 * book[0]["std_error"]])
    assert totals.greeks.vega_std_error == pytest.approx([3 * book[0]["vega_std_error"]])
    assert totals.greeks.names == ["Acme Corp"]


def test_totals_name_what_they_leave_out():
    rows = [FLAT | PUT | each for each in ({"quantity": 2}, {"quantity": "many"}, {"quantity": 1, "strike": "x"})]
    with pytest.warns(gp.InputWarning) as caught:
        frame = gp.price_book(pd.DataFrame(rows).assign(Side="Sell"), greeks=True, **GRID)
    totals = frame.attrs["totals"]
    assert ["'Side'" in str(caught[0].message), "row 1: quantity" in str(caught[1].message)] == [True, True]
    assert frame["status"][1] == "ok" and totals.value == 2 * frame["price"][0] and totals.rows == 1
    assert [note[-5:] for note in totals.notes] == ["row 0", "row 1", "row 2"]


def test_the_command_writes_totals(folder, capsys):
    (folder / "book.csv").write_text("underlying,script,quantity\nABC,capped.toml,10\n")
    run = ["book", "book.csv", "--market", "market.toml", "--greeks", "--eps", "0.05", "--seed", "1"]
    assert main([*run, "--out", "priced.xlsx"]) == 0 and "total value" in capsys.readouterr().out
    sheet = list(openpyxl.load_workbook("priced.xlsx")["totals"].values)
    assert main([*run, "--json"]) == 0
    totals = json.loads(capsys.readouterr().out)["totals"]
    assert sheet[1][2] == pytest.approx(totals["value"]) and sheet[2][:2] == ("delta", "ABC")
    assert main(run) == 0 and "total value" in capsys.readouterr().err
    assert main([*run, "--out", "market.toml"]) == 2 and (folder / "market.toml").read_text() == MARKET
    assert not list(folder.glob("*.checkpoint"))


# Books that are cut short.

ROWS = [FLAT | PUT | {"dates": 2, "vol": vol, "quantity": 1} for vol in (0.1, 0.2, 0.3, 0.4)]


@pytest.fixture
def vols_priced(monkeypatch):
    """Those of the rows that reach a pricing. One that is in the list already is interrupted."""
    priced, seen = tasks.price_quietly, []

    def watched(option, model, **settings):
        if model.vol[0] in seen:
            raise KeyboardInterrupt
        seen.append(model.vol[0])
        return priced(option, model, **settings)

    monkeypatch.setattr(tasks, "price_quietly", watched)
    return seen


def test_an_interrupted_book_keeps_its_rows_and_goes_on(folder, vols_priced):
    vols_priced.append(0.3)
    with pytest.raises(KeyboardInterrupt, match="2 of 4 rows") as stop:
        gp.price_book(pd.DataFrame(ROWS), checkpoint="kept")
    assert list(stop.value.result["status"]) == ["ok", "ok", *["not priced: the run was interrupted"] * 2]
    assert stop.value.result.attrs["totals"].rows == 2
    with open("kept", "a") as file:
        file.write('\n{"key": "cut sh')
    vols_priced.clear()
    book = gp.price_book(ROWS, checkpoint="kept")
    assert vols_priced == [0.3, 0.4]
    vols_priced.clear()
    assert book.to_dict() == gp.price_book(ROWS, seed=book.seed).to_dict()
    assert book.to_dict() == gp.price_book(ROWS, checkpoint="kept").to_dict()


@pytest.mark.parametrize("change", [{"eps": 0.1}, {"seed": 2}, {"greeks": True}, {"method": "grid"}, {"rate": 0.04}])
def test_a_checkpoint_serves_only_the_same_work(folder, vols_priced, change):
    gp.price_book(ROWS[:1], seed=1, checkpoint="kept")
    vols_priced.clear()
    row, settings = (ROWS[0] | change, {}) if "rate" in change else (ROWS[0], change)
    gp.price_book([row], checkpoint="kept", **settings)
    assert vols_priced == [0.1]


def test_a_stored_checkpoint_opens_and_another_file_is_left_alone(folder, vols_priced):
    shutil.copy(ROOT / "tests" / "data" / "checkpoint-v1.jsonl", "kept")
    book = gp.price_book(ROWS[:2], greeks=True, checkpoint="kept")
    assert not vols_priced and book.seed == 7 and book.totals.rows == 2 and book.totals.std_error > 0
    newer = (folder / "kept").read_text().replace('"version": 1', '"version": 2')
    for text, message in ((MARKET, "not a book's checkpoint"), (newer, "has version 2")):
        (folder / "kept").write_text(text)
        with pytest.raises(gp.InputError, match=message):
            gp.price_book(ROWS, checkpoint="kept")
        assert (folder / "kept").read_text() == text


@pytest.mark.integration
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_the_command_goes_on_after_a_signal(folder, stop):
    pd.DataFrame([ROWS[0] | {"vol": 0.2 + row / 1000} for row in range(200)]).to_csv("book.csv", index=False)
    command = [sys.executable, "-m", "gpu_pricer", "book", "book.csv", "--out", "priced.csv"]
    kept = folder / "priced.csv.checkpoint"
    with subprocess.Popen(command, env={**os.environ, "PYTHONPATH": str(ROOT)}) as first:
        wait_for(lambda: kept.exists() and kept.read_text().count("\n") > 3)
        first.send_signal(stop)
    finished = [json.loads(line)["outcome"]["price"] for line in kept.read_text().split("\n")[1:4]]
    if stop == signal.SIGINT:
        rows = rows_of("priced.csv")
        assert first.returncode == 130 and len(rows) == 200 and rows[-1]["status"].startswith("not priced")
        assert [float(row["price"]) for row in rows[:3]] == finished
    assert main(command[3:]) == 0 and not kept.exists()
    assert [float(row["price"]) for row in rows_of("priced.csv")[:3]] == finished
