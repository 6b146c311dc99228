"""Monomials in the five features, and the least-squares fit on any basis."""

import math
from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import Array

MAX_DEGREE = 16
MAX_TERMS = 1500
KEPT_BYTES = 2**23  # a smaller basis is built once, for its fit and for its values
RIDGE = 1e-9  # on a Gram matrix of unit diagonal; it keeps coefficients small enough for float32


class Monomials:
    """The first `count` monomials in the active features, lowest degree first."""

    def __init__(self, active: tuple[bool, ...], count: int) -> None:
        self.variables = [index for index, varies in enumerate(active) if varies]
        self.degree = next(p for p in range(MAX_DEGREE + 1) if self.up_to(active, p) >= count or p == MAX_DEGREE)
        self.count = min(count, self.up_to(active, self.degree))
        self.caps = [self.degree * varies for varies in active]
        # Each block of terms is one variable times a run of the previous degree's terms.
        exponents, self._blocks = [(0,) * len(active)], []
        starts = dict.fromkeys(self.variables, 0)
        for _ in range(self.degree):
            end = len(exponents)
            for variable in self.variables:
                source, starts[variable] = starts[variable], len(exponents)
                self._blocks.append((variable, source, len(exponents), min(end - source, self.count - len(exponents))))
                exponents += [tuple(p + (i == variable) for i, p in enumerate(term)) for term in exponents[source:end]]
        falling = (term for term in product(*(range(cap, -1, -1) for cap in self.caps)) if sum(term) <= self.degree)
        places = {term: place for place, term in enumerate(falling)}
        self.horner_size = len(places)
        self.horner_places = [places[term] for term in exponents[: self.count]]

    @staticmethod
    def up_to(active: tuple[bool, ...], degree: int) -> int:
        """How many monomials have at most this degree."""
        return math.comb(sum(active) + degree, degree)

    def design(self, scaled: Array) -> Array:
        """(count, points) values of the monomials."""
        rows = np.empty((self.count, scaled.shape[1]), like=scaled)
        rows[0] = 1
        for variable, source, target, length in self._blocks:
            if length > 0:
                np.multiply(rows[source : source + length], scaled[variable], out=rows[target : target + length])
        return rows


monomials = cache(Monomials)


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
        return xp.concatenate(
            [xp.zeros(0), *self._backend.map(lambda piece: on_device @ self._rows(piece), self._pieces)]
        )

    def fit(self, targets: Array, terms: int) -> np.ndarray:
        """Least squares on the first `terms` functions. Collinear and empty ones do no harm."""
        xp = self._backend.xp

        def gram(piece: slice) -> Array:
            rows = self._rows(piece)[:terms]
            return xp.concatenate([rows @ rows.T, rows @ targets[piece, None]], axis=1)

        total = self._backend.to_host(sum(self._backend.map(gram, self._pieces)))
        norms = np.sqrt(np.diag(total))
        norms[norms == 0] = 1
        scaled = total[:, :terms] / np.outer(norms, norms) + RIDGE * np.eye(terms)
        coefficients = np.zeros(self.terms)
        coefficients[:terms] = np.linalg.solve(scaled, total[:, terms] / norms) / norms
        return coefficients
