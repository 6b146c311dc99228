"""Checks and factors of correlation matrices."""

from typing import Any

import numpy as np

from .. import checks
from ..errors import InputError

Correlation = float | tuple[tuple[float, ...], ...]
ROUNDING = 1e-9


def checked(value: Any, assets: int) -> Correlation:
    """One number for every pair, or a symmetric positive semi-definite matrix with a unit diagonal."""
    result: Correlation
    if not checks.is_list(value):
        result = checks.number("correlation", value, -1, 1)
        smallest = min(1 - result, 1 + (assets - 1) * result)
    else:
        rows = list(np.asarray(value)) if hasattr(value, "ndim") else value
        if len(rows) != assets or not all(checks.is_list(row) and len(row) == assets for row in rows):
            raise InputError(
                f"correlation must be one number or a {assets} x {assets} matrix, not {checks.show(value)}"
            )
        matrix = _numbers(rows)
        for fault, error in (
            ("have 1 on its diagonal", np.diag(np.diag(matrix) - 1)),
            ("be symmetric", matrix - matrix.T),
        ):
            i, j = np.unravel_index(np.abs(error).argmax(), error.shape)
            if abs(error[i, j]) > ROUNDING:
                raise InputError(f"correlation must {fault}, but correlation[{i}][{j}] is {matrix[i, j]:g}")
        result, smallest = tuple(map(tuple, matrix.tolist())), np.linalg.eigvalsh(matrix)[0]
    if smallest < -ROUNDING:
        raise InputError(
            f"correlation is not positive semi-definite: its smallest eigenvalue is {smallest:.6g}; "
            "move the correlations towards 0"
        )
    return result


def _numbers(rows: Any) -> np.ndarray:
    """Whole rows are tried first: checking a million entries one by one takes seconds."""
    checked_rows = []
    for index, row in enumerate(rows):
        plain = set(map(type, row)) <= {float, np.float64} and (np.abs(row) <= 1 + ROUNDING).all()
        bounds = {"low": -1 - ROUNDING, "high": 1 + ROUNDING}
        checked_rows.append(row if plain else checks.vector(f"correlation[{index}]", row, len(row), **bounds))
    return np.array(checked_rows)


def matrix(correlation: Correlation, assets: int) -> np.ndarray:
    if isinstance(correlation, tuple):
        return np.array(correlation)
    return np.where(np.eye(assets, dtype=bool), 1.0, correlation)


def is_identity(correlation: Correlation, assets: int) -> bool:
    if isinstance(correlation, tuple):
        return np.count_nonzero(correlation) == assets
    return assets == 1 or correlation == 0


def factor(correlation: Correlation, assets: int) -> np.ndarray:
    """(assets, rank) loadings whose product with their transpose is the matrix, the largest factor first.

    Eigenvectors of repeated eigenvalues differ between LAPACK builds, and so would the paths of a seed. So the
    leading direction comes from power iteration, and the rest from a pivoted Cholesky factor: both are unique.
    """
    rest = matrix(correlation, assets)
    direction = 1 + np.arange(assets) / assets
    for _ in range(16):
        direction = rest @ direction + direction * 1e-3
        direction /= np.linalg.norm(direction)
    loadings = np.zeros((assets + 1, assets))
    variance, rank = direction @ rest @ direction, 0
    if variance > 0.5:
        loadings[0], rank = rest @ direction / np.sqrt(variance), 1
    left = 1 - loadings[0] ** 2
    while rank < assets and left.max() > ROUNDING:
        pivot = int(np.argmax(left > left.max() * (1 - 1e-6)))
        loadings[rank] = (rest[pivot] - loadings[:rank, pivot] @ loadings[:rank]) / np.sqrt(left[pivot])
        left -= loadings[rank] ** 2
        rank += 1
    return loadings[:rank].T.copy()
