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


def factor(correlations: np.ndarray) -> np.ndarray:
    """(assets, rank) loadings whose product with their transpose is the matrix, the largest factor first.

    Eigenvectors of repeated eigenvalues differ between LAPACK builds, and so would the paths of a seed. So the
    leading direction comes from power iteration, and the rest from a pivoted Cholesky factor: both are unique.
    """
    assets = len(correlations)
    direction = 1 + np.arange(assets) / assets
    for _ in range(16):
        direction = correlations @ direction + direction * 1e-3
        direction /= np.linalg.norm(direction)
    loadings = np.zeros((assets + 1, assets))
    variance = direction @ correlations @ direction
    rank = 0
    if variance > 0.5:
        loadings[0] = correlations @ direction / np.sqrt(variance)
        rank = 1
    left = 1 - loadings[0] ** 2
    while rank < assets and left.max() > ROUNDING:
        pivot = int(np.argmax(left > left.max() * (1 - 1e-6)))
        loadings[rank] = (correlations[pivot] - loadings[:rank, pivot] @ loadings[:rank]) / np.sqrt(left[pivot])
        left -= loadings[rank] ** 2
        rank += 1
    return loadings[:rank].T.copy()


def turned(loadings: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Loadings of the same covariance that are nearest to the target: the orthogonal Procrustes problem."""
    columns = loadings.shape[1]
    left, _, right = np.linalg.svd(loadings.T @ np.pad(target, ((0, 0), (0, columns)))[:, :columns])
    return loadings @ left @ right


def pairs(size: int, assets: int) -> np.ndarray:
    """Marks the entries of a matrix that are of two different assets. These come first."""
    return np.pad(1 - np.eye(assets), (0, size - assets))


def room(correlations: np.ndarray, assets: int) -> float:
    """How far the entries of all pairs of assets can move together, either way, before the matrix is singular."""
    values, vectors = np.linalg.eigh(correlations)
    if values[0] < ROUNDING:
        return 0.0
    whitening = vectors / np.sqrt(values)
    return float(1 / np.abs(np.linalg.eigvalsh(whitening.T @ pairs(len(values), assets) @ whitening)).max())
