"""Contract files in TOML or JSON, read as people save them."""

import codecs
import json
import os
import re
import tomllib
from decimal import Decimal
from typing import Any

from .. import checks
from ..contracts.bermudan import Bermudan
from ..errors import InputError
from ..models.base import Model
from . import descriptions, limits

VERSION = 1
NAMES = ("payoff", "kind")
KINDS = [kind for kind in descriptions.MODELS if kind != "diffusion"]
NEVER_PERCENT = ("spot", "assets", "strike", "maturity", "dates", "steps", "kappa", "version")
NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(%?)", re.ASCII)
# Spaces that do not break, the minus sign, and the full-width forms that East Asian keyboards type.
LOOK_ALIKES = dict.fromkeys([0xA0, 0x2007, 0x202F, 0x3000], 0x20) | {0x2212: 0x2D}
LOOK_ALIKES |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def load_contract(path: str | os.PathLike[str]) -> tuple[Bermudan, Model]:
    """The option and the model in a contract file, ready for `gp.price(*gp.load_contract(path))`."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            too_large = size > checks.MAX_FILE_BYTES
            data = b"" if too_large else file.read((size or checks.MAX_FILE_BYTES) + 1)
    except OSError as error:
        raise InputError(f"cannot read the contract file {os.fspath(path)}: {error.strerror}") from error
    try:
        if too_large or len(data) > checks.MAX_FILE_BYTES:
            raise InputError(f"the file's size is past the limit of {checks.MAX_FILE_BYTES // 2**20} MiB")
        return descriptions.build(_sections(_parse(_decode(data))))
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _decode(data: bytes) -> str:
    """Keys and values are ASCII, so a byte of some other code page can matter only in a comment, where it does not."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    text = data.decode(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a\0")
    return re.sub("\r{1,2}\n|\r", "\n", text)


def _parse(text: str) -> Any:
    """Lines that are dropped stay as empty ones, so that messages count lines as the user's editor does."""
    text = re.sub(r"(?m)^[ \t]*```\w*[ \t]*$", "", text.translate(LOOK_ALIKES))  # the fence of a pasted block
    uncommented = re.sub(r"(?m)^[ \t]*(//|#).*", "", text)
    if is_json := uncommented.lstrip().startswith("{"):
        text = uncommented
    if not text.strip():
        raise InputError("the file is empty; it needs a [model] and an [option] section")
    limits.check_text(text)
    try:
        return json.loads(text, object_pairs_hook=_keyed) if is_json else tomllib.loads(text)
    except InputError:
        raise
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()[:200]
        hint = ""
        if isinstance(error, json.JSONDecodeError) and text[: error.pos].rstrip().endswith(",") and line[:1] in "]}":
            hint = "; remove the comma before it"
        elif re.search(r"\d\s*%", line):
            hint = '; put a percentage in quotes, as "5%"'
        elif re.search(r"=\s*-?\d+,\d", line):
            hint = "; write decimals with a point, and lists in brackets"
        elif re.search(r"=\s*[A-Za-z\u201c\u201d\u2018]", line):
            hint = '; put names in straight quotes, as "max-call"'
        raise InputError(f"not valid {'JSON' if is_json else 'TOML'}: {error}, in {checks.show(line)}{hint}") from None


def _keyed(pairs: Any) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        name = re.sub(r"[\s-]+", "_", key.strip().lower())
        if name in table:
            raise InputError(f"the key {checks.show(name)} is given twice; keep one")
        table[name] = value
    return table


def _sections(document: dict[str, Any]) -> dict[str, Any]:
    sections = _keyed(document.items())
    version = checks.count("version", _value("version", sections.pop("version", VERSION)), 1, 10**9)
    if version > VERSION:
        raise InputError(f"version {version} is newer than this gpu-pricer reads ({VERSION}); upgrade gpu-pricer")
    for name, section in sections.items():
        if not isinstance(section, dict):
            raise InputError(f"{checks.show(name)} is not a section; keys belong under [model] or [option]")
        checks.choice("the section", name, ("model", "option"))
    for name in ("model", "option"):
        if name not in sections:
            raise InputError(f"the section [{name}] is missing")
        sections[name] = {key: _value(key, value) for key, value in _keyed(sections[name].items()).items()}
    if (kind := sections["model"].get("kind", KINDS[0])) == "diffusion":
        raise InputError("kind 'diffusion' needs Python functions; build it with gp.Diffusion")
    checks.choice("kind", kind, KINDS)
    return sections


def _value(key: str, value: Any, depth: int = 0) -> Any:
    if isinstance(value, list) and depth < 2:
        return [entry if type(entry) is float else _value(key, entry, depth + 1) for entry in value]
    if not isinstance(value, str):
        return value
    if key in NAMES:
        name = re.sub(r"[\s_-]+", "", value.lower())
        known = (*descriptions.PAYOFFS, *descriptions.MODELS)
        return next((each for each in known if each.replace("-", "") == name), value)
    if match := NUMBER.fullmatch(value.strip()):
        if match[2] and key in NEVER_PERCENT:
            raise InputError(f"{key} is {checks.show(value)}, but a percentage of what is unclear; give a plain number")
        return float(Decimal(match[1]).scaleb(-2 if match[2] else 0))
    if re.fullmatch(r"[\d\s.,%+-]*\d,\s*\d[\d\s.,%]*", value[:100]):
        raise InputError(
            f"{key} is {checks.show(value)}, where the comma could mark decimals, thousands or a list; "
            "write decimals with a point, no thousands mark, and lists in brackets"
        )
    return value
