"""The least-squares fit on any basis."""

from collections.abc import Callable

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import Array

KEPT_BYTES = 2**23  # a smaller basis is built once, for its fit and for its values
RIDGE = 1e-9  # on a Gram matrix of unit diagonal; it keeps coefficients small enough for float32


class Design:
    """A basis on many points, which is built in pieces so that a large one is never held whole."""

    def __init__(self, backend: Backend, build: Callable[[slice], Array], points: int, terms: int) -> None:
        self._backend, self._build, self.terms = backend, build, terms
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

    def values(self, coefficients: np.ndarray) -> Array:
        xp = self._backend.xp
        on_device = xp.asarray(coefficients)
        parts = list(self._backend.map(lambda piece: on_device @ self._rows(piece), self._pieces))
        return parts[0] if len(parts) == 1 else xp.concatenate([xp.zeros(0), *parts])

    def fit(self, targets: Array, terms: int, mask: Array = None, shrink_over: int = 0) -> np.ndarray:
        """Least squares on the first `terms` functions, over any marked points. Collinear and empty ones do no harm.

        Given the count of points to `shrink_over`, the fit is scaled down by the share of it that noise would explain
        (James and Stein, 1961).
        """
        xp = self._backend.xp

        def normal_equations(piece: slice) -> np.ndarray:
            rows, system = self._rows(piece)[:terms], xp.empty((terms + 1 + bool(shrink_over), terms))
            used = rows if mask is None else rows * mask[piece]
            xp.dot(used, rows.T, out=system[:terms])
            xp.dot(used, targets[piece], out=system[terms])
            if shrink_over:
                system[-1] = (targets[piece] if mask is None else targets[piece] * mask[piece]) @ targets[piece]
            return self._backend.to_host(system)

        total = sum(self._backend.map(normal_equations, self._pieces), np.zeros((terms + 1 + bool(shrink_over), terms)))
        norms = np.sqrt(np.diag(total))
        norms[norms == 0] = 1
        scaled = total[:terms] / np.outer(norms, norms) + RIDGE * np.eye(terms)
        coefficients = np.zeros(self.terms)
        coefficients[:terms] = np.linalg.solve(scaled, total[terms] / norms) / norms
        if shrink_over and (explained := coefficients[:terms] @ total[terms]) > 0:
            noise = terms * max(total[-1, 0] - explained, 0) / max(shrink_over - terms, 1)
            coefficients *= max(1 - noise / explained, 0)
        return coefficients
