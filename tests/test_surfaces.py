"""Quotes in every form that users have them, and the slips that they make."""

import contextlib
import datetime
import json
import random

import numpy as np
import pandas as pd
import pytest

import gpu_pricer as gp
from gpu_pricer.cli.main import main

from . import smile_cases
from .smile_cases import SMALL

TIMES, STRIKES, VOLS = SMALL.values()
SURFACE = gp.Surface(**SMALL)
LONG = {"times": np.repeat(TIMES, 3), "strikes": np.tile(STRIKES, 2), "implied": np.ravel(VOLS)}
WIDE = pd.DataFrame(VOLS, index=TIMES, columns=STRIKES)
FRAME = pd.DataFrame(LONG).set_axis(["Expiry", "Strike", "Implied Vol"], axis=1)
CONTRACT = """
[model]
kind = "local-vol"
spot = 100
rate = 0.03
vol = {}

[option]
payoff = "put"
strike = 100
maturity = 1
dates = 4
"""


def model_of(surface, **market):
    return gp.LocalVol(**{"spot": 100, "rate": 0.03, "vol": surface} | market)


def read(tmp_path, text):
    (file := tmp_path / "abc.csv").write_bytes(text.encode())
    return gp.Surface(file=file)


@pytest.mark.parametrize(
    "given",
    [
        LONG,
        {name: values[::-1] for name, values in LONG.items()},
        {name: np.tile(values, 2) for name, values in LONG.items()},
        {"times": TIMES[::-1], "strikes": [110, 90, 100], "implied": np.array(VOLS)[::-1][:, [2, 0, 1]]},
        SMALL | {"strikes": [STRIKES, STRIKES]},
        SMALL | {"implied": [["24%", "20%", "18%"], ["23%", "20%", "18.5%"]]},
        {"times": [*TIMES, 2], "strikes": [*STRIKES, 120], "implied": [[*VOLS[0], None], [*VOLS[1], np.nan], [""] * 4]},
        {"times": WIDE},
        {"times": WIDE.rename_axis("expiry").reset_index()},
        {"times": WIDE.T.rename_axis("strike")},
        {"times": WIDE.stack()},
        {"times": FRAME},
        {"times": FRAME.set_index(["Expiry", "Strike"])},
        {"times": FRAME.sample(frac=1, random_state=1)},
        {"implied": WIDE},
    ],
)
def test_forms_of_one_surface(given):
    assert gp.Surface(**given) == SURFACE == model_of(given if len(given) > 1 else gp.Surface(**given)).vol[0]


@pytest.mark.parametrize(
    "text",
    [
        "expiry,90,100,110\n0.5,0.24,0.2,0.18\n1,0.23,0.2,0.185\n",
        ",90,100,110,120\r\n0.5,24%,20%,18%,\r\n\r\n1,23%,20%,18.5%,#N/A\r\n",
        "90,100,110\n0.5,0.24,0.2,0.18\n1,0.23,0.2,0.185\n",
        "\ufeffABC vols\nspot;100\n\nT;90;100;110\n0,5;0,24;0,2;0,18\n1;0,23;0,2;0,185\nSource: made up\n",
        "strike/expiry\t0.5\t1\n90\t0.24\t0.23\n100\t0.2\t0.2\n110\t0.18\t0.185\n",
        "strike,90,100,110\n0.5,0.24,0.2,0.18\n1,0.23,0.2,0.185\n",
        "vol (%),90,100,110\n0.5,24,20,18\n1,23,20,18.5\n",
        FRAME.to_csv(),
        FRAME.assign(**{"Implied Vol": [24, 20, 18, 23, 20, 18.5]})
        .set_axis(["T", "K", "IV (%)"], axis=1)
        .to_csv(sep=";"),
    ],
)
def test_forms_of_one_file(text, tmp_path):
    assert read(tmp_path, text) == SURFACE


def test_tenors_dates_days_and_moneyness(tmp_path):
    by_tenor = gp.Surface(["6M", "1Y"], moneyness=[0.9, 1, 1.1], implied=VOLS)
    assert read(tmp_path, ",1Y,6M\n90%,0.23,0.24\n100%,0.2,0.2\n110%,0.185,0.18") == by_tenor
    assert read(tmp_path, "tenor\\moneyness,0.9,1,1.1\n6M,0.24,0.2,0.18\n1y,0.23,0.2,0.185") == by_tenor
    assert model_of(by_tenor).local_vol(0.7, STRIKES) == pytest.approx(model_of(SURFACE).local_vol(0.7, STRIKES))
    dated = read(tmp_path, "expiry,strike,vol\n19/03/2027,100,0.2\n18-Jun-2027,100,0.3")
    assert dated.times == (datetime.date(2027, 3, 19), datetime.date(2027, 6, 18))
    assert read(tmp_path, "days,strike,vol\n30,100,0.2\n91,100,0.3").times == ("30D", "91D")
    with pytest.raises(gp.InputError, match="needs a valuation_date"):
        model_of(dated)
    fit = model_of(dated, valuation_date="2027-04-01").repricing()
    assert [each["reason"] for each in fit.left_out] == ["it has expired"] and fit.largest_error < 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"implied": 100 * np.array(VOLS)}, "seem to be in percent"),
        ({"implied": [[0.24, 20, 0.18], VOLS[1]]}, "at the expiry 0.5 and the strike 100 is 20, .* 0.20"),
        ({"implied": [[0.24, 0, 0.18], VOLS[1]]}, "must be positive"),
        ({"implied": [[0.24, np.inf, 0.18], VOLS[1]]}, "must be finite"),
        ({"implied": np.transpose(VOLS)}, "is transposed"),
        ({"times": STRIKES, "strikes": TIMES, "implied": np.transpose(VOLS)}, "transposed"),
        ({"implied": [VOLS[0], VOLS[1][:2]]}, r"implied\[1\] has 2 entries for 3 strikes"),
        ({"implied": VOLS[:1]}, "1 rows for 2 times"),
        ({"implied": np.full((2, 3), np.nan)}, "no quotes"),
        ({"strikes": [90, 100, 100]}, "the strike 100 is repeated"),
        ({"times": ["1Y", 1]}, "are one time"),
        ({"times": [182, 365]}, 'write days as "365D"'),
        ({"strikes": None, "moneyness": STRIKES}, 'write 1.00 or "100%"'),
        ({"strikes": [0.9, 1, 1.1]}, "far from the strikes.*moneyness"),
        ({"strikes": [4000, 4400, 4800]}, "far from the strikes"),
        ({"moneyness": [0.9, 1, 1.1]}, "either strikes or moneyness"),
        ({"calls": VOLS}, "either the vols"),
        ({"file": "abc.csv"}, "has no part"),
        ({"vols": VOLS}, "the key 'vols' is unknown"),
    ],
)
def test_slips_are_refused_by_name(change, message):
    with pytest.raises(gp.InputError, match=message):
        model_of(SMALL | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [7, 30], "strikes": [90, 150, 250]}, 'write days as "7D"'),
        ({"strikes": [60, 70, 80]}, "far from the strikes"),
        ({"implied": [[0.24, 0.3, 0.18], [0.33, 0.3, 0.28]]}, "a negative butterfly at expiry 0.5, strike 100$"),
        ({"implied": [VOLS[0], [0.23, 0.13, 0.185]]}, "a negative calendar spread at expiry 1, strike 100"),
        ({"implied": [[0.24, 0.2, 0.5], [0.53, 0.5, 0.5]]}, "a negative call spread at expiry 0.5, strike 110"),
        ({"times": [0.9, 0.95, 1], "implied": np.transpose([[0.24, 0.2, 0.18]] * 3)}, "If the grid is transposed"),
    ],
)
def test_doubtful_quotes_draw_a_warning_and_are_fitted(change, message):
    with pytest.warns(gp.InputWarning, match=message):
        model = model_of(SMALL | change)
    assert np.isfinite(model.repricing().largest_error)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row is a header"),
        ("expiry,strike\n1,100", "holds the quotes"),
        ("expiry,strike,vol\n1,100,high", "line 2: vol is 'high'"),
        ("expiry,strike,vol\n,100,0.2", "line 2: the expiry is missing"),
        ("expiry,strike,vol,iv\n1,100,0.2,0.3", "mean the same"),
        ("expiry,strike,vol\n1,100,0,2", "line 2 has 4 cells"),
        ("expiry,strike,vol\n01/02/2027,100,0.2", "could be swapped"),
        ("expiry,strike,type,price\n1,100,X,2", "write call or put"),
        ("T,90,n/a,110\n0.5,0.24,0.2,0.18\n1,0.23,0.2,0.185", "line 1: the strike is missing"),
        ("0.5,0.24,0.2,0.18\n1,0.23,0.2,0.185", "so it is no header"),
        ("expiry,strike,vol", "no quotes under the header"),
        (",0.5,1\n90,0.24,0.23\n100,0.2,0.2", "transposed"),
    ],
)
def test_bad_files(text, message, tmp_path):
    with pytest.raises(gp.InputError, match=f"abc.csv: .*{message}"):
        read(tmp_path, text)


def test_a_frame_needs_its_expiries():
    with pytest.raises(gp.InputError, match="only counts its rows"):
        gp.Surface(WIDE.reset_index(drop=True))


@pytest.mark.filterwarnings("ignore::gpu_pricer.InputWarning")
def test_damaged_files_are_read_or_refused(tmp_path):
    dice = random.Random(1)
    scraps = [*',;\n"%#-.e0 \t', "", "nan", "1e999", "6M", "2027-02-30", "strike", "\0", "9" * 400]
    for _ in range(400):
        text = list(dice.choice([WIDE.to_csv(), FRAME.to_csv(), "days,k,type,bid,ask\n30,100,C,1,2\n30,100,P,1,2"]))
        for _ in range(dice.randint(1, 4)):
            text[dice.randrange(len(text))] = dice.choice(scraps)
        with contextlib.suppress(gp.InputError):
            assert all(
                np.isfinite(each.vols).all() for each in model_of(read(tmp_path, "".join(text))).quotes[0].expiries
            )


def test_other_models_name_the_one_that_takes_a_surface():
    for vol in (SURFACE, SMALL, {"file": "abc.csv"}):
        with pytest.raises(gp.InputError, match=r"needs gp\.LocalVol"):
            gp.BlackScholes(spot=100, rate=0.03, vol=vol)
    with pytest.raises(gp.InputError, match="rate is missing"):
        gp.LocalVol(spot=100, vol=SURFACE)


# Chains.

QUOTES = smile_cases.ssvi(times=(0.25, 0.5, 1, 2), strikes=range(60, 141, 5), carry=0.03)


def test_parity_gives_the_market_and_the_vols():
    model = gp.LocalVol(spot=100, vol=smile_cases.chain(QUOTES, 100, 0.04, 0.01))
    assert model.rates.values == pytest.approx(0.04) and model.own_yields[0].values == pytest.approx(0.01)
    for expiry, vols in zip(model.quotes[0].expiries, QUOTES["implied"], strict=True):
        assert expiry.vols == pytest.approx(vols, abs=1e-7)


@pytest.mark.parametrize("market", [{"rate": 0.02}, {"discrete_dividends": [{"time": 0.4, "cash": 2}]}])
def test_a_chains_forwards_hold_beside_a_rate_or_dividends(market):
    model = gp.LocalVol(spot=100, vol=smile_cases.chain(QUOTES, 100, 0.04, 0.01), **market)
    forwards = [each.forward.price for each in model.quotes[0].expiries]
    assert forwards == pytest.approx(100 * np.exp(0.03 * np.array(QUOTES["times"])))


def test_junk_in_a_chain_is_left_out_and_listed():
    chain = smile_cases.chain(QUOTES, 100, 0.04, 0.01, tick=0.01)
    chain["calls"][2, 6] += 1.5
    chain["puts"][3, 0] = 0
    chain["calls"][1, -2], chain["puts"][1, -2] = 150, np.nan
    rows = [
        (time, strike, side, chain[name][row, column])
        for row, time in enumerate(chain["times"])
        for column, strike in enumerate(chain["strikes"])
        for side, name in (("C", "calls"), ("put", "puts"))
    ]
    model = gp.LocalVol(spot=100, vol=pd.DataFrame(rows, columns=["expiry", "strike", "type", "price"]))
    fit = model.repricing()
    reasons = {(each["expiry"], each["strike"]): each["reason"] for each in fit.left_out}
    assert "parity" in reasons["1", 90] and "no time value" in reasons["2", 60] and "more than" in reasons["0.5", 135]
    assert model.rates.integral(2.0) == pytest.approx(0.08, abs=2e-4)
    assert model.implied_vol(1, QUOTES["strikes"][2:-3]) == pytest.approx(QUOTES["implied"][2][2:-3], abs=5e-4)


def test_calls_alone_take_the_models_market_and_a_wrong_yield_draws_a_warning():
    chain = smile_cases.chain(QUOTES, 100, 0.04, 0.01)
    model = gp.LocalVol(spot=100, rate=0.04, dividend=0.01, vol=chain | {"puts": None})
    assert model.quotes[0].expiries[2].vols == pytest.approx(QUOTES["implied"][2], abs=1e-6)
    with pytest.warns(gp.InputWarning, match="the chain's forward is"):
        gp.LocalVol(spot=100, dividend=0.03, vol=chain)
    with pytest.warns(gp.InputWarning) as caught:
        gp.LocalVol(spot=130, vol=chain)
    assert any("is the spot right" in str(each.message) for each in caught)


# Contract files, books and the command.


@pytest.fixture
def folder(tmp_path):
    WIDE.to_csv(tmp_path / "abc.csv")
    (tmp_path / "put.toml").write_text(CONTRACT.format('{ file = "abc.csv" }'))
    return tmp_path


def test_contract_files_hold_a_surface_or_name_one_beside_them(folder):
    assert gp.load_contract(folder / "put.toml")[1] == model_of(SURFACE)
    inline = '{ times = [0.5, 1], strikes = [90, 100, 110], implied = [[0.24, "20%", nan], [0.23, 0.2, 0.185]] }'
    text = CONTRACT.format(f'[{inline}, {{ file = "abc.csv" }}, 0.3]').replace("spot = 100", "spot = [100, 100, 50]")
    (folder / "three.toml").write_text(text.replace('"put"', '"min-put"'))
    with_a_hole = gp.Surface(TIMES, STRIKES, [[0.24, 0.2, None], VOLS[1]])
    assert gp.load_contract(folder / "three.toml")[1].vol == (with_a_hole, SURFACE, 0.3)
    (folder / "abc.csv").unlink()
    with pytest.raises(gp.InputError, match=r"vol: cannot read the surface .*abc\.csv"):
        gp.load_contract(folder / "put.toml")


def test_a_books_rows_name_surfaces_beside_it(folder):
    rows = [f'local-vol,100,0.03,"{{file = ""abc.csv""}}",put,{strike},1,european' for strike in (100, 110)]
    (folder / "book.csv").write_text("\n".join(["kind,spot,rate,vol,payoff,strike,maturity,dates", *rows]))
    book = gp.price_book(folder / "book.csv", eps=0.02, seed=1)
    expected = smile_cases.black(-1, 100 * np.exp(0.03), np.array([100, 110]), np.array(VOLS[1][1:]), 1, np.exp(-0.03))
    assert book["price"] == pytest.approx(expected, abs=4 * 0.02)


def test_the_command_prints_and_draws_the_fit(folder, capsys):
    assert main(["smile", str(folder / "put.toml"), "--figure", str(folder / "smile.png")]) == 0
    assert "mean error" in capsys.readouterr().out and (folder / "smile.png").read_bytes().startswith(b"\x89PNG")
    assert main(["smile", str(folder / "put.toml"), "--heston", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["parameters"]["rho"] < 0 and [each["quoted"] for each in printed["quotes"]] == [*VOLS[0], *VOLS[1]]
    (folder / "flat.toml").write_text(CONTRACT.format("0.2").replace("local-vol", "black-scholes"))
    assert main(["smile", str(folder / "flat.toml")]) == 2 and "has no surface" in capsys.readouterr().err


def test_pictures_show_each_expiry_and_names_stay_text():
    model = gp.LocalVol(spot={"$a^$": 100, "<b>": 100}, rate=0.03, vol={"<b>": SURFACE, "$a^$": SURFACE})
    lines = gp.plots.smiles(model, "$a^$").lines
    assert [list(line.get_ydata()) for line in lines[1::2]] == pytest.approx(100 * np.array(VOLS))
    ax = gp.plots.local_vol(model, "$a^$")
    ax.figure.canvas.draw()
    assert 10 < ax.collections[0].get_array().min() < 20 < ax.collections[0].get_array().max() < 60
    assert "<b>" not in model.repricing()._repr_html_()
