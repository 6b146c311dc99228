"""The steps of a local vol. The law of each kind of step is tabulated, for the price less its floor."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import TINY
from ..compiler.routines import by_place, fixed
from ..effort import work
from ..programs import algebra
from ..programs import expressions as ex
from ..programs.expressions import Expr
from ..smiles.step_law import HALF, NODES, StepLaw, step_law
from .base import means
from .dynamics import Coefficients, Dynamics, GaussianStep
from .smile_model import SmileModel
from .steps import Steps

MOST_EARLY_STEPS = 12


class Move(NamedTuple):
    """Of each asset over a step, as far as it is known at the start."""

    slope: Expr
    bend: Expr
    share: Expr  # of the price, which lies above its floor


class Tables:
    """Of steps between these times, each of which is a place."""

    def __init__(self, model: SmileModel, times: np.ndarray, unit: float) -> None:
        lengths = np.diff(times)
        laws: list[StepLaw] = []
        rows = {}
        for variance in dict.fromkeys(model.variances):
            # Steps of one length within one period are of a kind.
            steps = np.column_stack([variance.shares(times[:-1], times[1:]).round(9), lengths.round(14)])
            kinds, places = np.unique(steps, axis=0, return_inverse=True)
            rows[variance] = len(laws) + places.ravel()
            laws += [step_law(variance, tuple(shares), years) for *shares, years in kinds.tolist()]
        of_steps = np.column_stack([rows[variance] for variance in model.variances])
        scales, slopes, bends = map(np.array, zip(*laws, strict=True))
        self._scales = by_place(scales[of_steps])
        self._rows = by_place(of_steps * NODES)
        self._is_large = slopes.size >= 2**24  # which float32 counts up to
        self._slopes = fixed(slopes.ravel(), any_length=True)
        self._bends = fixed(bends.ravel(), any_length=True)
        curves = [model.forward_curve(asset) for asset in range(len(model.spot))]
        floors = np.transpose([curve.floors(times[:-1]) for curve in curves]) / unit
        forwards = np.transpose([curve.prices(times[:-1]) for curve in curves]) / unit
        self.has_floors = bool(floors.any())
        self._floors = by_place(floors)
        self._log_forwards = by_place(np.log(forwards - floors))
        self.carry = by_place(
            np.diff([model.rates.integral(times) - each.integral(times) for each in model.own_yields]).T
        )
        self.roots = by_place(np.sqrt(lengths))

    def move(self, log_prices: Expr) -> Move:
        share = ex.constant(1.0)
        moneyness = log_prices - self._log_forwards
        if self.has_floors:
            share = ex.maximum(1 - self._floors * ex.exp(-log_prices), TINY)
            moneyness = moneyness + ex.log(share)
        position = moneyness / (abs(moneyness) + self._scales) * HALF + HALF
        node = ex.minimum(ex.elementwise("floor", position), NODES - 2)
        place = (algebra.precise(node) if self._is_large else node) + self._rows

        def read(table: Expr) -> Expr:
            left, right = (algebra.working(algebra.pick(table, each)) for each in (place, place + 1))
            return left + (position - node) * (right - left)

        return Move(read(self._slopes), read(self._bends), share)


class LocalVolDynamics(Dynamics):
    """The state is the log of each price over the largest spot."""

    model: SmileModel

    def __init__(self, model: SmileModel, times: np.ndarray, backend: Backend, monitoring: Sequence[float]) -> None:
        self._first_expiry = min((each.expiries[0].years for each in model.quotes.values()), default=math.inf)
        self._steps_a_year = model.steps / (min(times[-1], 1) if model.quotes else 1)
        # The smile of a near expiry is narrow, so the first steps are no longer than the time that has passed.
        early = self._first_expiry / 2 * 2.0 ** np.arange(MOST_EARLY_STEPS)
        super().__init__(model, times, backend, [*monitoring, *early[early * self._steps_a_year < 1]], model.drops)
        self.unit = max(model.spot)
        self.start = np.log(np.array(model.spot) / self.unit)
        self.move = float(model.vols_at_the_money(times[-1]).max()) * math.sqrt(times[-1])
        self.step_work = work.STEP + work.LOCAL_VOL_STEP_PER_ASSET * self.assets
        self.factors = self.assets
        self._factor = model.factor
        if self._factor is not None:
            self.factors = self._factor.shape[1]
            self.step_work += work.LOADING * self._factor.size
        self._tables: dict[bytes, Tables] = {}

    @property
    def least_steps_a_year(self) -> float:
        """A smile is about as steep over a week's deviation as over a year's, so a short life needs as many steps."""
        return self._steps_a_year

    @property
    def smooth_years(self) -> float:
        return min(super().smooth_years, self._first_expiry)

    def _tables_between(self, times: np.ndarray) -> Tables:
        if (key := times.tobytes()) not in self._tables:
            self._tables[key] = Tables(self.model, times, self.unit)
        return self._tables[key]

    def _tables_of(self, steps: Steps) -> Tables:
        return self._tables_between(np.append(0, steps.ends))

    def stepped(self, steps: Steps) -> tuple[Expr, np.ndarray]:
        tables = self._tables_of(steps)
        slope, bend, share = tables.move(self.state)
        shock = self.normals if self._factor is None else algebra.product(fixed(self._factor), self.normals)
        if self.model.quantos:
            shock = shock + fixed(self.model.quanto_drifts) * tables.roots
        convexity = slope * slope / (2 - 4 * bend) - ex.elementwise("log1p", -2 * bend) / 2
        move = (slope + bend * shock) * shock - convexity
        if tables.has_floors:
            move = ex.log(1 - share + share * ex.exp(move))
        return self.state + (tables.carry + move), np.arange(steps.count)

    def price_vols(self, steps: Steps, before: Expr, after: Expr) -> Expr:
        tables = self._tables_of(steps)
        first, last = (move.slope * move.share for move in map(tables.move, (before, after)))
        return (first + last) / (2 * tables.roots) * self.prices_of(before)

    def gaussian_step(self, state: Expr) -> GaussianStep:
        tables = self._tables_between(self.times)
        move = tables.move(state)
        deviation = move.slope * move.share
        drift = tables.carry + deviation * (fixed(self.model.quanto_drifts) * tables.roots - deviation / 2)
        return GaussianStep(self.ex_dividends(state) + drift, deviation)

    @property
    def shock_loadings(self) -> np.ndarray | None:
        return self._factor

    @cached_property
    def coefficients_now(self) -> Coefficients:
        model = self.model
        prices = np.maximum(model.after_todays_dividends(np.array(model.spot)), TINY)
        vols = np.concatenate([model.local_vol(0, price, asset) for asset, price in enumerate(prices)])
        carry = model.rates.at(0) - means(model.own_yields, 0, 0)
        return Coefficients(carry + vols * (model.quanto_drifts - vols / 2), vols)
