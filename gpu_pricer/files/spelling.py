"""The keys and values of a contract as people spell them."""

import os
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

from ..common import checks
from ..common.sheets import NUMBER
from ..errors import InputError
from .descriptions import MODELS, PAYOFFS

KINDS = [kind for kind in MODELS if kind != "diffusion"]
ALIASES = {
    **dict.fromkeys(("volatility", "sigma", "vols"), "vol"),
    **dict.fromkeys(("r", "interest_rate", "risk_free_rate"), "rate"),
    **dict.fromkeys(("q", "dividend_yield", "div"), "dividend"),
    **dict.fromkeys(("corr", "correlations"), "correlation"),
    **dict.fromkeys(("expiry", "expiration", "expiry_date", "maturity_date"), "maturity"),
    **dict.fromkeys(("s0", "spots", "spot_price"), "spot"),
    "strike_price": "strike",
}
PAYOFF_ALIASES = {"bestof": "max", "worstof": "min"}
TEXTS = ("names", "asset", "day_count", "calendar", "roll", "do", "file")  # keys whose values are never numbers
BY_ASSET = ("spot", "vol", "dividend", "correlation", "weights", "fixings", "v0", "kappa", "theta", "vol_of_vol", "rho")
NAMED_NUMBERS = ("parameters", "state", "values")  # tables of a script, whose keys stay as they are
NEVER_PERCENT = """
    spot assets strike maturity dates steps kappa version first_exercise monitoring window above below cash time times
    notional fixings past_fixings running_average rebate first_call missed_coupons payment_lag every until start
""".split()  # noqa: SIM905
_SPOTS = re.compile(r"""(?im)(?:^|[\s{,])["']?(spots?|fixings)["']?[ \t]*[=:]\s*\[([\d\s.,]{1,2000})\]""")


def key(text: str) -> str:
    name = re.sub(r"[\s-]+", "_", text.strip().lower())
    return ALIASES.get(name, name)


def unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for name, entry in pairs:
        if name in table:
            raise InputError(f"the key {checks.show(name)} is given twice; keep one")
        table[name] = entry
    return table


def keyed(table: Mapping[str, Any]) -> dict[str, Any]:
    return unique((key(name), entry) for name, entry in table.items())


def section(name: str, table: Mapping[str, Any], folder: str = "") -> dict[str, Any]:
    """The keys and values of [model], [option], [note] or [script], as the Python classes take them.

    The paths of surfaces' files start from the `folder`.
    """
    found = {
        each: entry if (name, each) == ("note", "strike") else value(each, entry)
        for each, entry in keyed(table).items()
    }
    if name == "note" and "strike" in found:
        found["strike"] = value("barrier", found["strike"])  # a note's is a share too
    if name == "model":
        if (kind := found.get("kind", KINDS[0])) == "diffusion":
            raise InputError("kind 'diffusion' needs Python functions; build it with gp.Diffusion")
        is_heston = checks.choice("kind", kind, KINDS) == "heston"
        if is_heston and "vol_of_vol" not in found and any(each.strip().lower() == "sigma" for each in table):
            found["vol_of_vol"] = found.pop("vol")
        if "vol" in found:
            found["vol"] = _with_files_in(folder, found["vol"])
    return found


def value(name: str, given: Any, depth: int = 0) -> Any:
    """Numbers and percentages from text, at any depth. The keys of a table are spelt out unless they are labels."""
    if name in NAMED_NUMBERS and isinstance(given, dict):
        return {label: _numbers(entry) for label, entry in given.items()}
    if isinstance(given, list) and depth < 4:
        return [entry if type(entry) is float else value(name, entry, depth + 1) for entry in given]
    if isinstance(given, dict) and depth < 4:
        if name in BY_ASSET and not _is_one_table(given):
            return {label: value(name, entry, depth + 1) for label, entry in given.items()}
        return {each: value(each, entry, depth + 1) for each, entry in keyed(given).items()}
    if not isinstance(given, str) or name in TEXTS or (name == "correlation" and "\n" in given.strip()):
        return given
    if name in ("payoff", "kind"):
        bare = re.sub(r"[\s_-]+", "", given.lower())
        for alias, meaning in PAYOFF_ALIASES.items():
            bare = bare.replace(alias, meaning)
        return next((each for each in (*PAYOFFS, *MODELS) if each.replace("-", "") == bare), given)
    if match := NUMBER.fullmatch(given.strip()):
        if match[2] and name in NEVER_PERCENT:
            raise InputError(
                f"{name} is {checks.show(given)}, but a percentage of what is unclear; give a plain number"
            )
        return float(Decimal(match[1]).scaleb(-2 if match[2] else 0))
    if re.fullmatch(r"[\d\s.,%+-]*\d,\s*\d[\d\s.,%]*", given[:100]):
        raise InputError(
            f"{name} is {checks.show(given)}, where the comma could mark decimals, thousands or a list; "
            "write decimals with a point, no thousands mark, and lists in brackets"
        )
    return given


def _is_one_table(given: dict[str, Any]) -> bool:
    """A curve or a surface, rather than an entry for each asset."""
    lower = {str(name).lower(): entry for name, entry in given.items()}
    return "times" in lower or (isinstance(lower.get("file"), str) and not NUMBER.fullmatch(lower["file"].strip()))


def _with_files_in(folder: str, given: Any) -> Any:
    if isinstance(given, list):
        return [entry if type(entry) is float else _with_files_in(folder, entry) for entry in given]
    if not isinstance(given, dict):
        return given
    return {
        name: os.path.join(folder, entry)
        if name == "file" and isinstance(entry, str)
        else _with_files_in(folder, entry)
        for name, entry in given.items()
    }


def _numbers(given: Any) -> Any:
    """Under a name that the user chose, and which so says nothing of them."""
    if isinstance(given, dict):
        return {label: _numbers(entry) for label, entry in given.items()}
    return [_numbers(entry) for entry in given] if isinstance(given, list) else value("a script's number", given)


def doubt_commas(text: str) -> None:
    """Warn of a list of prices in which a comma may have been meant to mark thousands or decimals.

    It may where some commas have a space after them and some have none, or where a lone pair is far apart in size.
    """
    for name, inside in _SPOTS.findall(text):
        entries = [entry for entry in inside.replace(",", " ").split() if NUMBER.fullmatch(entry)]
        if not (tight := re.search(r"(?<![\d.])(\d+),(\d+)", inside)):
            continue
        small, large = sorted(map(float, tight.groups()))
        if re.search(r",[ \t]+\d", inside) or (len(entries) == 2 and large >= 15 * small):
            checks.doubt(
                f"{name} = [{' '.join(inside.split())[:60]}] is understood as {len(entries)} assets: the comma in "
                f"{tight[0]} parts two of them; write decimals with a point, and no thousands mark"
            )
