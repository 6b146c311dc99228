"""A user's own stochastic differential equation, under Euler steps."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .. import checks, work
from ..backends.interface import Backend
from ..backends.specs import TINY, Array, Noise
from ..errors import InputError
from ..programs import expressions as ex
from ..programs.program import TIME
from ..programs.tracing import Argument, ArrayFunction, trace
from . import correlation, correlation_input
from .base import Model, check_range, means
from .dynamics import Coefficients, Dynamics, GaussianStep, Steps

# The logarithm of a price that nears 0 has wild steps, which the Gaussian stand-in cuts to these bounds.
LEAST_SHARE, WIDEST_STEP = 0.02, 1.5
GROWTH_TOLERANCE = 0.002
CHECKED_TIMES = 5  # at which a trace of the drift or the diffusion is held to the function


@dataclass(frozen=True, kw_only=True)
class Diffusion(Model):
    """dX = drift(t, X) dt + diffusion(t, X) dW. The drift must be the risk-neutral one; `rate` only discounts.

    X is (paths, variables): the prices, which the payoff sees, and then any others. Arguments that are not listed are
    `BlackScholes`'s.

    Args:
        drift: A function of (t, X) that returns the shape of X.
        diffusion: The same, with one Brownian motion for each variable; or (paths, variables, variables) matrices.
        extra: Where the variables that are not prices start.
        correlation: Of the Brownian motions.
        steps: The least number of Euler steps in a year. The adaptive schedule takes more where their bias matters.

    Example:
        >>> model = gp.Diffusion(spot=100, rate=0.05, drift=lambda t, x: 0.05 * x, diffusion=lambda t, x: 0.25 * x)
    """

    drift: Callable[[float, Array], Array]
    diffusion: Callable[[float, Array], Array]
    extra: Any = ()
    correlation: Any = 0.0
    steps: int = 24
    steps_log_prices = False

    def __post_init__(self) -> None:
        for name in ("drift", "diffusion"):
            if not callable(getattr(self, name)):
                raise InputError(f"{name} must be a function of (t, x), not {checks.show(getattr(self, name))}")
        self._settle_shared((), None)
        extra = checks.vector("extra", self.extra) if checks.listed(self.extra) else ()
        checks.settle(
            self,
            extra=extra,
            correlation=correlation_input.checked(self.correlation, len(self.spot) + len(extra)),
            steps=checks.count("steps", self.steps, 1, checks.MAX_STEPS),
        )
        self._doubt_shared()
        self._doubt_the_drift()

    def _doubt_the_drift(self) -> None:
        start, spot, rate = np.array([self.spot + self.extra]), np.array(self.spot), float(self.rates.at(0))
        try:
            drift = np.broadcast_to(self.drift(0.0, start), start.shape)[0, : len(spot)]
            growth = float(np.max(drift[spot > 0] / spot[spot > 0]))
        except Exception:  # a function that needs CuPy's arrays, or a faulty one, which the pricing will name
            return
        if growth > rate + GROWTH_TOLERANCE:
            checks.doubt(
                f"at the start the drift is {growth:.1%} a year and the rate is {rate:.1%}, so the discounted price "
                "grows; the drift must be the risk-neutral one"
            )

    def dynamics(self, times: np.ndarray, backend: Backend, monitoring: Sequence[float] = ()) -> Dynamics:
        check_range(times[-1], rate=means([self.rates], 0, times[-1]))
        return EulerDynamics(self.until(times[-1]), times, backend, monitoring)


def _euler(xp: Any, after: Array, x: Array, drift: Array, dt: float, scale: Array, shocks: Array, root: float) -> None:
    after[...] = x + drift * dt + scale * (shocks * root)


def _set_moments(
    xp: Any, mean: Array, scale: Array, x: Array, drift: Array, vol: Array, logs: Array, *known: Any
) -> None:
    least, unit, dt, root = known
    positive = xp.maximum(x, least)
    relative = xp.minimum(xp.maximum(vol / positive * root, -WIDEST_STEP), WIDEST_STEP)
    growth = xp.minimum(xp.maximum(drift / positive * dt, -WIDEST_STEP), WIDEST_STEP)
    mean[...] = xp.where(logs, xp.log(positive / unit) + growth - relative * relative / 2, (x + drift * dt) / unit)
    scale[...] = xp.where(logs, relative, vol * root / unit)


class EulerDynamics(Dynamics):
    """The state is X itself."""

    move, holds_logs = 1.0, False

    def __init__(self, model: Diffusion, times: np.ndarray, backend: Backend, monitoring: Sequence[float]) -> None:
        super().__init__(model, times, backend, monitoring, model.drops)
        self.start = np.array(model.spot + model.extra)
        self.unit = max(map(abs, model.spot)) or 1.0
        self.factors = size = len(self.start)
        self.step_work = work.STEP + work.EULER_STEP_PER_VARIABLE * size
        self._loadings = None
        if not correlation.is_identity(model.correlation, size):
            loadings = correlation.factor(model.correlation, size)
            self._loadings, self.factors = backend.asarray(loadings), loadings.shape[1]
        self._functions = {name: self._traced(name) for name in ("drift", "diffusion")}

    def _shapes(self, name: str, paths: int) -> list[tuple[int, ...]]:
        """That a function may return."""
        size = len(self.start)
        return [*([(paths, size, size)] if name == "diffusion" else []), (size,), (), (paths, 1), (paths, size)]

    def _traced(self, name: str) -> Callable[[float, Array], Array]:
        function, x = getattr(self.model, name), ex.given("state", len(self.start))
        times = np.linspace(0, self.times[-1], CHECKED_TIMES).tolist()
        arguments = [Argument(TIME, times, is_time=True), Argument(x, self.start.tolist())]
        found = trace(function, arguments, partial(self._shapes, name))
        self.notes += found.note(name, function)
        return function if found.expr is None else ArrayFunction(found.expr, [TIME, x], found.shape or (1,))

    def _call(self, name: str, time: float, x: Array) -> Array:
        value = self.backend.xp.asarray(self.backend.call("model", self._functions[name], time, x), dtype=x.dtype)
        if value.shape not in self._shapes(name, len(x)):
            raise InputError(
                f"{name} returned the shape {value.shape} for states of shape {x.shape}; return the latter"
            )
        return value

    def advance(self, steps: Steps, state: Array, noise: Noise, ids: Array) -> Array:
        for index, step in enumerate(steps.numbers):
            state = self._step(state, steps.start + index * steps.length, steps.length, noise, step, ids)
        return state

    def price_vols(self, step: Steps, before: Array, after: Array, prices: Array) -> Array:
        scale = self._call("diffusion", step.start, before.T)
        if scale.ndim < 3:
            return self.backend.xp.broadcast_to(scale, before.T.shape).T[: self.assets]
        loadings = self._price_loadings(scale)
        return ((loadings * loadings).sum(axis=2) ** 0.5).T

    def variance_along(self, step: Steps, before: Array, after: Array, prices: Array, slopes: Array) -> Array:
        if (scale := self._call("diffusion", step.start, before.T)).ndim < 3:
            return super().variance_along(step, before, after, prices, slopes)
        moves = (slopes.T[:, :, None] * self._price_loadings(scale)).sum(axis=1)
        return (moves * moves).sum(axis=1)

    def _price_loadings(self, matrices: Array) -> Array:
        """(paths, assets, factors): the prices' moves for each independent normal."""
        return matrices[:, : self.assets] if self._loadings is None else matrices[:, : self.assets] @ self._loadings

    def _step(self, state: Array, time: float, dt: float, noise: Noise, step: int, ids: Array) -> Array:
        normals, x = self.backend.normals(noise, step, ids, self.factors), state.T
        shocks = (normals if self._loadings is None else self._loadings @ normals).T
        scale = self._call("diffusion", time, x)
        if scale.ndim == 3:
            scale, shocks = 1.0, (scale * shocks[:, None, :]).sum(axis=2)
        after = self.backend.xp.empty_like(state)
        self.backend.elementwise(_euler, after.T, x, self._call("drift", time, x), dt, scale, shocks, math.sqrt(dt))
        return after

    def _vols(self, time: float, x: Array) -> Array:
        """(variables, paths), with their signs. Of a matrix, the lengths of its rows."""
        scale = self._call("diffusion", time, x)
        return self.backend.xp.broadcast_to((scale * scale).sum(axis=2) ** 0.5 if scale.ndim == 3 else scale, x.shape).T

    @cached_property
    def shock_loadings(self) -> np.ndarray | None:
        """A matrix is taken to keep the correlations that it has at the start."""
        backend = self.backend
        loadings = None if self._loadings is None else backend.to_host(self._loadings).astype(float)
        matrix = backend.to_host(self._call("diffusion", 0.0, backend.asarray([self.start]))).astype(float)
        if matrix.ndim < 3:
            return loadings
        rows = matrix[0] if loadings is None else matrix[0] @ loadings
        return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), TINY)

    @cached_property
    def logarithmic_rows(self) -> np.ndarray:
        """Those that start above 0, and whose vol shrinks at least as the square root as they fall."""
        start, half = np.abs(
            self.backend.to_host(self._vols(0.0, self.backend.asarray([self.start, self.start / 2])))
        ).T
        is_price = np.arange(len(self.start)) < self.assets
        return is_price & (self.start > 0) & (half < 0.72 * start)

    @property
    def coefficients_now(self) -> Coefficients:
        backend, start = self.backend, self.backend.asarray([self.start], np.float64)
        drift = backend.to_host(backend.xp.broadcast_to(self._call("drift", 0.0, start), start.shape))
        return Coefficients(drift[0], backend.to_host(self._vols(0.0, start))[:, 0])

    def gaussian_step(self, date: int, state: Array) -> GaussianStep:
        """One Euler step from date to date, in the problem's units."""
        backend, logs, state = self.backend, self.logarithmic_rows[:, None], self.ex_dividends(date, state)
        time, dt = float(self.times[date]), float(self.times[date + 1] - self.times[date])
        drift = backend.xp.broadcast_to(self._call("drift", time, state.T), state.T.shape).T
        (mean, scale), unit = backend.xp.empty((2, *state.shape), state.dtype), self.unit
        least, logs = backend.asarray(LEAST_SHARE * np.abs(self.start[:, None]) + TINY), backend.asarray(logs, bool)
        backend.elementwise(
            _set_moments, mean, scale, state, drift, self._vols(time, state.T), logs, least, unit, dt, math.sqrt(dt)
        )
        return GaussianStep(mean, scale)

    def prices(self, state: Array) -> Array:
        return state[: self.assets].astype(np.float64).T

    def encode(self, values: np.ndarray) -> np.ndarray:
        return values.T.copy()

    def coordinates(self, state: Array) -> Array:
        extra = state[self.assets :].astype(np.float64)
        return self.backend.xp.concatenate([super().coordinates(state), extra])
