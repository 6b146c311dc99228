"""Contract files in TOML or JSON, read as people save them."""

import json
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..common import checks
from ..common.text import LOOK_ALIKES, read_text
from ..contracts.terms import Contract
from ..errors import InputError
from ..models.base import Model
from . import descriptions, limits, spelling

VERSION = 1
SECTIONS = ("model", "option", "note", "script")


def load_contract(path: str | os.PathLike[str]) -> tuple[Contract, Model]:
    """The option and the model in a contract file.

    Args:
        path: A TOML or JSON file with [model] and one of [option], [note] and [script]. "-" is standard input.

    Example:
        >>> result = gp.price(*gp.load_contract("put.toml"))  # doctest: +SKIP
    """
    with _opened(path, "contract file") as sections:
        _section(sections, "model")
        if len(contracts := [f"[{name}]" for name in SECTIONS[1:] if name in sections]) > 1:
            raise InputError(f"give {contracts[0]} or {contracts[1]}, not both")
        if not contracts:
            raise InputError("the section [option] is missing, or [note] or [script] in its place")
        option, model = descriptions.build(sections)
        with checks.without_doubts():  # a pricing gives these
            option.terms(model)  # which refuses terms that do not fit the model
    return option, model


def load_market(path: str | os.PathLike[str]) -> Model:
    """Of a file that needs no other section than [model]."""
    with _opened(path, "market file") as sections:
        return descriptions.build_model(_section(sections, "model"))


def load_script(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The keys of the same for [script]."""
    with _opened(path, "script's file") as sections:
        return _section(sections, "script")


@contextmanager
def _opened(path: str | os.PathLike[str], what: str) -> Iterator[dict[str, Any]]:
    """Its sections. Any fault that is found in them names the file."""
    text, _ = read_text(path, what)
    try:
        yield _sections(_parse(text), os.path.dirname(path))
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None


def _section(sections: dict[str, Any], name: str) -> dict[str, Any]:
    if not sections:
        raise InputError(f"the file is empty; it needs a section [{name}]")
    if name not in sections:
        raise InputError(f"the section [{name}] is missing")
    return dict(sections[name])


def _parse(text: str) -> Any:
    """Lines that are dropped stay as empty ones, so that messages count lines as the user's editor does."""
    text = re.sub(r"(?m)^[ \t]*```\w*[ \t]*$", "", text.translate(LOOK_ALIKES))  # the fence of a pasted block
    uncommented = re.sub(r"(?m)^[ \t]*(//|#).*", "", text)
    if is_json := uncommented.lstrip().startswith("{"):
        text = uncommented
    limits.check_text(text)
    spelling.doubt_commas(uncommented)
    try:
        return json.loads(text, object_pairs_hook=spelling.unique) if is_json else tomllib.loads(text)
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
        elif re.search(r"[=\[,]\s*\d+[DWMYdwmy]\b", line):
            hint = '; put a tenor in quotes, as "6M"'
        elif re.search(r"=\s*[A-Za-z\u201c\u201d\u2018]", line):
            hint = '; put names in straight quotes, as "max-call"'
        raise InputError(f"not valid {'JSON' if is_json else 'TOML'}: {error}, in {checks.show(line)}{hint}") from None


def _sections(document: dict[str, Any], folder: str) -> dict[str, Any]:
    sections = spelling.keyed(document)
    version = checks.count("version", spelling.value("version", sections.pop("version", VERSION)), 1, 10**9)
    if version > VERSION:
        raise InputError(f"version {version} is newer than this gpu-pricer reads ({VERSION}); upgrade gpu-pricer")
    for name, section in sections.items():
        if not isinstance(section, dict):
            raise InputError(f"{checks.show(name)} is not a section; keys belong under [model] or [option]")
        checks.choice("the section", name, SECTIONS)
    return {name: spelling.section(name, section, folder) for name, section in sections.items()}
