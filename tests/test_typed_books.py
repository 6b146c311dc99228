"""Books as desks keep them, and other input that is typed by hand. Each form must give the clean one's contract."""

import datetime
import json
import subprocess
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import gpu_pricer as gp
from gpu_pricer.books import workbook
from gpu_pricer.books.table import table_of
from gpu_pricer.cli.main import main

from .helpers import COMMAND

pytestmark = pytest.mark.filterwarnings("error::gpu_pricer.InputWarning")
CLEAN = {"payoff": "max-call", "strike": 100, "maturity": 1, "dates": 4, "spot": "100 95", "rate": 0.05, "vol": 0.25}
PUT = CLEAN | {"payoff": "put", "spot": 100}
DATED = PUT | {"valuation_date": "2027-01-04"}


def contracts(given, sheet=None, day_first=None):
    table = table_of(given, sheet, day_first)
    return [table.contract_of(row)[:2] for row in table.rows]


def without(row, *keys):
    return {key: value for key, value in row.items() if key not in keys}


@pytest.fixture
def file(tmp_path):
    def written(text):
        (tmp_path / "book.csv").write_text(text, encoding="utf-8")
        return tmp_path / "book.csv"

    return written


@pytest.mark.parametrize(
    ("typed", "key", "value"),
    [
        ({"Div Yield": "4%"}, "dividend", 0.04),
        ({"dividend (%)": 4}, "dividend", 0.04),
        ({"Div. Yield, %": "4 1,5"}, "dividend", [0.04, 0.015]),
        ({"dividend [%]": "4%"}, "dividend", 0.04),
        ({"Correl": 0.5}, "correlation", 0.5),
        ({"Corr.": "(0.50)"}, "correlation", -0.5),
        ({"KO": "above 170"}, "knock_out", {"above": 170}),
        ({"Vol in %": 30}, "vol", 0.3),
        ({"rate_bps": "125"}, "rate", 0.0125),
        ({"Rate (% p.a.)": "(0.50)"}, "rate", -0.005),
        ({"rate": "(0.50%)"}, "rate", -0.005),
        ({"Rate\uff08%\uff09": "0.5-"}, "rate", -0.005),
        ({"rate": " - "}, "rate", 0),
        ({"knock_out": "\u2013"}, "knock_out", None),
        ({"Strike (USD)": "$1,100.50"}, "strike", 1100.5),
        ({"spot": "$100.00 $95.50"}, "spot", [100, 95.5]),
        ({"strike": "101,5 \u20ac"}, "strike", 101.5),
        ({"Maturity (days)": 90}, "maturity", "90D"),
        ({"maturity_months": "18"}, "maturity", "18M"),
        ({"Quanto": "No"}, "quanto", None),
    ],
)
def test_names_units_and_numbers(typed, key, value):
    assert contracts([without(CLEAN, key) | typed]) == contracts([CLEAN | {key: value}])


@pytest.mark.parametrize("name", ["Yield", "Borrow rate", "vol (old)", "Barrier type", "coupon days", "Div Yield"])
def test_a_column_that_may_bear_on_the_price_is_named(name):
    with pytest.warns(gp.InputWarning, match="passed through and not read"):
        book = gp.price_book([PUT | {"dividend": 0.01, name: 0.04, "desk": "A", "trade date": 1}], method="grid")
    assert book.passed == [name, "desk", "trade date"] and list(book.read) == [*PUT, "dividend"]
    assert "passed on" in str(book)


def test_fractions_under_a_percent_sign_draw_a_warning():
    with pytest.warns(gp.InputWarning, match="understood as 0.25%"):
        contracts([without(PUT, "vol") | {"vol (%)": 0.25}])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"spot": "100,105"}, "the comma could part two assets"),
        ({"spot": "100,95", "payoff": "Basket call"}, "the comma could part two assets"),
        ({"maturity": 46_500}, "count of days for 2027-04-23"),
        ({"quanto": "yes"}, "it must be like"),
    ],
)
def test_what_cannot_be_read_is_named(change, message):
    with pytest.raises(gp.InputError, match=message):
        contracts([CLEAN | change])


def test_a_column_settles_its_dates_and_a_flag_the_rest():
    def maturities(*cells, **flag):
        return [str(option.maturity) for option, _ in contracts([DATED | {"maturity": each} for each in cells], **flag)]

    assert maturities("6/4/2027", "12/17/2027", 46_500) == ["2027-06-04", "2027-12-17", "2027-04-23"]
    assert maturities("6/4/2027", "17/12/2027") == ["2027-04-06", "2027-12-17"]
    assert [maturities("6/4/2027", day_first=each) for each in (True, False)] == [["2027-04-06"], ["2027-06-04"]]
    with pytest.raises(gp.InputError, match="could be swapped"):
        maturities("6/4/2027", "12/17/2027", "17/12/2027")
    with pytest.raises(gp.InputError, match="against day_first"):
        maturities("6/4/2027", "12/17/2027", day_first=True)


def test_a_column_settles_its_decimal_mark(file):
    found = contracts(
        file("payoff;strike;maturity;dates;spot;rate;vol\nput;1,500;1;4;2;0.05;0.2\nput;1,25;1;4;2;0;0.2")
    )
    assert [option.payoff.strike for option, _ in found] == [1.5, 1.25]


@pytest.mark.parametrize("when", ["6M", "2027-06-18", datetime.date(2027, 6, 18)])
def test_one_date_is_a_european(when):
    ((option, model),) = contracts([without(DATED, "maturity") | {"dates": when}])
    assert gp.price(option, model, method="grid").price == pytest.approx(
        gp.european(gp.European(gp.Put(100), when), model), abs=0.01
    )
    assert len(option.terms(model).exercise_times) == 1


def test_rows_of_units_and_totals_are_left_out_with_a_word(file):
    lines = ["id,payoff,strike,maturity,dates,spot,rate,vol", ",,USD,years,,$,%,%", "Total SE,put,100,1,4,100,5,25"]
    text = "\n".join([*lines, "Total,,100,1,4,,,"])
    with pytest.warns(gp.InputWarning) as caught:
        assert contracts(file(text)) == contracts([PUT])
        frame = gp.price_book(pd.read_csv(file(text)), method="grid")
    assert "line 2 is read as the units" in str(caught[0].message) and "line 4 is a total" in str(caught[1].message)
    assert frame.status.to_dict() == {1: "ok"} and frame.attrs["passed"] == ["id"]


def test_truths_with_blanks_through_pandas(file):
    text = "coupon,barrier,maturity,dates,spot,rate,vol,callable\n" + "0.08,0.7,1,4,100,0.03,0.2,{}\n" * 3
    frame = pd.read_csv(file(text.format("TRUE", "", "FALSE"))).astype({"callable": float})
    assert [note.callable for note, _ in contracts(frame)] == [True, False, False]


def test_a_broken_header_a_long_cell_and_a_stated_separator(file, tmp_path):
    long = "x" * 200_000
    text = f'sep=|\npayoff|strike|maturity|"the\nremark"|dates|spot|rate|"Vol\n(%)"\nput|100|1|{long}|4|100|0.05|25'
    assert contracts(file(text)) == contracts([PUT])
    gp.price_book(file(text), method="grid").to_csv(tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().startswith("sep=|\npayoff|") and long in (
        tmp_path / "out.csv"
    ).read_text()


@pytest.mark.integration
def test_accents_under_an_ascii_locale(file):
    book = file("desk,payoff,strike,maturity,dates,spot,rate,vol\nZ\u00fcrich,put,100,1,4,100,0.05,0.25")
    environment = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([*COMMAND, "book", book, "--method", "grid"], capture_output=True, env=environment)
    assert done.returncode == 0 and "Z\u00fcrich".encode() in done.stdout and b"passed on: desk" in done.stderr


# Workbooks.

HEADER = ["remark", "payoff", "strike", "maturity", "dates", "spot", "rate", "vol (%)", "valuation date"]
ROW = ["=1+1\x07", "put", 100, datetime.datetime(2027, 6, 4), 4, 100, 0.05, 0.25, datetime.date(2027, 1, 4)]


def saved(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in [["A title"], [], HEADER, *rows]:
            sheet.append([cell.replace("\x07", "") if isinstance(cell, str) else cell for cell in row])
        sheet["A4"].data_type = "s"
        sheet["H4"].number_format = "0.0%"
    book.save(path)
    return path


def test_a_workbook_with_real_dates_and_percentages(tmp_path):
    path = saved(tmp_path / "book.xlsx", trades=[ROW, [None, *ROW[1:7], 25, ROW[8]]])
    assert contracts(path) == contracts([DATED | {"maturity": "2027-06-04"}] * 2)


def test_numbers_that_are_stored_as_text_follow_the_marks_of_the_table(tmp_path):
    def strike(rate, vol):
        path = saved(tmp_path / "book.xlsx", trades=[[None, "put", "1.500", *ROW[3:6], rate, vol, ROW[8]]])
        return contracts(path)[0][0].payoff.strike

    assert [strike("0,05", "22,5"), strike("0.05", "22.5"), strike(0.05, 0.25)] == [1500, 1.5, 1.5]
    with pytest.raises(gp.InputError, match="decimals or for thousands"):
        strike("0,05", "22.5")
    with pytest.raises(gp.InputError, match="the comma could part two assets"):
        contracts(saved(tmp_path / "book.xlsx", trades=[[None, "max-call", *ROW[2:5], "100,95", *ROW[6:]]]))


def test_the_choice_of_a_sheet(tmp_path):
    path = saved(tmp_path / "book.xlsx", today=[ROW], yesterday=[ROW, [None, *ROW[1:7], 25, ROW[8]]])
    assert [len(contracts(path, sheet)) for sheet in ("today", "yesterday", 2)] == [1, 2, 2]
    for sheet, message in ((None, "each hold a book"), ("Todays", "did you mean 'today'"), (0, "no row names")):
        with pytest.raises(gp.InputError, match=message):
            contracts(path, sheet)


def test_a_formula_with_no_value_is_no_empty_cell(tmp_path):
    book = gp.price_book(saved(tmp_path / "book.xlsx", trades=[[*ROW[:6], "=1/20", *ROW[7:]]]), method="grid")
    assert book["status"][0].startswith("error: row 4: rate") and workbook.NO_VALUE in book["status"][0]


def test_the_command_writes_a_workbook_whose_text_stays_text(tmp_path, capsys):
    source, out = str(saved(tmp_path / "book.xlsx", trades=[ROW])), str(tmp_path / "out.xlsx")
    assert main(["book", source, "--method", "grid", "--out", out, "--json"]) == 0
    (printed,) = json.loads(capsys.readouterr().out)["rows"]
    remark, *_, vol, today, price, _, status = openpyxl.load_workbook(out).active[2]
    assert (remark.value, remark.data_type, status.value, today.is_date) == ("=1+1", "s", "ok", True)
    assert price.value == pytest.approx(printed["price"]) and (vol.value, vol.number_format[-1]) == (0.25, "%")
    assert main(["book", source, "--out", source]) == 2 and "would be lost" in capsys.readouterr().err


def test_any_cell_can_be_written(tmp_path):
    book = gp.price_book([CLEAN | {"remark": ROW[0], "thing": {1: np.nan}, "none": np.nan}], method="grid", greeks=True)
    book.to_excel(tmp_path / "out.xlsx")
    header, row = openpyxl.load_workbook(tmp_path / "out.xlsx").active.values
    written = dict(zip(header, row, strict=True))
    assert written["remark"].startswith("=1+1") and written["delta"].count(";") == 1


def test_damaged_and_huge_workbooks_are_refused(tmp_path, monkeypatch):
    path = saved(tmp_path / "book.xlsx", trades=[ROW])
    (tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:1000])
    (tmp_path / "old.xls").write_bytes(workbook.OLD_EXCEL + bytes(100))
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("filler", bytes(2**21))
    monkeypatch.setattr(workbook, "MOST_UNPACKED_BYTES", 2**20)
    for name, message in (
        ("cut.xlsx", "is damaged"),
        ("old.xls", "save it as .xlsx"),
        ("book.xlsx", "unpacks to 2 MiB"),
    ):
        with pytest.raises(gp.InputError, match=message):
            contracts(tmp_path / name)


# Typed in Python.


def test_days_and_discount_factors_in_the_wrong_place_draw_warnings():
    with pytest.warns(gp.InputWarning, match='write days as "30D"'):
        gp.Curve([30, 90, 180, 365], zero=[0.03] * 4)
    with pytest.warns(gp.InputWarning, match="go under discount"):
        gp.Curve([1, 2], zero=[0.98, 0.95])
    with pytest.warns(gp.InputWarning, match="dividend's time is understood as 30 years"):
        gp.BlackScholes(spot=100, rate=0.03, vol=0.2, discrete_dividends=[gp.Dividend(30, cash=1)])
    gp.BlackScholes(spot=100, rate=gp.Curve([1, 10, 30, 50], zero=[0.03] * 4), vol=0.2)


def test_a_sorted_default_index_is_matched():
    frame = pd.DataFrame({"spot": [100, 50], "vol": [0.4, 0.1]})
    correlation = pd.DataFrame([[1, 0.3], [0.3, 1]], [1, 0], [1, 0])
    model = gp.BlackScholes(
        spot=frame.spot, vol=frame.vol.sort_values(), rate=0, dividend=[0.01, 0], correlation=correlation
    )
    assert (model.spot, model.vol, model.dividend, model.names) == ((100, 50), (0.4, 0.1), (0.01, 0), None)


def test_a_ticker_that_is_a_number():
    dividend = gp.Dividend(0.5, cash=30, asset=7203)
    model = gp.BlackScholes(spot={6758: 3000, 7203: 2500}, rate=0, vol=0.2, discrete_dividends=[dividend])
    assert model.drops[0].cash.tolist() == [0, 30]


@pytest.mark.parametrize("slip", [{"backend": "nonsense"}, {"sampling": "nonsense"}])
def test_the_grid_refuses_settings_that_are_unknown(slip):
    with pytest.raises(gp.InputError, match="'nonsense' is unknown"):
        gp.price(*gp.example("put"), method="grid", **slip)
