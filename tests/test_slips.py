"""Input that is easily misread: it is read as it was meant, or questioned, and the result shows what was understood."""

import json
import subprocess
import warnings

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer.cli.main import main

from .contracts import market
from .helpers import COMMAND, DATA

FILE = (
    '[model]\nspot = {}\nrate = 0.05\nvol = 0.2\n[option]\npayoff = "max-call"\nstrike = 100\nmaturity = 1\ndates = 2\n'
)


@pytest.fixture
def load(tmp_path):
    def run(text):
        (tmp_path / "contract").write_text(text)
        return gp.load_contract(tmp_path / "contract")

    return run


@pytest.mark.parametrize(("spots", "assets"), [("[4,500, 5,200]", 4), ("[100,5, 95,25]", 4), ("[4,500]", 2)])
def test_a_comma_that_may_be_inside_a_number(load, spots, assets):
    with pytest.warns(gp.InputWarning, match=f"{assets} assets: the comma"):
        load(FILE.format(spots))


@pytest.mark.parametrize("spots", ["[100,100,100]", "[95,100]", "[100, 5]", "[100.5,95.25]", "[100,\n 95,\n]"])
def test_a_plain_list_draws_no_warning(load, spots):
    with warnings.catch_warnings(action="error"):
        assert len(load(FILE.format(spots))[1].spot) >= 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gp.BlackScholes(spot=100, rate=0, vol=0.2, dividend=0.5), "yield of 50% a year.*discrete_dividends"),
        (lambda: gp.Bermudan(gp.Put(100), 90, 3), '90 years; for days, write "90D"'),
        (
            lambda: gp.Diffusion(spot=100, rate=0.06, drift=lambda t, x: 0.15 * x, diffusion=lambda t, x: 0.2 * x),
            "discounted price grows",
        ),
        (lambda: gp.price(*gp.example("put"), eps=1e-4, max_cost=1e6, seed=1), "target was missed"),
    ],
)
def test_doubts_point_at_the_users_line(build, message):
    with pytest.warns(gp.InputWarning, match=message) as caught:
        build()
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("matrix", "largest"),
    [
        ([[1, 0.71, 0], [0.71, 1, 0.71], [0, 0.71, 1]], 0.005),
        (np.corrcoef(np.random.default_rng(0).normal(size=(30, 12)), dtype=np.float32), 2e-6),
    ],
    ids=["rounded", "float32"],
)
def test_a_correlation_within_its_rounding_is_mended(matrix, largest):
    with pytest.warns(gp.InputWarning, match="largest change"):
        used = np.array(market([100] * len(matrix), 0.2, correlation=matrix).correlation)
    assert np.linalg.eigvalsh(used)[0] > -1e-9 and np.abs(used - matrix).max() <= largest


def test_one_beyond_its_rounding_is_refused():
    with pytest.raises(gp.InputError, match="not positive semi-definite"):
        market([100] * 3, 0.2, correlation=[[1, 0.73, 0], [0.73, 1, 0.73], [0, 0.73, 1]])


@pytest.mark.parametrize(
    "given",
    [
        [[1], [0.5, 1]],
        [[1, 0], [0.5, 1]],
        [[1, 0.5], [None, 1]],
        "1\t0.5\r\n0.5\t1\r\n",
        "1,00;0,50\n0,50;1,00",
        "1, 0.5\n0.5, 1",
        "1\n0,5 1",
        "100% 50%\n50% 100%",
    ],
    ids=repr,
)
def test_triangles_and_pasted_text(given):
    assert market([100, 100], 0.2, correlation=given).correlation == ((1, 0.5), (0.5, 1))


def test_other_words_for_the_keys(load):
    text = "[model]\nspot = [1, 2]\nr = 0.05\nq = 0.1\n{} = 0.2\ncorr = 0.3\n"
    text += '[option]\npayoff = "{}"\nstrike = 1\nexpiry = 2\ndates = 2'
    for key, name, payoff in (("sigma", "best-of-call", gp.MaxCall), ("volatility", "Worst of put", gp.MinPut)):
        assert load(text.format(key, name)) == (gp.Bermudan(payoff(1), 2, 2), market([1, 2], 0.2, 0.05, 0.1, 0.3))


def test_numpys_own_numbers():
    assert market(np.array(100.0), np.float32(0.2), np.float32(0.05)) == market(100, 0.2)


def test_an_unknown_flag_is_named(capsys):
    assert main(["price", "--example", "paper", "--esp", "0.01"]) == 2
    assert "--esp is unknown; did you mean --eps?" in capsys.readouterr().err


def test_a_dash_is_standard_input_or_output(capsys, tmp_path, monkeypatch):
    text = FILE.format("[100, 95]").replace("= 1\n", '= "6M"\n')
    done = subprocess.run(
        [*COMMAND, "price", "-", "--method", "grid", "--json"], input=text.encode(), capture_output=True
    )
    name, understood = next(iter(json.loads(done.stdout).items()))
    assert (name, understood["option"]["maturity"], understood["model"]["assets"]) == ("contract", 0.5, 2)
    monkeypatch.chdir(tmp_path)
    assert main(["report", str(DATA / "sweep-v1.sqlite"), "--csv", "-"]) == 0
    assert capsys.readouterr().out.startswith("method,estimator,eps") and not list(tmp_path.iterdir())


def test_a_result_opens_with_its_contract():
    assert str(gp.price(*gp.example("put"), train=100, paths=100)).splitlines()[:2] == [
        "option        put, strike 40; 51 dates from t = 0 to 1 years",
        "model         black-scholes, 1 asset, spot 36, rate 6%, vol 20%, dividend 0%",
    ]
