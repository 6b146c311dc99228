"""The mesh's weights, its exercise region and its bias, as its training size k moves."""

from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np

from .. import backends, plots
from ..backends.specs import Purpose, Stream
from ..common.display import with_error
from ..contracts.terms import Contract
from ..effort.budget import Budget
from ..errors import InputError
from ..methods import Mesh, Regression
from ..methods.base import ExercisePolicy
from ..models.base import Model
from ..multilevel.estimator import Level
from ..plots.style import BLUE, GREY, VERMILION, Axes, axes, legend_below, plain_numbers
from ..policies.policy import Policy
from ..problems.problem import Problem
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler
from .view import DATE, LOOK, Step, View, date_slider

SIZES = [2**power for power in range(3, 13)]
FIRST_SIZE = 128
BEST_TRAIN = 200_000  # of the regression that stands in for the best policy
PATHS = (20_000, 500_000)  # for a rough bias and a sharp one
SPREAD = 2  # standard errors to either side


class PaperView(View):
    """A bias is what the mesh's policy loses, on common paths, beside a far better trained regression."""

    def __init__(self, option: Contract, model: Model, *, seed: int, backend: str) -> None:
        self._problem = Problem(option, model, backends.select(backend), Budget())
        Mesh().check(self._problem)
        if not self._problem.has_a_choice:
            raise InputError("the view 'paper' shows when to exercise, so it needs an option with several dates")
        self._seed = seed
        self._best: ExercisePolicy | None = None
        self._levels: dict[int, Level] = {}
        self._size = FIRST_SIZE
        self.option = option
        self.model = model
        self.biases: dict[int, tuple[float, float]] = {}
        sliders = {"k": widgets.SelectionSlider(options=SIZES, value=FIRST_SIZE, description="k", **LOOK)}
        super().__init__(sliders | {DATE: date_slider(self._problem.last - 1)}, pictures=3)

    def _steps(self, values: dict[str, Any]) -> list[Step]:
        """The other sizes come last, to fill in the curve."""
        self._size = size = values["k"]
        rough, sharp = PATHS
        own: list[Step] = [partial(self._measure, size, rough), self._draw, partial(self._measure, size, sharp)]
        others = [partial(self._measure, other, sharp) for other in SIZES]
        return [*own, *others, partial(self._show_status, "against a well-trained regression, on common paths")]

    def _measure(self, size: int, paths: int) -> None:
        problem = self._problem
        with problem.backend.running():
            level = self._level(size)
            is_new = level.paths < paths
            level.extend(paths)
        self.biases[size] = float(level.means[0]) * problem.unit, float(level.sample_errors[0]) * problem.unit
        if size == self._size:
            self._show_answer(f"bias {with_error(*self.biases[size])}")
        if is_new and paths == PATHS[-1]:
            self._show_picture(self._biases_by_size, 2)

    def _level(self, size: int) -> Level:
        problem = self._problem
        stream = Stream.of(self._seed, Purpose.TRAIN)
        self._best = self._best or Regression().fit(problem, stream, BEST_TRAIN)
        if size not in self._levels:
            policies = [Mesh().fit(problem, stream, size, everywhere=True), self._best]
            sampler = Sampler(problem, Stream.of(self._seed, Purpose.TEST), False)
            self._levels[size] = Level(sampler, policies, OuterControl())
        return self._levels[size]

    def _draw(self) -> None:
        if self._size not in self._levels:
            return
        policy = Policy(self._levels[self._size].policies[0], self._seed)
        date = self.sliders[DATE].value
        self._show_picture(lambda ax: plots.weights(policy, date, ax=ax), 0)
        if len(self.model.spot) > 1:
            self._show_picture(lambda ax: plots.exercise_region(policy, date, ax=ax), 1)
        else:
            self._show_picture(lambda ax: plots.exercise_boundary(policy, ax=ax), 1)
        self._show_picture(self._biases_by_size, 2)

    def _biases_by_size(self, ax: Axes) -> None:
        """A bias that its noise may hide is drawn at the top of its error bar."""
        axes(ax, "training paths k", "bias (currency)", "Bias of the mesh").set(xscale="log", yscale="log")
        sizes = np.array(sorted(self.biases))
        biases, errors = np.transpose([self.biases[size] for size in sizes])
        is_clear = biases > SPREAD * errors
        heights = np.where(is_clear, biases, np.maximum(biases + SPREAD * errors, errors))
        ax.errorbar(sizes[is_clear], biases[is_clear], SPREAD * errors[is_clear], fmt="o", color=BLUE, label="measured")
        if not is_clear.all():
            ax.plot(sizes[~is_clear], heights[~is_clear], "v", color=BLUE, label="at most")
        own = heights[sizes == self._size]
        ax.plot([self._size] * len(own), own, "o", color=VERMILION, markersize=13, fillstyle="none", label="this k")
        ax.plot(SIZES, np.median(heights * sizes) / np.array(SIZES), "--", color=GREY, label="theory: 1 / k")
        plain_numbers(ax.xaxis)
        plain_numbers(ax.yaxis)
        legend_below(ax)
