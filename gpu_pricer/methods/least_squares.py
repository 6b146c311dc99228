"""Least-squares fits on any basis, for several groups of points at once."""

from collections.abc import Callable

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import Array

KEPT_BYTES = 2**23  # a smaller basis is built once, for its fit and for its values
RIDGE = 1e-9  # on a Gram matrix of unit diagonal; it keeps coefficients small enough for float32
PENALTIES = np.geomspace(1e-8, 1e3, 23)[:, None]  # from next to none, to one that leaves next to nothing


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
        backend = self._backend
        weights = np.zeros((len(coefficients), coefficients.shape[1] + 1))
        weights[:, :-1] = coefficients
        weights = backend.asarray(weights, np.float64)
        parts = list(backend.map(lambda piece: backend.combine(weights, self._rows(piece)), self._pieces))
        return parts[0] if len(parts) == 1 else backend.xp.concatenate(parts, axis=1)


def solve(products: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Each group's coefficients of its first `terms` functions. Collinear and empty ones do no harm."""
    gram, moments = products[:, :-1, :-1], products[:, -1, :-1]
    squares = gram.diagonal(axis1=1, axis2=2)
    places = np.arange(gram.shape[1])
    scales = (places < terms[:, None]) / np.sqrt(squares + (squares == 0))
    scaled = gram * scales[:, None] * scales[..., None]
    scaled[:, places, places] = 1 + RIDGE
    return np.linalg.solve(scaled, (moments * scales)[..., None])[..., 0] * scales


def solve_with_ridge(products: np.ndarray) -> np.ndarray:
    """Each group's coefficients, shrunk by the penalty under which its targets are likeliest (MacKay, 1992).

    So a fit keeps a direction only as far as it stands out from the noise. The first function must be 1.
    """
    gram, moments, squares = products[:, :-1, :-1], products[:, :-1, -1:], products[:, -1, -1]
    rows = np.maximum(gram[:, 0, 0], 1)
    standardise = _standardiser(gram, rows)
    sizes, directions = np.linalg.eigh(standardise.mT @ gram @ standardise)
    directions = standardise @ directions
    along = (directions.mT @ moments).mT  # (groups, 1, terms), to meet a row for each penalty
    penalised = np.maximum(sizes, 0)[:, None] + PENALTIES
    unexplained = np.maximum(squares[:, None] - (along**2 / penalised).sum(axis=2), 1e-300)
    deviances = rows[:, None] * np.log(unexplained) + np.log(penalised / PENALTIES).sum(axis=2)
    best = (along / penalised)[np.arange(len(gram)), deviances.argmin(axis=1)]
    return (directions @ best[..., None])[..., 0]


def _standardiser(gram: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The matrices that give each function a length of 1, and all but the first a mean of 0. Constant ones become 0."""
    means = gram[:, 0] / rows[:, None]
    squares = gram.diagonal(axis1=1, axis2=2)
    deviations = squares - gram[:, 0] * means
    varies = deviations > RIDGE * squares
    scales = varies / np.sqrt(np.where(varies, deviations, 1))
    matrices = scales[:, None] * np.eye(gram.shape[1])
    matrices[:, 0] = -means * scales
    matrices[:, 0, 0] = 1 / np.sqrt(rows)
    return matrices
