"""A user's own stochastic differential equation, under Euler steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import TINY, Array
from ..common import checks
from ..compiler.routines import by_place, evaluate, fixed
from ..effort import work
from ..errors import InputError
from ..programs import algebra
from ..programs import expressions as ex
from ..programs.evaluator import Caller
from ..programs.expressions import Expr
from ..programs.program import TIME
from ..programs.tracing import Argument, trace
from . import correlation_input
from .base import Model, check_range, means
from .dynamics import Coefficients, Dynamics, GaussianStep
from .steps import Steps

# The logarithm of a price that nears 0 has wild steps, which the Gaussian stand-in cuts to these bounds.
LEAST_SHARE, WIDEST_STEP = 0.02, 1.5
GROWTH_TOLERANCE = 0.002
CHECKED_TIMES = 5  # at which a trace of the drift or the diffusion is held to the function


@dataclass(frozen=True, kw_only=True)
class Diffusion(Model):
    """dX = drift(t, X) dt + diffusion(t, X) dW. The drift must be the risk-neutral one; `rate` only discounts.

    X is (paths, variables): the prices, which the payoff sees, and then any others. Arguments that are not listed are
    `BlackScholes`'s. A quanto asset's drift is that in its own currency, from which the model takes the quanto's part.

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

    @property
    def motions(self) -> int:
        return len(self.spot) + len(self.extra)

    def _doubt_the_drift(self) -> None:
        start = np.array([self.spot + self.extra])
        spot = np.array(self.spot)
        rates = means(self.own_rates, 0, 0)[spot > 0]
        try:
            drift = np.broadcast_to(self.drift(0.0, start), start.shape)[0, : len(spot)]
            growths = drift[spot > 0] / spot[spot > 0]
            fastest = int(np.argmax(growths - rates))
        except Exception:  # a function that needs CuPy's arrays, or a faulty one, which the pricing will name
            return
        growth = growths[fastest]
        rate = rates[fastest]
        if growth > rate + GROWTH_TOLERANCE:
            checks.doubt(
                f"at the start the drift is {growth:.1%} a year and the rate is {rate:.1%}, so the discounted price "
                "grows; the drift must be the risk-neutral one"
            )

    def dynamics(self, times: np.ndarray, backend: Backend, monitoring: Sequence[float] = ()) -> Dynamics:
        check_range(times[-1], rate=means([self.rates], 0, times[-1]))
        return EulerDynamics(self.until(times[-1]), times, backend, monitoring)


class Coefficient:
    """The drift or the diffusion as a formula, with an entry for each variable or, if it `is_matrix`, each pair."""

    def __init__(self, name: str, model: Diffusion, maturity: float, caller: Caller) -> None:
        start = model.spot + model.extra
        self._name = name
        self._function = getattr(model, name)
        self._size = len(start)
        self._x = ex.given("state", self._size)
        self._elapsed = model.elapsed
        times = (model.elapsed + np.linspace(0, maturity, CHECKED_TIMES)).tolist()
        found = trace(self._function, [Argument(TIME, times, is_time=True), Argument(self._x, start)], self._shapes)
        self.notes = found.note(name, self._function)
        if found.expr is None:
            self.is_matrix = self._checked(caller, 0.0, caller.xp.asarray([start, start], dtype=np.float64)).ndim == 3
        else:
            self.is_matrix = len(found.shape) == 2
        size = self._size ** (1 + self.is_matrix)
        self._formula = (
            ex.call(self._called, [TIME, self._x], size) if found.expr is None else algebra.spread(found.expr, size)
        )

    def __call__(self, time: Expr, x: Expr) -> Expr:
        return ex.replaced([self._formula], {TIME: time + self._elapsed if self._elapsed else time, self._x: x}.get)[0]

    def _shapes(self, paths: int) -> list[tuple[int, ...]]:
        """That the function may return."""
        size = self._size
        return [*([(paths, size, size)] if self._name == "diffusion" else []), (size,), (), (paths, 1), (paths, size)]

    def _checked(self, caller: Caller, time: float, x: Array) -> Array:
        value = caller.xp.asarray(caller.call("model", self._function, time, x), dtype=x.dtype)
        if value.shape not in self._shapes(len(x)):
            raise InputError(
                f"{self._name} returned the shape {value.shape} for states of shape {x.shape}; return the latter"
            )
        return value

    def _called(self, caller: Caller, time: float, state: Array) -> Array:
        xp = caller.xp
        value = self._checked(caller, time, state.T)
        if value.ndim == 3 and not self.is_matrix:
            raise InputError(f"{self._name} returned matrices at t = {time:g} but not at t = 0; return one shape")
        if value.ndim < 3:
            value = xp.broadcast_to(value, state.T.shape)
            value = value[:, None] * xp.eye(self._size, dtype=value.dtype) if self.is_matrix else value
        return value.reshape(len(value), -1).T


def _length(vector: Expr) -> Expr:
    return ex.sqrt(algebra.total(vector * vector))


class EulerDynamics(Dynamics):
    """The state is X itself."""

    move, holds_logs = 1.0, False

    def __init__(self, model: Diffusion, times: np.ndarray, backend: Backend, monitoring: Sequence[float]) -> None:
        super().__init__(model, times, backend, monitoring, model.drops)
        self.start = np.array(model.spot + model.extra)
        self.unit = max(map(abs, model.spot)) or 1.0
        self.factors = size = len(self.start)
        self.step_work = work.STEP + work.EULER_STEP_PER_VARIABLE * size
        self._loadings = model.factor
        if self._loadings is not None:
            self.factors = self._loadings.shape[1]
        self._drift = Coefficient("drift", model, times[-1], backend.caller)
        self._diffusion = Coefficient("diffusion", model, times[-1], backend.caller)
        self.notes = self._drift.notes + self._diffusion.notes

    @property
    def is_sound(self) -> Expr:
        return algebra.is_finite(self.state)

    def _correlated(self, normals: Expr) -> Expr:
        return normals if self._loadings is None else algebra.product(fixed(self._loadings), normals)

    def _whole_drift(self, time: Expr, x: Expr) -> Expr:
        if not self.model.quantos:
            return self._drift(time, x)
        vols = self._diffusion(time, x)
        if self._diffusion.is_matrix:
            vols = ex.stack([_length(self._by_factor(row)) for row in self._rows(vols)])
        return self._drift(time, x) + abs(vols) * fixed(np.pad(self.model.quanto_drifts, (0, len(self.model.extra))))

    def stepped(self, steps: Steps) -> tuple[Expr, np.ndarray]:
        x = self.state
        time = by_place(steps.starts)
        scale = self._diffusion(time, x)
        shocks = self._correlated(self.normals) * by_place(np.sqrt(steps.lengths))
        move = algebra.product(scale, shocks) if self._diffusion.is_matrix else scale * shocks
        return x + self._whole_drift(time, x) * by_place(steps.lengths) + move, np.arange(steps.count)

    def _rows(self, matrix: Expr) -> list[Expr]:
        size = len(self.start)
        return [algebra.part(matrix, row * size, (row + 1) * size) for row in range(size)]

    def _by_factor(self, moves: Expr) -> Expr:
        """From the moves for each Brownian motion to those for each independent normal."""
        return moves if self._loadings is None else algebra.product(fixed(self._loadings.T), moves)

    def price_vols(self, steps: Steps, before: Expr, after: Expr) -> Expr:
        scale = self._diffusion(by_place(steps.starts), before)
        if not self._diffusion.is_matrix:
            return self.assets_of(scale)
        return ex.stack([_length(self._by_factor(row)) for row in self._rows(scale)[: self.assets]])

    def variance_along(self, steps: Steps, before: Expr, after: Expr, slopes: Expr) -> Expr:
        if not self._diffusion.is_matrix:
            return super().variance_along(steps, before, after, slopes)
        rows = self._rows(self._diffusion(by_place(steps.starts), before))
        moves = self._by_factor(
            sum((slope * row for slope, row in zip(algebra.entries(slopes), rows, strict=False)), ex.ZERO)
        )
        return algebra.total(moves * moves)

    def _vols(self, time: Expr, x: Expr) -> Expr:
        """With their signs. Of a matrix, the lengths of its rows."""
        scale = self._diffusion(time, x)
        return ex.stack([_length(row) for row in self._rows(scale)]) if self._diffusion.is_matrix else scale

    def _now(self, formula: Callable[[Expr, Expr], Expr], state: np.ndarray) -> np.ndarray:
        return evaluate([formula(fixed(0), self.state)], self.backend.caller, {self.state: state[:, None]})[0][:, 0]

    @cached_property
    def shock_loadings(self) -> np.ndarray | None:
        """A matrix is taken to keep the correlations that it has at the start."""
        if not self._diffusion.is_matrix:
            return self._loadings
        matrix = self._now(self._diffusion, self.start).reshape(len(self.start), -1)
        rows = matrix if self._loadings is None else matrix @ self._loadings
        return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), TINY)

    @cached_property
    def logarithmic_rows(self) -> np.ndarray:
        """Those that start above 0, and whose vol shrinks at least as the square root as they fall."""
        start, half = (np.abs(self._now(self._vols, state)) for state in (self.start, self.start / 2))
        is_price = np.arange(len(self.start)) < self.assets
        return is_price & (self.start > 0) & (half < 0.72 * start)

    @property
    def coefficients_now(self) -> Coefficients:
        return Coefficients(self._now(self._whole_drift, self.start), self._now(self._vols, self.start))

    def gaussian_step(self, state: Expr) -> GaussianStep:
        """One Euler step from date to date, in the problem's units."""
        x = self.ex_dividends(state)
        time = by_place(self.times[:-1])
        dt = by_place(np.diff(self.times))
        change, deviation = self._whole_drift(time, x) * dt, self._vols(time, x) * ex.sqrt(dt)
        positive = ex.maximum(x, fixed(LEAST_SHARE * np.abs(self.start) + TINY))
        per_unit = fixed(1 / self.unit)
        growth, relative = (algebra.clip(each / positive, -WIDEST_STEP, WIDEST_STEP) for each in (change, deviation))
        of_logs = ex.log(positive * per_unit) + growth - 0.5 * relative * relative
        logs = fixed(self.logarithmic_rows)
        return GaussianStep(
            ex.where(logs, of_logs, (x + change) * per_unit), ex.where(logs, relative, deviation * per_unit)
        )

    def prices_of(self, state: Expr) -> Expr:
        return algebra.precise(self.assets_of(state))

    def prices(self, state: Array) -> Array:
        return state[: self.assets].astype(np.float64).T

    def encode(self, values: np.ndarray) -> np.ndarray:
        return values.T.copy()

    def coordinates(self, state: Array) -> Array:
        extra = state[self.assets :].astype(np.float64)
        return self.backend.xp.concatenate([super().coordinates(state), extra])
