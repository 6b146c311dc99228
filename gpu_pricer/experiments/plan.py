"""What a sweep consists of, and what it will take."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple

from .. import backends, version
from ..adaptive.first_look import first_look
from ..adaptive.settings import Settings
from ..adaptive.shares import SHARE
from ..common.display import Displayed, Table
from ..contracts.terms import Contract
from ..errors import InputError
from ..methods import resolve
from ..methods.base import Method
from ..models.base import Model
from ..multilevel.fixed_levels import forecast
from ..pricing import packs
from ..pricing.price import price_quietly
from ..pricing.result import Result
from ..problems.problem import Problem
from ..simulation.sequential import FIRST_PATHS
from ..theory import Schedule
from .store import Cell

TASK_WORK = 2e8  # small repetitions that cannot be packed still travel to a worker together, up to this much work
COARSEST = 1e30
_warmed: set[str] = set()


class Finished(NamedTuple):
    """A task's results in their JSON form, by repetition, and the version of the package that made them."""

    cell: Cell
    results: dict[int, dict[str, Any]]
    version: str


class Task(NamedTuple):
    """Repetitions to run in turn, or else those that are wanted of a `pack`."""

    cell: Cell
    reps: tuple[int, ...]
    pack: range | None = None


@dataclass(frozen=True)
class PlannedCell:
    """`cost`, `seconds` and `memory` (bytes) are estimates for one repetition, the seconds on one CPU core."""

    method: str
    estimator: str
    eps: float
    train: tuple[int, ...]
    paths: tuple[int, ...]
    cost: float
    seconds: float
    memory: float
    largest_pack: int
    missing: tuple[int, ...]

    @property
    def cell(self) -> Cell:
        return Cell(self.method, self.estimator, self.eps)


@dataclass(frozen=True)
class Job:
    """All that a worker needs to run any repetition. `methods` maps labels to methods, or "auto" to itself."""

    option: Contract
    model: Model
    methods: dict[str, Method | str]
    seed: int
    schedule: str
    settings: dict[str, Any]  # further arguments of `price`

    def _seed(self, cell: Cell, rep: int) -> int:
        """It depends on the repetition's identity alone."""
        identity = json.dumps([self.seed, cell.method, cell.estimator, cell.eps.hex(), rep]).encode()
        return int.from_bytes(hashlib.sha256(identity).digest()[:8]) >> 11

    def run(self, task: Task) -> Finished:
        """The first task of its kind in a process runs at a coarse eps first, so that no time counts compiling."""
        kind = repr((type(self.model), task.cell.method, task.pack is None, self.schedule, self.settings))
        if kind not in _warmed:
            self._price(task.cell._replace(eps=COARSEST), (0,), task.pack and range(2))
            _warmed.add(kind)
        results = {rep: replace(result, contract=None).to_dict() for rep, result in self._price(*task).items()}
        return Finished(task.cell, results, version.__version__)

    def _price(self, cell: Cell, reps: tuple[int, ...], pack: range | None) -> dict[int, Result]:
        settings: dict[str, Any] = self.settings | {
            "eps": cell.eps,
            "method": self.methods[cell.method],
            "estimator": cell.estimator,
        }
        if pack is not None:
            results = packs.price_pack(self.option, self.model, [self._seed(cell, rep) for rep in pack], **settings)
            return {rep: results[rep - pack.start] for rep in reps}
        settings |= {"schedule": self.schedule, "progress": False}
        return {rep: price_quietly(self.option, self.model, seed=self._seed(cell, rep), **settings) for rep in reps}

    def reference(self, eps: float) -> Result:
        """A bracket for the true price, from paths that no repetition shares."""
        settings = {"backend": self.settings["backend"], "dtype": self.settings["dtype"], "progress": False}
        seed = self._seed(Cell("reference", "auto", eps), 0)
        return price_quietly(
            self.option, self.model, eps=eps, method="fastest", upper_bound=True, seed=seed, **settings
        )

    def plan(self, missing: dict[Cell, tuple[int, ...]]) -> "Plan":
        """For the backend and the memory of this process."""
        backend = backends.select(self.settings["backend"], self.settings["dtype"])
        with backend.running():
            problem = Problem(self.option, self.model, backend)
            cells = tuple(self.planned(problem, cell, reps) for cell, reps in missing.items())
        return Plan(cells, self.schedule, backend.batch_work)

    def planned(self, problem: Problem, cell: Cell, missing: tuple[int, ...]) -> PlannedCell:
        """An adaptive cell's levels are a first guess, from a pilot. Its repetitions each choose their own."""
        method = resolve(self.methods[cell.method])
        fixed = self.schedule == "paper"
        try:
            method.check(problem)
            if fixed:
                levels = method.rates.schedule(cell.eps, cell.estimator)
            else:
                settings = Settings(method, cell.eps / problem.unit, self.seed, sampling=self.settings["sampling"])
                look = first_look(problem, settings)
                paths = look.pilot.best()[0] / (SHARE * look.eps) ** 2
                levels = Schedule((look.train,), (max(math.ceil(paths), FIRST_PATHS),))
            size = forecast(problem, method, levels)
        except InputError as error:
            raise InputError(f"{cell}: {error}") from None
        pack = packs.largest_pack(problem, method, levels, size) if fixed else 1
        return PlannedCell(*cell, *levels, size.cost, size.work / 1e9, size.memory, pack, missing)


@dataclass(frozen=True, repr=False)
class Plan(Displayed):
    """The cells of a sweep, each with the repetitions that its store still lacks."""

    cells: tuple[PlannedCell, ...]
    schedule: str
    batch_work: float  # of the backend that will run them

    @property
    def seconds(self) -> float:
        return sum(cell.seconds * len(cell.missing) for cell in self.cells)

    def to_dict(self) -> dict[str, Any]:
        return {
            "schedule": self.schedule,
            "cells": [vars(cell) | {"missing": len(cell.missing)} for cell in self.cells],
        }

    def tasks(self, workers: int) -> list[Task]:
        """The longest first. With no workers only a pack holds several repetitions, so each is stored as it ends."""
        timed = [
            (len(task.pack or task.reps) * cell.seconds, task)
            for cell in self.cells
            for task in _tasks(cell, workers, self.batch_work)
        ]
        return [task for _, task in sorted(timed, key=lambda pair: -pair[0])]

    def _tables(self) -> list[Table]:
        header = ["method", "estimator", "eps", "reps to run", "cost", "seconds", "memory (MiB)"]
        rows = [
            [
                *(cell.method, cell.estimator, f"{cell.eps:g}", str(len(cell.missing))),
                *(f"{cell.cost:.3g}", f"{cell.seconds:.2g}", f"{cell.memory / 2**20:.1f}"),
                *(" ".join(map(str, counts)) for counts in (cell.train, cell.paths)),
            ]
            for cell in self.cells
        ]
        total = f"about {self.seconds:,.0f} seconds of one CPU core; each row's figures are for one repetition"
        guesses = "adaptive runs choose their own levels and check their bias: these are a pilot's first guesses"
        notes = [["in all", total], ["note", guesses]] if self.schedule == "adaptive" else [["in all", total]]
        return [Table(rows, [*header, "train k_l", "paths n_l"]), Table(notes)]


def _tasks(planned: PlannedCell, workers: int, batch_work: float) -> Iterator[Task]:
    cell = planned.cell
    missing = planned.missing
    work = planned.seconds * 1e9
    if (size := int(min(planned.largest_pack, batch_work / work))) > 1:
        # A pack is always run whole, with the same members, so that restarts do not even change the rounding.
        for index, reps in groupby(missing, lambda rep: rep // size):
            yield Task(cell, tuple(reps), range(index * size, (index + 1) * size))
        return
    size = max(int(min(TASK_WORK / work, len(missing) / workers)), 1) if workers else 1
    for first in range(0, len(missing), size):
        yield Task(cell, missing[first : first + size])
