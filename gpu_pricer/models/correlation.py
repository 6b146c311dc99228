"""Correlation matrices and their factors."""

import numpy as np

Correlation = float | tuple[tuple[float, ...], ...]
ROUNDING = 1e-9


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
    variance = direction @ rest @ direction
    rank = 0
    if variance > 0.5:
        loadings[0] = rest @ direction / np.sqrt(variance)
        rank = 1
    left = 1 - loadings[0] ** 2
    while rank < assets and left.max() > ROUNDING:
        pivot = int(np.argmax(left > left.max() * (1 - 1e-6)))
        loadings[rank] = (rest[pivot] - loadings[:rank, pivot] @ loadings[:rank]) / np.sqrt(left[pivot])
        left -= loadings[rank] ** 2
        rank += 1
    return loadings[:rank].T.copy()
