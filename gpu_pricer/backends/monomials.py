"""Monomials in the five features, in the orders that the backends take them."""

import math
from functools import cache
from itertools import product

import numpy as np

MAX_DEGREE = 16


class Monomials:
    """The first `count` monomials in the active features, lowest degree first."""

    def __init__(self, active: tuple[bool, ...], count: int) -> None:
        self.variables = [index for index, varies in enumerate(active) if varies]
        self.degree = next(p for p in range(MAX_DEGREE + 1) if self.up_to(active, p) >= count or p == MAX_DEGREE)
        self.count = min(count, self.up_to(active, self.degree))
        # Each block of terms is one variable times a run of the previous degree's terms.
        exponents, self._blocks = [(0,) * len(active)], []
        starts = dict.fromkeys(self.variables, 0)
        for _ in range(self.degree):
            end = len(exponents)
            for variable in self.variables:
                source = starts[variable]
                starts[variable] = len(exponents)
                self._blocks.append((variable, source, len(exponents), min(end - source, self.count - len(exponents))))
                exponents += [tuple(p + (i == variable) for i, p in enumerate(term)) for term in exponents[source:end]]
        self.caps = [self.degree if varies else 0 for varies in active]
        falling = (term for term in product(*(range(cap, -1, -1) for cap in self.caps)) if sum(term) <= self.degree)
        places = {term: place for place, term in enumerate(falling)}
        self._horner_size = len(places)
        self._horner_places = [places[term] for term in exponents[: self.count]]
        # For each term after the first: the earlier term and the variable whose product it is.
        self.factors = [(source + i, variable) for variable, source, _, length in self._blocks for i in range(length)]

    @staticmethod
    def up_to(active: tuple[bool, ...], degree: int) -> int:
        """How many monomials have at most this degree."""
        return math.comb(sum(active) + degree, degree)

    def in_horner_order(self, coefficients: np.ndarray) -> np.ndarray:
        """The first `count` of each row of coefficients, among those of all monomials up to the degree."""
        ordered = np.zeros((len(coefficients), self._horner_size))
        ordered[:, self._horner_places] = coefficients[:, : self.count]
        return ordered

    def fill(self, rows: np.ndarray, scaled: np.ndarray) -> None:
        """Write their values at (features, points) into the first `count` rows."""
        rows[: min(self.count, 1)] = 1
        for variable, source, target, length in self._blocks:
            if length > 0:
                np.multiply(rows[source : source + length], scaled[variable], out=rows[target : target + length])


monomials = cache(Monomials)
