import json
import tomllib

import pytest

import gpu_pricer as gp
from gpu_pricer.common import checks

from .contracts import market
from .helpers import DATA

CLEAN = (DATA / "contract-v1.toml").read_text()
JSON = json.dumps(tomllib.loads(CLEAN), indent=1)
EXPECTED = gp.Bermudan(gp.MaxCall(100), 3, 3), market([100, 95.5], [0.2, 0.35], 0.05, 0.1, [[1, -0.25], [-0.25, 1]])


@pytest.fixture
def load(tmp_path):
    def run(content):
        (tmp_path / "contract").write_bytes(content if isinstance(content, bytes) else content.encode())
        return gp.load_contract(tmp_path / "contract")

    return run


@pytest.mark.parametrize("text", [CLEAN, JSON], ids=["toml", "json"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(load, text, newline, encoding):
    assert load(text.replace("\n", newline).encode(encoding)) == EXPECTED


@pytest.mark.parametrize(
    "content",
    [
        ("# Z\u00fcrich, in \u20ac\n" + CLEAN).encode("cp1252"),
        ("# \u8868\u793a\n" + CLEAN).encode("shift-jis"),
        CLEAN.upper(),
        f"```toml\n{CLEAN}```\n",
        f"```json\n// exported\n{JSON}\n```",
        CLEAN.replace("max-call", "\uff4d\uff41\uff58-call").replace("0.05", '"\uff15\uff05"'),
        JSON.title(),
        CLEAN.replace("version = 1", ""),
        CLEAN.replace("max-call", "max_call"),
        CLEAN.replace("max-call", " Max Call "),
        CLEAN.replace("0.05", '"5%"').replace("0.35", '"35 %"').replace("-0.25", '"\u221225%"'),
        CLEAN.replace("100", '"100"').replace("= 3", '= "3"'),
        CLEAN.replace(" = ", "\u00a0=\u00a0"),
        CLEAN.replace("dates = 3", "dates = [0, 1, 2, 3]").replace("maturity = 3", ""),
        CLEAN.replace("[model]", '[model]\nkind = "Black_Scholes"\nassets = 2'),
    ],
)
def test_what_people_type(load, content):
    assert load(content) == EXPECTED


def test_heston_and_weights(load):
    heston = {
        "kind": "heston",
        "spot": 100,
        "rate": "4%",
        "v0": 0.0348,
        "kappa": 1.15,
        "theta": 0.0348,
        "Vol of vol": 0.39,
        "rho": -0.64,
    }
    assert load(
        json.dumps({"model": heston, "option": {"payoff": "put", "strike": 100, "maturity": 0.25, "dates": 20}})
    ) == gp.example("heston")
    assert load(CLEAN.replace('"max-call"', '"basket-put"\nweights = ["30%", 0.7]'))[0].payoff == gp.BasketPut(
        100, [0.3, 0.7]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("dividend", "divident"), "'divident'.*did you mean 'dividend'"),
        (CLEAN.replace("strike", "strik"), "did you mean 'strike'"),
        (CLEAN.replace("[option]", "[options]"), "did you mean 'option'"),
        (CLEAN.replace("max-call", "max-cal"), "did you mean 'max-call'"),
        (CLEAN.replace("rate = 0.05", "rate = 0.05\nRate = 0.06"), "'rate' is given twice"),
        (JSON.replace('"rate": 0.05', '"rate": 0.05, "rate": 0.06'), "'rate' is given twice"),
        (CLEAN.replace("rate = 0.05", ""), "rate is missing"),
        (CLEAN.replace("0.05", '"0,05"'), "rate.*comma"),
        (CLEAN.replace("strike = 100", 'strike = "1,000"'), "strike.*comma"),
        (CLEAN.replace("strike = 100", 'strike = "100%"'), "strike.*percentage"),
        (CLEAN.replace("0.05", "5%"), "line 5.*in quotes"),
        (CLEAN.replace("0.05", "0,05"), "line 5.*point"),
        (CLEAN.replace('"max-call"', "\u201cmax-call\u201d"), "straight quotes"),
        (CLEAN.replace("0.05", "nan"), "rate must be finite"),
        (CLEAN.replace("0.05", "true"), "rate must be a number"),
        (CLEAN.replace("0.05", "1" + "0" * 400), "rate must be finite"),
        (CLEAN.replace("dates = 3", "dates = [2026-01-01]"), r"dates\[0\] is the date.*valuation_date"),
        (CLEAN.replace("dates = 3", "dates = 3\nweights = [1, 0]"), "weights has no meaning"),
        (CLEAN.replace("[model]", "[model]\nv0 = 0.04"), 'kind = "heston"'),
        (CLEAN.replace("[model]", ""), "not a section"),
        (CLEAN.replace("version = 1", "version = 2"), "newer"),
        (JSON.replace('"dates": 3', '"dates": 3,'), "not valid JSON.*comma"),
        (CLEAN.replace("[model]", '[model]\nkind = ""'), "black-scholes, local-vol, heston$"),
        (JSON[:-5], "not valid JSON"),
        ('{"model": ' + "[" * 100_000, "nested too deeply"),
        (bytes(range(256)), "not valid"),
        ("", "empty"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_faults_are_named(load, content, message):
    with pytest.raises(gp.InputError, match=message):
        load(content)


def test_missing_and_oversized_files(tmp_path):
    with pytest.raises(gp.InputError, match="No such file"):
        gp.load_contract(tmp_path / "absent.toml")
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(checks.MAX_FILE_BYTES + 1)
    with pytest.raises(gp.InputError, match="past the limit"):
        gp.load_contract(tmp_path / "huge.toml")
