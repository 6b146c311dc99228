"""A contract's price, and a picture that suits it, as its numbers and the market's move."""

from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np

from .. import backends, plots
from ..common.display import with_error
from ..contracts.bermudan import Bermudan
from ..contracts.path_payoffs import PathPayoff
from ..contracts.terms import Contract, Terms
from ..models.base import Model
from ..plots.style import Axes
from ..policies.policy import Policy, train
from ..pricing.price import price
from ..pricing.result import Result
from ..problems.problem import Problem, terms_of
from ..risk.ladder import ladder
from .dials import Dial, Pair, dials_of, turned
from .view import DATE, LOOK, Step, View, date_slider

ROUGH_PATHS = 4096  # for training, for testing and for a picture
SHARP_PATHS = 50_000  # for training and for a picture
SHARPENING = 4  # of the default eps, where that was quick
QUICK, MOST_SECONDS = 2.0, 60.0  # of a pricing
SPOT_MOVES = np.linspace(-0.3, 0.3, 13).round(2)


class PriceView(View):
    def __init__(
        self, option: Contract, model: Model, terms: Terms, *, eps: float | None, seed: int, backend: str
    ) -> None:
        self._given = option, model
        self._dials = dials_of(option, model, terms)
        self._eps = eps
        self._settings: dict[str, Any] = {"seed": seed, "backend": backend, "progress": False}
        problem = Problem(option, model, backends.select(backend), terms=terms) if _runs(terms, model) else None
        self._has_a_choice = problem is not None and problem.has_a_choice
        self._policy: Policy | None = None
        self._result: Result | None = None
        sliders = {name: _slider(name, dial) for name, dial in self._dials.items()}
        if problem and self._has_a_choice and _has_a_region(option, model):
            sliders[DATE] = date_slider(problem.last)
        super().__init__(sliders, pictures=1)

    @property
    def option(self) -> Contract:
        return self._pair(self._slider_values)[0]

    @property
    def model(self) -> Model:
        return self._pair(self._slider_values)[1]

    @property
    def result(self) -> Result | None:
        """The latest for the present sliders, if there is any yet."""
        return self._result if self._values == self._slider_values else None

    def _pair(self, values: dict[str, float]) -> Pair:
        return turned(self._given, self._dials, values)

    def _steps(self, values: dict[str, Any]) -> list[Step]:
        self._policy = None
        self._result = None
        pair = self._pair(values)
        final = [partial(self._price, pair, self._eps)]
        if not _runs(terms_of(*pair), pair[1]):
            return [self._hide_pictures, *final]
        rough: list[Step] = [partial(self._train, pair, ROUGH_PATHS), self._value_roughly, self._draw]
        sharp: list[Step] = [partial(self._train, pair, SHARP_PATHS), self._draw]
        return [*rough, *final, *sharp, partial(self._sharpen, pair)]

    def _train(self, pair: Pair, paths: int) -> None:
        control = "auto" if paths > ROUGH_PATHS and self._has_a_choice else "formula"  # learning one takes a while
        self._policy = train(*pair, train=paths, control=control, **self._settings)

    def _value_roughly(self) -> None:
        assert self._policy is not None
        found = self._policy.value(ROUGH_PATHS, seed=self._settings["seed"], sampling="auto", progress=False)
        self._show_result(found, "rough, and the error leaves out its bias; sharpening ...")

    def _price(self, pair: Pair, eps: float | None) -> None:
        found = price(*pair, eps=eps, max_seconds=MOST_SECONDS, **self._settings)
        target = "exact" if found.eps is None else f"eps = {found.eps:.2g}, met"
        self._show_result(found, target if found.converged else f"the target was missed: {found.reason}")

    def _sharpen(self, pair: Pair) -> None:
        found = self._result
        if self._eps is None and found and found.eps and found.converged and found.seconds < QUICK:
            self._price(pair, found.eps / SHARPENING)

    def _show_result(self, result: Result, status: str) -> None:
        self._show_answer(f"price {with_error(result.price, result.std_error)}")
        self._show_status(status)
        self._result = result

    def _draw(self) -> None:
        if self._policy:
            self._show_picture(partial(self._picture, self._policy))

    def _picture(self, policy: Policy, ax: Axes) -> None:
        seed = self._settings["seed"]
        if not isinstance(policy.option, Bermudan):
            if policy.life(ROUGH_PATHS, seed=seed).chances:
                plots.life(policy, paths=policy.train, seed=seed, ax=ax)
            else:
                plots.cash_flows(policy.cash_flows(policy.train, seed=seed), ax=ax)
        elif DATE in self.sliders:
            plots.exercise_region(policy, min(self.sliders[DATE].value, len(policy.times) - 1), ax=ax)
        elif self._has_a_choice:
            plots.exercise_boundary(policy, ax=ax)
        else:
            plots.changes(ladder(policy.option, policy.model, "spot", SPOT_MOVES.tolist(), **self._settings), ax=ax)


def _runs(terms: Terms, model: Model) -> bool:
    """Past today."""
    return bool(terms.today(model).runs[0])


def _has_a_region(option: Contract, model: Model) -> bool:
    """Whether exercise hangs on a second price, or on an average or an extreme of the one."""
    return isinstance(option, Bermudan) and (len(model.spot) > 1 or isinstance(option.payoff, PathPayoff))


def _slider(name: str, dial: Dial) -> Any:
    steps = {"step": 10.0**-dial.decimals, "readout_format": f".{max(dial.decimals, 0)}f"}
    low, high = sorted((dial.start, *np.round([dial.low, dial.high], dial.decimals)))[::2]
    return widgets.FloatSlider(dial.start, min=low, max=high, description=name, tooltip=name, **steps, **LOOK)
