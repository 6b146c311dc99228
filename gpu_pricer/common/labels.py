"""Values that come with their assets' names, as Series, DataFrames and dicts do, put into one order."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from . import checks

Names = tuple[str, ...]


class Labelled(NamedTuple):
    """A value as a plain one. `labels` is None if it had none; a matrix has the same ones for rows and columns."""

    value: Any
    labels: Names | None = None
    is_matrix: bool = False
    is_counted: bool = False  # by a default index of pandas

    def ordered(self, field: str, names: Names) -> Any:
        if self.labels is None:
            return self.value
        order = places(field, self.labels, names)
        return self.value[np.ix_(order, order)] if self.is_matrix else [self.value[place] for place in order]


def checked_names(field: str, labels: Iterable[Any]) -> Names:
    names = tuple(str(label).strip() for label in labels)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{field} has the label {checks.show(repeated[0])} more than once")
    return names


def places(field: str, labels: Names, names: Names) -> list[int]:
    """Where each of the assets' names stands among a field's labels."""
    place = {label: index for index, label in enumerate(labels)}
    lacking = [name for name in names if name not in place]
    odd = sorted(set(labels) - set(names))
    if lacking or odd:
        faults = [f"lacks {checks.show(lacking)}"] if lacking else []
        faults += [f"has {checks.show(odd)}, which the assets do not"] if odd else []
        raise InputError(f"the labels of {field} do not match the assets': it {' and '.join(faults)}")
    return [place[name] for name in names]


def checked_asset(asset: Any) -> str | int | None:
    """A name, a place from 0, or None for all assets."""
    return asset if asset is None or isinstance(asset, str) else checks.count("asset", asset, 0, 10**18)


def chosen(field: str, verb: str, asset: str | int | None, assets: int, names: Names | None) -> slice:
    """The assets that such a value stands for. A message says that `field` does `verb` to it."""
    if isinstance(asset, int) and asset >= assets and str(asset) in (names or ()):  # a ticker that is a number
        asset = str(asset)
    if isinstance(asset, str):
        if names is None:
            raise InputError(f"{field} {verb} {checks.show(asset)}, but the assets have no names; give names")
        asset = names.index(checks.choice(f"{field}'s asset", asset, names))
    if asset is not None and asset >= assets:
        raise InputError(f"{field} {verb} asset {asset}, but the assets run from 0 to {assets - 1}")
    return slice(None) if asset is None else slice(asset, asset + 1)


def _of_index(field: str, index: Any) -> Names | None:
    """A default integer index counts as no labels."""
    is_default = index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))
    return None if is_default else checked_names(field, index)


def _is_pandas(value: Any) -> bool:
    return hasattr(value, "iloc")


def vector(field: str, value: Any) -> Labelled:
    """One entry for each asset. A table with "times" or a "file" is one curve or surface, and no table of assets."""
    if _is_pandas(value) and value.ndim == 2:
        if 1 not in value.shape:
            raise InputError(f"{field} is a table of {value.shape[0]} x {value.shape[1]}; give one row or one column")
        value = value.iloc[:, 0] if value.shape[1] == 1 else value.iloc[0]
    if _is_pandas(value):
        labels = _of_index(field, value.index)
        return Labelled(list(value.to_numpy()), labels, is_counted=labels is None)
    if isinstance(value, Mapping) and "times" not in value and not isinstance(value.get("file"), str | os.PathLike):
        return Labelled(list(value.values()), checked_names(field, value))
    if isinstance(value, np.ndarray) and value.ndim == 2 and 1 in value.shape:
        return Labelled(value.ravel())
    return Labelled(value)


def matrix(field: str, value: Any) -> Labelled:
    """A row and a column for each asset."""
    if isinstance(value, Mapping):
        names = checked_names(field, value)
        rows = [vector(field, row) for row in value.values()]
        ordered = [row.ordered(f"{field}[{name!r}]", names) for name, row in zip(names, rows, strict=True)]
        if not all(checks.is_list(row) and len(row) == len(names) for row in ordered):
            raise InputError(f"{field} must have a row of {len(names)} entries for each of its {len(names)} labels")
        return Labelled(np.array(ordered, object), names, True)
    if not _is_pandas(value) or value.ndim != 2 or value.shape[0] != value.shape[1]:
        return Labelled(value)
    of_rows, of_columns = _of_index(field, value.index), _of_index(field, value.columns)
    if of_rows and of_columns:
        value = value.iloc[:, places(f"{field}'s columns", of_columns, of_rows)]
    return Labelled(value.to_numpy(), of_rows or of_columns, True)


def _by_its_count(field: str, given: Labelled) -> Labelled:
    """Labels that are 0, 1, ... in another order are a default index that was sorted, so they are put back."""
    count = tuple(map(str, range(len(given.labels or ()))))
    if not count or set(count) != set(given.labels or ()):
        return given
    return Labelled(given.ordered(field, count), None, given.is_matrix)


def aligned(names: Any, fields: dict[str, Labelled]) -> tuple[Names | None, dict[str, Any]]:
    """The assets' names, and each field in their order. That is the order of `names`, or else of the first labels."""
    if any(each.is_counted for each in fields.values()):
        fields = {field: _by_its_count(field, each) for field, each in fields.items()}
    orders = {field: each.labels for field, each in fields.items() if each.labels is not None}
    if names is not None:
        names = checked_names("names", checks.listed(names))
    elif orders:
        names = next(iter(orders.values()))
        plain = [field for field, each in fields.items() if each.labels is None and checks.is_list(each.value)]
        if plain and len(set(orders.values())) > 1 and all(set(each) == set(names) for each in orders.values()):
            raise InputError(
                f"{' and '.join(orders)} have their labels in different orders, so it is unclear which order "
                f"{plain[0]} is in; label it too, or give names"
            )
    return names, {field: each.ordered(field, names or ()) for field, each in fields.items()}
