import csv
import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

import gpu_pricer as gp
from gpu_pricer.cli.main import main
from gpu_pricer.common import sheets

from .contracts import market

ROWS = [
    ["desk", "Payoff", "Strike", "Expiry", "dates", "spot", "r", "Volatility", "valuation date"],
    ["=1+1", "put", "1100.5", "2027-06-18", "4", "1050.25", "5%", "0.2", "2027-01-14"],
    ["007", "Best of call", "100", "6M", "2", "100 95.5", "-0.01", "0.25", ""],
]
EXPECTED = [
    (
        gp.Bermudan(gp.Put(1100.5), date(2027, 6, 18), 4),
        gp.BlackScholes(spot=1050.25, rate=0.05, vol=0.2, valuation_date=date(2027, 1, 14)),
    ),
    (gp.Bermudan(gp.MaxCall(100), 0.5, 2), market([100, 95.5], 0.25, -0.01)),
]
PLAIN = "".join(",".join(row) + "\n" for row in ROWS)
GERMAN = PLAIN.replace(",", ";").replace(".", ",").replace("1100", "1.100").replace("2027-06-18", "18.06.2027")
PUT = {"payoff": "put", "strike": 100, "maturity": 1, "dates": 12, "spot": 100, "rate": 0.05, "vol": 0.25}


@pytest.fixture
def book(tmp_path):
    def run(content, **settings):
        (tmp_path / "book.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return gp.price_book(tmp_path / "book.csv", method="grid", **settings)

    return run


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        GERMAN,
        ("Z\u00fcrich desk, 14 January;;\r\n;;\r\n" + GERMAN.replace("\n", "\r\n;;;\r\n")).encode("cp1252"),
        PLAIN.replace(",", "\t").replace("2027-06-18", "18-Jun-27").encode("utf-16"),
        ("sep=|\n" + PLAIN.replace(",", "|").replace("2027-01-14", "1/14/2027 0:00")).encode("utf-8-sig"),
        PLAIN.replace("1100.5", '"1,100.5"')
        .replace("2027-06-18", '"Jun 18, 2027"')
        .replace("100 95.5", '"[100, 95.5]"'),
    ],
    ids=["plain", "german", "title and empty rows", "tabs", "stated separator", "quoted"],
)
@pytest.mark.filterwarnings("ignore:.*not Unicode")
def test_files_as_spreadsheets_save_them(book, content):
    found = book(content)
    assert found["status"] == ["ok", "ok"] and found["desk"] == ["=1+1", "007"]
    assert found["price"] == [gp.price(*contract, method="grid").price for contract in EXPECTED]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2027-06-18", "05/06/2027", "could be swapped"),
        ("2027-06-18", "31/06/2027", "no date"),
        ("1100.5", "1,100.5", "10 cells for 9 columns"),
        ("1100.5", "", "strike is missing"),
        ("put", "putt", "did you mean 'put'"),
        (",0.2,", ",#N/A,", "vol must be a number"),
    ],
)
def test_a_bad_row_names_its_line_and_stops_no_other(book, old, new, message):
    bad, good = book("Title\n\n" + PLAIN.replace(old, new))
    assert bad["status"].startswith("error: line 4: ") and message in bad["status"] and bad["price"] is None
    assert good["status"] == "ok"


def test_a_mark_that_nothing_settles_is_refused():
    assert sheets.decimal_mark(["1.500", "100"], ";") is None and sheets.decimal_mark(["1.500", "0,2"], ";") == ","
    assert [sheets.plain_number("strike", "1.500", mark) for mark in ".,"] == ["1.500", "1500"]
    with pytest.raises(gp.InputError, match="decimals or for thousands"):
        sheets.plain_number("strike", "1.500", None)


def test_a_misspelt_column_is_questioned():
    with pytest.warns(gp.InputWarning, match="'divdend'.*did you mean 'dividend'"):
        gp.price_book([PUT | {"divdend": 0.1}], method="grid")


def test_the_command_writes_the_files_dialect_and_keeps_text_as_text(tmp_path, capsys):
    (source := tmp_path / "in.csv").write_text(GERMAN + "x;put\n")
    assert main(["book", str(source), "--method", "grid", "--out", str(tmp_path / "out.csv"), "--json"]) == 2
    printed = capsys.readouterr()
    header, first, second, _ = csv.reader((tmp_path / "out.csv").read_text().splitlines(), delimiter=";")
    assert header == [*ROWS[0], "price", "std_error", "status"] and (first[0], second[0], second[6]) == (
        "'=1+1",
        "007",
        "-0,01",
    )
    assert float(first[-3].replace(",", ".")) == json.loads(printed.out)["rows"][0]["price"] and "line 4" in printed.err


def test_a_data_frame_keeps_its_index_and_its_columns():
    heston = {"kind": "heston", "vol": None, "v0": 0.04, "kappa": 1, "theta": 0.04, "vol_of_vol": 0.3, "rho": -0.5}
    note = {"payoff": None, "strike": None, "coupon": "8%", "barrier": "70%", "dates": 2}
    table = pd.DataFrame([PUT | {"price": 8.1}, PUT | heston | {"dates": 2}, PUT | note], ["a", "b", "c"])
    found = gp.price_book(table, eps=0.2, greeks=True, seed=1)
    assert found.status.to_dict() == dict.fromkeys("abc", "ok") and found.price_input["a"] == 8.1
    assert found.theta["b"] == 0.04 and found.greek_theta["a"] < 0 and -1 < found.delta["a"] < 0 < found.delta["c"]


@pytest.mark.parametrize("key", ["strike", "spot"])
def test_a_ladder_is_right_and_smooth(key):
    rows = [PUT | {key: value} for value in np.random.default_rng(0).permutation(np.linspace(95, 105, 21))]
    found, exact = (gp.price_book(pd.DataFrame(rows), eps=0.01, seed=1, method=each) for each in ("auto", "grid"))
    misses = found.price - exact.price
    assert (np.abs(misses) < 4 * found.std_error + 0.01).all()
    assert (
        np.diff(misses[found[key].argsort()]).std() < found.std_error.mean() / 2
    )  # independent prices would give 1.4 times that error


def test_a_users_function_that_raises_stops_no_other_row():
    broken = gp.Bermudan(lambda s: s[:, 3], 1, 2), market(100, 0.2)
    assert [status[:30] for status in gp.price_book([broken, EXPECTED[1], 7], seed=1)["status"]] == [
        "error: row 0: IndexError: inde",
        "ok",
        "error: row 2: it must be a pai",
    ]


@pytest.mark.integration
def test_workers_change_no_number():
    rows = [PUT | {"strike": strike} for strike in range(96, 102)] + [PUT | {"vol": 0.3}]
    here, there = (gp.price_book(rows, seed=1, dtype="float64", workers=each)["price"] for each in (None, 2))
    assert here == pytest.approx(there, abs=1e-6)
