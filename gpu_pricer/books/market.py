"""One market for a whole book, of which each row takes the underlyings that it names."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..common import checks, labels
from ..errors import InputError
from ..files import descriptions
from ..files.contract_file import load_market
from ..models.base import Model
from ..models.diffusion import Diffusion

PER_ASSET = ("spot", "vol", "dividend", "v0", "kappa", "theta", "vol_of_vol", "rho")


def names_in(cell: Any, known: Sequence[str] = ()) -> tuple[str, ...]:
    """Parted by commas, semicolons or bars, or else by slashes or spaces. A name that is `known` may hold any."""
    if checks.is_list(cell):
        return tuple(name for entry in cell for name in names_in(entry, known))
    text = f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
    if text in known:
        return (text,)
    marks = next((each for each in (r"[;|,]", "/") if re.search(each, text)), r"\s+")
    return tuple(name.strip(" \"'") for name in re.split(marks, text.strip("[]")) if name.strip())


class Market:
    """Rows that name the same underlyings share one model, and so its fits."""

    def __init__(self, given: Model | str | os.PathLike[str]) -> None:
        if not isinstance(given, Model | str | os.PathLike):
            raise InputError(f"market must be a model, or the path of a file with [model], not {checks.show(given)}")
        self._model = given if isinstance(given, Model) else load_market(given)
        self._parts: dict[tuple[str, ...], Model] = {}

    def model_of(self, cell: Any, own: Mapping[str, Any]) -> Model:
        """Of the underlyings in a cell, or with None of all. The row's `own` keys of [model] replace the market's."""
        names = self._model.names or ()
        if cell is not None and not names:
            raise InputError("it names underlyings, but the market's assets have no names; give them names")
        chosen = names if cell is None else labels.checked_names("underlyings", names_in(cell, names))
        if chosen not in self._parts:
            self._parts[chosen] = self._part([names.index(checks.choice("the underlying", x, names)) for x in chosen])
        model = self._parts[chosen]
        kind = descriptions.kind_of(model)
        if own.get("kind", kind) != kind:
            raise InputError(f"kind is {checks.show(own['kind'])}, but the market's is {kind!r}; leave it empty")
        if not own.keys() - {"kind"}:
            return model
        arguments = {key: getattr(model, key) for key in descriptions.keys_of(model)}
        return descriptions.build_model(arguments | dict(own) | {"kind": kind})

    @property
    def assets(self) -> int:
        return len(self._model.spot)

    def _part(self, places: list[int]) -> Model:
        model = self._model
        if places in ([], list(range(self.assets))):
            return model
        if isinstance(model, Diffusion):
            raise InputError("a gp.Diffusion moves all its assets together, so a row must name them all, in order")
        names = [model.names[place] for place in places]
        keys = [key for key in descriptions.keys_of(model) if key in PER_ASSET]
        changes: dict[str, Any] = {key: [getattr(model, key)[place] for place in places] for key in keys}
        if isinstance(vars(model)["correlation"], tuple):
            changes["correlation"] = model.correlations[np.ix_(places, places)] if len(places) > 1 else 0.0
        for key in ("discrete_dividends", "quanto"):
            entries = map(self._by_name, getattr(model, key))
            changes[key] = [each for each in entries if each.asset is None or each.asset in names]
        return model.changed(names=names, assets=len(names), **changes)

    def _by_name(self, entry: Any) -> Any:
        """A dividend or a quanto, which may give its asset by its place in the whole market."""
        names = self._model.names
        if entry.asset is None or isinstance(entry.asset, str):
            return entry
        with checks.without_doubts():
            return replace(entry, asset=names[labels.chosen("it", "is of", entry.asset, self.assets, names)][0])
