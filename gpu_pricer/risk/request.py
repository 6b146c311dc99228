"""The settings that all pricings of one comparison or one solution share."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .. import backends, methods
from ..adaptive.settings import Settings
from ..backends.interface import Backend
from ..common import checks
from ..contracts.terms import Contract, Terms
from ..controls import CONTROLS
from ..effort.budget import Budget
from ..effort.progress import Progress
from ..methods.base import Method
from ..models.base import Model
from ..pricing import price as pricing
from ..pricing.by_the_grid import grid_is_fastest
from ..pricing.result import Result
from ..problems.problem import Problem


@dataclass(frozen=True)
class Request:
    """Arguments of `price`, checked."""

    method: Method | str
    seed: int
    backend: str
    dtype: str
    sampling: str
    control: str
    max_cost: float | None
    progress: bool | None

    @staticmethod
    def checked(
        method: Any = "auto",
        seed: int | None = None,
        backend: str = "auto",
        dtype: str = "float32",
        sampling: str = "auto",
        control: str = "auto",
        max_cost: float | None = None,
        progress: bool | None = None,
    ) -> "Request":
        is_named = isinstance(method, str)
        return Request(
            checks.choice("method", method, pricing.METHOD_NAMES) if is_named else methods.resolve(method, "adaptive"),
            pricing.checked_seed(seed),
            backend if isinstance(backend, Backend) else checks.choice("backend", backend, ("auto", *backends.NAMES)),
            checks.choice("dtype", dtype, backends.DTYPES),
            checks.choice("sampling", sampling, pricing.SAMPLINGS),
            checks.choice("control", control, CONTROLS),
            pricing.checked_max_cost(max_cost),
            progress,
        )

    @cached_property
    def _engine(self) -> Backend:
        return backends.select(self.backend, self.dtype)

    @cached_property
    def _bar(self) -> Progress:
        return Progress(self.progress)

    @contextmanager
    def running(self) -> Iterator[None]:
        with self._engine.running(), self._bar:
            yield

    def takes_paths(self, terms: Terms, model: Model) -> bool:
        """Rather than the grid, or today's events alone."""
        by_the_grid = self.method == "grid" or (self.method == "fastest" and grid_is_fastest(terms, model))
        return not by_the_grid and bool(terms.today(model).runs[0])

    def problem(self, option: Contract, model: Model, terms: Terms) -> Problem:
        """With a budget of its own."""
        engine = self._engine
        return Problem(option, model, engine, Budget(self.max_cost, self._bar, engine.default_work), terms=terms)

    def settings(self, problem: Problem, eps: float | None) -> Settings:
        """`eps` is in the user's money."""
        method = methods.resolve("auto" if self.method == "fastest" else self.method, "adaptive")
        method.check(problem)
        sampling = pricing.checked_sampling(self.sampling, problem)
        return Settings(method, eps and eps / problem.unit, self.seed, sampling=sampling, control=self.control)

    def priced(self, option: Contract, model: Model, eps: float | None, **further: Any) -> Result:
        own = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return pricing.price_quietly(option, model, eps=eps, **own, **further)
