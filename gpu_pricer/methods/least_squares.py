"""Least-squares fits on any basis, for several groups of points at once."""

from collections.abc import Callable

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import Array

KEPT_BYTES = 2**23  # a smaller basis is built once, for its fit and for its values
RIDGE = 1e-9  # on a Gram matrix of unit diagonal; it keeps coefficients small enough for float32


class Design:
    """`build` gives (groups, terms + 1, points) for a slice of each group's points: the basis, and last the targets.

    A large one is built in pieces, so that it is never held whole.
    """

    def __init__(self, backend: Backend, build: Callable[[slice], Array], points: int, terms: int) -> None:
        self._backend, self._build = backend, build
        # The pieces do not depend on the threads, so neither does the rounding of their sum.
        size = max(256, backend.working_bytes // (8 * terms))
        self._pieces = [slice(first, first + size) for first in range(0, points, size)]
        self._kept: dict[int, Array] = {}
        self._keeps = len(self._pieces) == 1 or 8 * points * terms <= KEPT_BYTES

    def _rows(self, piece: slice) -> Array:
        if piece.start in self._kept:
            return self._kept[piece.start]
        rows = self._build(piece)
        if self._keeps:
            self._kept[piece.start] = rows
        return rows

    def products(self) -> np.ndarray:
        """On the host: each group's (terms + 1, terms + 1) sums of products. A GPU is waited for once."""
        first, *others = self._backend.map(lambda piece: self._backend.gram(self._rows(piece)), self._pieces)
        return self._backend.to_host(sum(others, first))

    def values(self, coefficients: np.ndarray) -> Array:
        """(groups, points), from each group's coefficients."""
        backend, weights = self._backend, np.zeros((len(coefficients), coefficients.shape[1] + 1))
        weights[:, :-1] = coefficients
        weights = backend.asarray(weights, np.float64)
        parts = list(backend.map(lambda piece: backend.combine(weights, self._rows(piece)), self._pieces))
        return parts[0] if len(parts) == 1 else backend.xp.concatenate(parts, axis=1)


def solve(products: np.ndarray, terms: np.ndarray, shrinks: bool = False) -> np.ndarray:
    """Each group's coefficients of its first `terms` functions. Collinear and empty ones do no harm.

    A fit that `shrinks` is scaled down by the share of it that noise would explain (James and Stein, 1961). Its first
    function must be 1.
    """
    gram, moments = products[:, :-1, :-1], products[:, -1, :-1]
    squares, places = gram.diagonal(axis1=1, axis2=2), np.arange(gram.shape[1])
    scales = (places < terms[:, None]) / np.sqrt(squares + (squares == 0))
    scaled = gram * scales[:, None] * scales[..., None]
    scaled[:, places, places] = 1 + RIDGE
    coefficients = np.linalg.solve(scaled, (moments * scales)[..., None])[..., 0] * scales
    if not shrinks:
        return coefficients
    explained = np.vecdot(coefficients, moments)
    noise = terms * np.maximum(products[:, -1, -1] - explained, 0) / np.maximum(gram[:, 0, 0] - terms, 1)
    return coefficients * np.maximum(1 - noise / np.where(explained > 0, explained, np.inf), 0)[:, None]
