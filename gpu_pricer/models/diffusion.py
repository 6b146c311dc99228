"""A user's own stochastic differential equation, under Euler steps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks, work
from ..backends.interface import Backend
from ..backends.specs import Array, Noise
from ..errors import InputError
from . import correlation
from .base import Dynamics, Model, check_range


@dataclass(frozen=True, kw_only=True)
class Diffusion(Model):
    """dX = drift(t, X) dt + diffusion(t, X) dW. The drift must be the risk-neutral one; `rate` only discounts.

    X is (paths, variables): the prices, which start at `spot` and which the payoff sees, then any others, which start
    at `extra`. `drift` returns that shape. So does `diffusion`, with one Brownian motion for each variable and the
    given `correlation`; or it returns (paths, variables, variables) matrices. `steps` is the least number of Euler
    steps in a year. The adaptive schedule takes more where their bias matters.
    """

    spot: Any
    rate: float
    drift: Callable[[float, Array], Array]
    diffusion: Callable[[float, Array], Array]
    extra: Any = ()
    correlation: Any = 0.0
    steps: int = 24

    def __post_init__(self) -> None:
        for name in ("drift", "diffusion"):
            if not callable(getattr(self, name)):
                raise InputError(f"{name} must be a function of (t, x), not {checks.show(getattr(self, name))}")
        spot = checks.vector("spot", self.spot)
        extra = checks.vector("extra", self.extra) if checks.listed(self.extra) else ()
        checks.settle(
            self,
            spot=spot,
            extra=extra,
            rate=checks.number("rate", self.rate),
            correlation=correlation.checked(self.correlation, len(spot) + len(extra)),
            steps=checks.count("steps", self.steps, 1, checks.MAX_STEPS),
        )
        checks.warn_if_percent("rate", [self.rate], 1)

    def dynamics(self, times: np.ndarray, backend: Backend) -> Dynamics:
        check_range(times[-1], rate=self.rate)
        return EulerDynamics(self, times, backend)


def _euler(xp: Any, after: Array, x: Array, drift: Array, dt: float, scale: Array, shocks: Array, root: float) -> None:
    after[...] = x + drift * dt + scale * (shocks * root)


class EulerDynamics(Dynamics):
    """The state is X itself."""

    move = 1.0

    def __init__(self, model: Diffusion, times: np.ndarray, backend: Backend) -> None:
        super().__init__(model, times, backend)
        self.start = np.array(model.spot + model.extra)
        self.unit = max(map(abs, model.spot)) or 1.0
        self.factors = size = len(self.start)
        self.step_work = work.STEP + work.EULER_STEP_PER_VARIABLE * size
        self._loadings = None
        if not correlation.is_identity(model.correlation, size):
            loadings = correlation.factor(model.correlation, size)
            self._loadings, self.factors = backend.asarray(loadings), loadings.shape[1]

    def _call(self, name: str, time: float, x: Array) -> Array:
        value = self.backend.xp.asarray(self.backend.call("model", getattr(self.model, name), time, x), dtype=x.dtype)
        allowed = [x.shape, x.shape[1:], (), (len(x), 1)]
        if name == "diffusion":
            allowed.append((*x.shape, x.shape[1]))
        if value.shape not in allowed:
            raise InputError(
                f"{name} returned the shape {value.shape} for states of shape {x.shape}; return the latter"
            )
        return value

    def advance(self, state: Array, time: float, dt: float, noise: Noise, steps: range, ids: Array) -> Array:
        for index, step in enumerate(steps):
            state = self._step(state, time + index * dt, dt, noise, step, ids)
        return state

    def _step(self, state: Array, time: float, dt: float, noise: Noise, step: int, ids: Array) -> Array:
        normals, x = self.backend.normals(noise, step, ids, self.factors), state.T
        shocks = (normals if self._loadings is None else self._loadings @ normals).T
        scale = self._call("diffusion", time, x)
        if scale.ndim == 3:
            scale, shocks = 1.0, (scale * shocks[:, None, :]).sum(axis=2)
        after = self.backend.xp.empty_like(state)
        self.backend.elementwise(_euler, after.T, x, self._call("drift", time, x), dt, scale, shocks, math.sqrt(dt))
        return after

    def prices(self, state: Array) -> Array:
        return state[: len(self.model.spot)].astype(np.float64).T

    def encode(self, values: np.ndarray) -> np.ndarray:
        return values.T.copy()

    def coordinates(self, state: Array) -> Array:
        extra = state[len(self.model.spot) :].astype(np.float64)
        return self.backend.xp.concatenate([super().coordinates(state), extra])
