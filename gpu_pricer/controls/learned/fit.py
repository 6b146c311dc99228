"""Least squares for one network, by the method of Levenberg and Marquardt with the output layer solved exactly."""

from typing import Any, NamedTuple

import numpy as np

from ...backends.interface import Backend
from ...backends.specs import Array, Network

RIDGE = 1e-8  # on the output layer, as a share of each unit's square; it keeps the coefficients fit for float32
LEAST_RIDGE = 1e-10  # the same for a unit that is next to 0
FIRST_DAMPING, LEAST_DAMPING = 1e-2, 1e-6
EASING, STIFFENING, TRIES = 4.0, 6.0, 3  # of the damping, after a step that helps or does not, and how many may not
IDLE_DAMPING = 1e-3  # a unit that hardly matters is damped at least by this share of the mean unit's curvature
FIRST_SHARPNESS, EDGE_SHARPNESS = 2.0, 300.0
PIECE = 2048  # paths in one product


class Fitted(NamedTuple):
    """`weights` has a row for each unit, with the bias last. `error` is the weighted root mean square that is left."""

    weights: np.ndarray
    coefficients: np.ndarray
    error: float


def first_weights(units: int, inputs: int, random_inputs: int) -> np.ndarray:
    """For inputs of mean 0 and variance 1. They are the same in every run."""
    dice = np.random.Generator(np.random.Philox(0))
    weights = dice.standard_normal((units, inputs)) * np.where(np.arange(inputs) < random_inputs, 1, 0.2)
    weights *= FIRST_SHARPNESS / np.linalg.norm(weights, axis=1, keepdims=True)
    return np.column_stack([weights, FIRST_SHARPNESS * np.linspace(-1.5, 1.5, units)])


def _scaled(xp: Any, inputs: Array, centres: Array, slopes: Array) -> Array:
    return (inputs - centres) * slopes


def _output_layer(gram: np.ndarray, least_ridge: float) -> tuple[np.ndarray, float]:
    """The coefficients and the error, from the mean products of the units and, last, of the targets."""
    ridge = RIDGE * np.diag(gram)[:-1] + least_ridge
    coefficients = np.linalg.solve(gram[:-1, :-1] + np.diag(ridge), gram[:-1, -1])
    return coefficients, float(np.sqrt(max(gram[-1, -1] - coefficients @ gram[:-1, -1], 0)))


class Fitter:
    """Fits one date after another, each from the weights of the one before.

    The inputs are scaled as those of the first `sample` need. `exponents` gives the exponential units, which are not
    trained.
    """

    def __init__(self, backend: Backend, sample: Array, exponents: np.ndarray, units: int, random_inputs: int) -> None:
        self._backend = backend
        self._damping = FIRST_DAMPING
        values = backend.to_host(sample).astype(float)
        self._centre = values.mean(axis=1)
        sizes = np.abs(values).max(axis=1)
        spreads = values.std(axis=1)
        # Weights that were scaled up for a constant input would cancel against the biases, and rounding would then
        # move a network's values off the mean that is computed for them.
        is_constant = spreads <= 1e-6 * sizes + 1e-9
        self._spread = np.where(is_constant, np.maximum(sizes, 1), np.maximum(spreads, 1e-3 * sizes + 1e-6))
        self._scaling = backend.asarray(self._centre[:, None]), backend.asarray(1 / self._spread[:, None])
        self._fixed = np.pad(exponents * self._spread, ((1, 0), (0, 1)))  # with a constant unit, and biases of 0
        self.weights = first_weights(units, len(values), random_inputs)

    def add_edge(self, unit: int, row: int, level: float) -> None:
        """Make this unit and the next a pair whose difference steps up where that input passes the level."""
        for each, side in ((unit, 1), (unit + 1, -1)):
            self.weights[each] = EDGE_SHARPNESS * (np.arange(self.weights.shape[1]) == row)
            self.weights[each, -1] = side + EDGE_SHARPNESS * (self._centre[row] - level) / self._spread[row]

    def start_from(self, weights: np.ndarray) -> None:
        """Take the trained units of another fit's `Fitted.weights`."""
        slopes, biases = weights[len(self._fixed) :, :-1], weights[len(self._fixed) :, -1]
        self.weights = np.column_stack([slopes * self._spread, biases + slopes @ self._centre])

    def fit(self, inputs: Array, targets: Array, path_weights: np.ndarray, sweeps: int) -> Fitted:
        backend = self._backend
        inputs = backend.elementwise(_scaled, inputs, *self._scaling)
        importance = backend.asarray(np.sqrt(path_weights / path_weights.mean()), np.float64)
        self._inputs, self._targets, self._importance = inputs, targets, importance
        self._pieces = [slice(first, first + self._piece) for first in range(0, len(targets), self._piece)]
        self._weighted = backend.xp.empty((len(inputs) + 1, len(targets)), backend.dtype)
        self._weighted[:-1], self._weighted[-1] = inputs * importance, importance
        best = self._solved(self.weights)
        self._damping = min(self._damping * EASING, FIRST_DAMPING)
        for _ in range(sweeps):
            curvature, gradient = self._normal_equations(best)
            for _ in range(TRIES):
                trial = self._solved(best.fitted.weights[len(self._fixed) :] + self._step(curvature, gradient))
                if trial.fitted.error < best.fitted.error:
                    best = trial
                    self._damping = max(self._damping / EASING, LEAST_DAMPING)
                    break
                self._damping *= STIFFENING
        self.weights = best.fitted.weights[len(self._fixed) :]
        unscaled = best.fitted.weights[:, :-1] / self._spread
        biases = best.fitted.weights[:, -1] - unscaled @ self._centre
        return best.fitted._replace(weights=np.column_stack([unscaled, biases]))

    @property
    def _piece(self) -> int:
        return max(PIECE, self._backend.working_bytes // (4 * self.weights.size))

    def _solved(self, trained: np.ndarray) -> "_Trial":
        """The best output layer for these weights."""
        backend = self._backend
        weights = np.vstack([self._fixed, trained])
        network = Network(len(self._fixed), backend.asarray(np.concatenate([weights[:, -1:], weights[:, :-1]], axis=1)))
        rows, slopes = backend.unit_rows(network, self._inputs, self._targets, self._importance)
        gram = backend.to_host(backend.gram(rows[None]))[0] / len(self._targets)
        coefficients, error = _output_layer(gram, LEAST_RIDGE)
        # Noise would give a huge coefficient to a unit that few paths reach. A prior belief that each is of the
        # targets' own size prevents that, and amounts to this ridge.
        if (of_noise := error**2 / (len(self._targets) * gram[-1, -1] + 1e-300)) > LEAST_RIDGE:
            coefficients, error = _output_layer(gram, of_noise)
        return _Trial(Fitted(weights, coefficients, error), rows, slopes[len(self._fixed) :])

    def _normal_equations(self, trial: "_Trial") -> tuple[np.ndarray, np.ndarray]:
        """In the trained weights, unit by unit, and then in the coefficients."""
        backend = self._backend
        units, width = self.weights.shape
        coefficients = backend.asarray(trial.fitted.coefficients, np.float64)

        def product(piece: slice) -> Array:
            return backend.gram(backend.jacobian(trial.slopes, self._weighted, trial.rows, coefficients, piece)[None])

        first, *others = backend.map(product, self._pieces)
        total = backend.to_host(sum(others, first))[0] / np.float64(len(self._targets))
        scale = np.concatenate([np.repeat(trial.fitted.coefficients[-units:], width), np.ones(len(trial.rows))])
        total *= scale
        total *= scale[:, None]
        return total[:-1, :-1], total[:-1, -1]

    def _step(self, curvature: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        from scipy.linalg import lapack

        units, width = self.weights.shape
        diagonal = np.diag(curvature)
        of_units = diagonal[: units * width].reshape(units, width).mean(axis=1)
        damping = self._damping * np.repeat(of_units + IDLE_DAMPING * of_units.mean(), width)
        damped = curvature.copy()
        np.fill_diagonal(damped, diagonal + np.append(damping, LEAST_DAMPING * diagonal[units * width :]) + 1e-30)
        _, step, failed = lapack.dposv(damped.T, gradient, overwrite_a=True)
        return np.zeros((units, width)) if failed else step[: units * width].reshape(units, width)


class _Trial(NamedTuple):
    fitted: Fitted
    rows: Array  # the units' values and then the targets, times the importance
    slopes: Array  # of the trained units
