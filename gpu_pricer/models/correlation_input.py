"""Correlations as users have them: one number, a whole matrix or a triangle, pasted text, or rounded entries."""

import re
from typing import Any

import numpy as np

from ..common import checks, labels
from ..common.labels import Labelled
from ..errors import InputError
from .correlation import ROUNDING, Correlation

FLOAT32_ROUNDING = 2e-6  # what a sample matrix in single precision gathers
PROJECTIONS = 200


def labelled(value: Any) -> Labelled:
    """Text is read as a spreadsheet copies it, with or without labels along its top and its side."""
    if not isinstance(value, str):
        return labels.matrix("correlation", value)
    lines = [line for line in value.splitlines() if line.strip()]
    if len(lines) < 2:
        return Labelled(value)
    separator = next((each for each in "\t;" if each in value), None)
    if separator is None and all(re.search(r"\d,\s|,[^\s,]*,|\.\d*,|,-?\d*\.", each) for each in lines[-1:]):
        separator = ","
    cells = [[cell.strip() for cell in line.split(separator)] for line in lines]
    names = None
    if any(cell and _number(cell) is None for cell in cells[0][1:]):
        names = [cell for cell in cells[0] if cell][1 - len(lines) :]
        cells = cells[1:]
    if all(row[0] and _number(row[0]) is None for row in cells):
        sides, cells = [row[0] for row in cells], [row[1:] for row in cells]
        if names not in (None, sides):
            raise InputError(f"correlation's rows are {checks.show(sides)}, but its columns are {checks.show(names)}")
        names = sides
    rows = [[cell if cell and _number(cell) is None else _number(cell) for cell in row] for row in cells]
    rows = [[*row, *[None] * len(rows)][: max(len(rows), len(row) - row[len(rows) :].count(None))] for row in rows]
    if names is None or any(len(row) != len(names) for row in rows):
        return Labelled(rows)
    return Labelled(_whole(rows, len(names)), labels.checked_names("correlation", names), True)


def _number(cell: str) -> float | None:
    try:
        number = float(cell.replace(",", ".").replace("\u2212", "-").rstrip("% "))
    except ValueError:
        return None
    return round(number / 100, 15) if cell.endswith("%") else number


def completed(given: Labelled) -> Labelled:
    """A labelled triangle is made whole before it is put into another order."""
    return given if given.labels is None else given._replace(value=_whole(given.value, len(given.labels)))


def checked(value: Any, assets: int) -> Correlation:
    """One number for every pair, or a symmetric positive semi-definite matrix with a unit diagonal."""
    if not checks.is_list(value):
        result = checks.number("correlation", value, -1, 1)
        if (smallest := min(1 - result, 1 + (assets - 1) * result)) < -ROUNDING:
            raise _not_valid(smallest)
        return result
    matrix = _whole(value, assets)
    faults = {"have 1 on its diagonal": np.diag(np.diag(matrix) - 1), "be symmetric": matrix - matrix.T}
    for fault, errors in faults.items():
        i, j = np.unravel_index(np.abs(errors).argmax(), errors.shape)
        if abs(errors[i, j]) > FLOAT32_ROUNDING:
            raise InputError(f"correlation must {fault}, but correlation[{i}][{j}] is {matrix[i, j]:g}")
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -ROUNDING or max(np.abs(errors).max() for errors in faults.values()) > ROUNDING:
        if (valid := _nearest_valid(matrix, smallest)) is None:
            raise _not_valid(smallest)
        i, j = np.unravel_index(np.abs(valid - matrix).argmax(), matrix.shape)
        checks.doubt(
            "correlation is a valid matrix only to within the rounding of its entries, so the nearest valid one is "
            f"used; the largest change is {abs(valid - matrix)[i, j]:.2g}, in correlation[{i}][{j}]"
        )
        matrix = valid
    return tuple(map(tuple, matrix.tolist()))


def _not_valid(smallest: float) -> InputError:
    return InputError(
        f"correlation is not positive semi-definite: its smallest eigenvalue is {smallest:.6g}; "
        "move the correlations towards 0"
    )


def _whole(value: Any, assets: int) -> np.ndarray:
    """A square of numbers. If one triangle is left out, or is all empty or all 0, it is the other's mirror image."""
    rows = list(np.asarray(value)) if hasattr(value, "ndim") else value
    lengths = [len(row) if checks.is_list(row) else -1 for row in rows[: assets + 1]]
    if lengths == list(range(1, assets + 1)):
        rows = [[*row, *[None] * (assets - len(row))] for row in rows]
    elif lengths != [assets] * assets:
        raise InputError(f"correlation must be one number or a {assets} x {assets} matrix, not {checks.show(value)}")
    matrix = np.array([_numbers(index, row) for index, row in enumerate(rows)])
    for side in (matrix, matrix.T):
        above = np.triu_indices(assets, 1)
        if np.isnan(side[above]).all() or not side[above].any():
            side[above] = side.T[above]
            break
    for i, j in np.argwhere(np.isnan(matrix))[:1]:
        raise InputError(f"correlation[{i}][{j}] must be finite, not nan")
    return matrix


def _numbers(index: int, row: Any) -> Any:
    """With NaN for an empty cell. A whole row is tried first: checking a million entries one by one takes seconds."""
    limit = 1 + FLOAT32_ROUNDING
    if set(map(type, row)) <= {float, np.float64, np.float32} and not (np.abs(row) > limit).any():
        return np.asarray(row, float)
    is_empty = [entry is None or (isinstance(entry, float) and entry != entry) for entry in row]
    filled = [0.0 if empty else entry for entry, empty in zip(row, is_empty, strict=True)]
    return np.where(is_empty, np.nan, checks.vector(f"correlation[{index}]", filled, len(row), low=-limit, high=limit))


def _nearest_valid(matrix: np.ndarray, smallest: float) -> np.ndarray | None:
    """By alternating projections (Higham, 2002). None if no valid matrix lies within the entries' rounding."""
    places = next((places for places in range(1, 6) if np.abs(matrix - matrix.round(places)).max() < 1e-7), 9)
    room = max(0.5 * 10.0**-places, FLOAT32_ROUNDING)
    if smallest < -room * len(matrix):
        return None
    near = (matrix + matrix.T) / 2
    correction = np.zeros_like(matrix)
    for _ in range(PROJECTIONS if len(matrix) <= 500 else PROJECTIONS // 20):
        values, vectors = np.linalg.eigh(near - correction)
        definite = (vectors * np.maximum(values, 0)) @ vectors.T
        correction = definite - (near - correction)
        near = np.clip(definite, matrix - 0.98 * room, matrix + 0.98 * room)
        np.fill_diagonal(near, 1)
        if np.abs(near - definite).max() < 1e-3 * room:
            break
    scales = np.sqrt(np.diag(definite))
    valid = (definite + definite.T) / 2 / np.outer(scales, scales)
    np.fill_diagonal(valid, 1)
    return valid if np.abs(valid - matrix).max() <= room else None
