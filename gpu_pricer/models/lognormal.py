"""The exact steps of a Black-Scholes model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import Array, Lognormal
from ..compiler.routines import by_place
from ..effort import work
from ..errors import InputError
from ..programs import algebra
from ..programs.expressions import Expr
from . import correlation
from .dynamics import Coefficients, Dynamics, GaussianStep, OtherNormals, Whitening
from .lognormal_model import LognormalModel
from .market import Market
from .steps import Steps

MOST_MAPPED_ASSETS = 12  # with more, a map of the normals takes longer than the steps themselves


def _whole_loadings(steps: Lognormal) -> np.ndarray:
    """(steps or 1, assets, factors), for independent assets too."""
    return steps.loadings if steps.loadings.size else steps.vol[:, None] * np.eye(steps.factors)


class LognormalDynamics(Dynamics):
    """The state is the log of each price over the largest spot. `market` is the mean one over the whole life.

    Dividends that are fractions are part of a step's drift, unless something must see the prices between the dates.
    """

    exact = True
    model: LognormalModel

    def __init__(self, model: LognormalModel, times: np.ndarray, backend: Backend, monitoring: Sequence[float]) -> None:
        self._monitoring = monitoring
        self._is_in_drift = not len(monitoring) and not any(d.cash.any() for d in model.drops if d.time < times[-1])
        # A step over a change of the vols' proportions needs all the factors that a regular correlation has.
        is_singular = model.factor is not None and model.factor.shape[1] < len(model.spot)
        stops = [*monitoring, *(model.vol_pillars if is_singular else ())]
        super().__init__(model, times, backend, stops, () if self._is_in_drift else model.drops)
        market = self.market = model.between(0, times[-1])
        self.start = market.start
        self.unit = market.unit
        self.move = float(market.vol.max() * np.sqrt(times[-1]))
        self.factors = self.assets if model.factor is None else model.factor.shape[1]
        self.is_gaussian = not self.pays_cash and not len(model.vol_pillars)
        steps_differ = model.has_curves or (self._is_in_drift and not model.is_flat)
        spans = pairwise(self.grid) if steps_differ else [(0, times[-1])]
        self._steps = self._lognormal([market] if model.is_flat else [self._over(*ends) for ends in spans])
        self.lognormal = self._steps if len(self.grid) == len(times) and not self.drops else None
        self.step_work = work.STEP + work.LOGNORMAL_STEP_PER_ASSET * self.assets
        self.step_work += work.LOADING * self._steps.loadings[0].size

    def _over(self, start: float, end: float) -> Market:
        return self.model.between(start, end, with_fractions=self._is_in_drift)

    def _lognormal(self, markets: list[Market]) -> Lognormal:
        drifts = [each.drift for each in markets]
        vols = [each.vol for each in markets]
        loadings = np.zeros((1, 0, 0))
        if self.model.factor is not None:
            distinct = markets if any(len(each.ends) for each in self.model.variances) else markets[:1]
            loadings = np.array([self.step_loadings(each) for each in distinct])
        return Lognormal(np.array(drifts), np.array(vols), loadings, self.factors)

    def step_loadings(self, market: Market) -> np.ndarray:
        """Of correlated assets: (assets, factors), with the market's covariance and as near as can be to the usual."""
        assert market.loadings is not None and self.model.factor is not None
        if market.loadings.shape[1] == self.factors:
            return market.loadings
        return correlation.turned(np.linalg.qr(market.loadings.T).R.T, market.vol[:, None] * self.model.factor)

    def stepped(self, steps: Steps) -> tuple[Expr, np.ndarray]:
        drifts, vols, loadings, _ = self._steps
        lengths = steps.interval_lengths
        places = steps.intervals
        if len(drifts) == 1:  # steps of one length share a place, so that the tables do not grow with them
            lengths, places = np.unique(steps.lengths, return_inverse=True)
        moves = algebra.product(by_place(loadings), self.normals) if loadings.size else by_place(vols) * self.normals
        return self.state + (by_place(drifts * lengths[:, None]) + by_place(np.sqrt(lengths)) * moves), places

    def price_vols(self, steps: Steps, before: Expr, after: Expr) -> Expr:
        vols = self._steps.vol
        return by_place(vols[steps.intervals] if len(vols) > 1 else vols) * self.prices_of(before)

    @cached_property
    def moments(self) -> np.ndarray:
        """(2, dates, assets): the drift and the deviation from each date to the next."""
        markets = [self.market] if self.model.is_flat else [self._over(*ends) for ends in pairwise(self.times)]
        years = np.diff(self.times)[:, None]
        return np.array([[each.drift for each in markets] * years, [each.vol for each in markets] * np.sqrt(years)])

    @cached_property
    def remaining(self) -> list[Market]:
        """The mean market from each date until maturity; or one for all dates, if nothing changes with time."""
        if self.model.is_flat:
            return [self.market]
        markets = [self.model.between(time, self.times[-1]) for time in self.times[:-1]]
        return [*markets, markets[-1]]

    @property
    def mean_states(self) -> np.ndarray:
        """(assets, dates), where no dividend is in cash."""
        still_to_come = np.transpose([each.drift for each in self.remaining]) * (self.times[-1] - self.times)
        return self.start[:, None] + still_to_come[:, :1] - still_to_come

    def gaussian_step(self, state: Expr) -> GaussianStep:
        drift, deviation = map(by_place, self.moments)
        return GaussianStep(self.ex_dividends(state) + drift, deviation)

    @property
    def shock_loadings(self) -> np.ndarray | None:
        return None if self.model.factor is None else self.model.factor * (self.market.vol > 0)[:, None]

    @property
    def coefficients_now(self) -> Coefficients:
        market = self.model.between(0, 0)
        return Coefficients(market.drift, market.vol)

    @cached_property
    def first_step(self) -> Market | None:
        market = self._over(0, self.grid[1])
        has_density = bool(market.vol.all()) and self.factors == self.assets
        if not has_density or 0 in self.drops:
            return None
        return market if market.loadings is None else replace(market, loadings=self.step_loadings(market))

    def normals_under(self, other: LognormalModel) -> OtherNormals | None:
        if self.factors != self.assets or self.assets > MOST_MAPPED_ASSETS or not self._steps.vol.all():
            return None
        moved = LognormalDynamics(other.until(self.times[-1]), self.times, self.backend, self._monitoring)
        if not np.array_equal(moved.grid, self.grid):
            return None
        inverse = np.linalg.inv(_whole_loadings(self._steps))
        drifts = (moved._steps.drift - self._steps.drift) * np.sqrt(np.diff(self.grid))[:, None]
        shape = len(drifts), self.factors, self.factors
        matrices = self.backend.asarray(np.broadcast_to(inverse @ _whole_loadings(moved._steps), shape))
        offsets = self.backend.asarray(inverse @ drifts[..., None])

        def mapped(normals: Array) -> Array:
            found = matrices @ normals
            found += offsets
            return found

        return mapped

    @cached_property
    def whitening(self) -> Whitening:
        if not self.model.is_flat:
            raise InputError("method mesh takes no curves and no discrete dividends; use method regression or local")
        market = self.market
        is_diagonal = self.market.loadings is None
        matrix = market.inverse_vol[None] if is_diagonal else market.whitening
        return Whitening(self.backend.asarray(matrix), is_diagonal, market.start, market.drift)
