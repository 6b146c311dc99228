"""What a sweep consists of, and what it will take."""

import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ..contracts.bermudan import Bermudan
from ..display import Displayed, Table
from ..errors import InputError
from ..estimators import adaptive
from ..estimators.budget import Budget
from ..estimators.levels import Forecast, forecast
from ..estimators.pricing import price
from ..estimators.quality import Trainer
from ..estimators.result import Result
from ..methods import resolve
from ..methods.base import Method
from ..models.base import Model
from ..problem import Problem
from ..progress import Meter
from ..theory import Schedule
from .store import Cell

Task = tuple[Cell, tuple[int, ...]]
TASK_WORK = 2e8  # small repetitions travel to a worker together, up to this much work


@dataclass(frozen=True)
class Job:
    """All that a worker needs to run any repetition. `methods` maps labels to methods, or "auto" to itself."""

    option: Bermudan
    model: Model
    methods: dict[str, Method | str]
    seed: int
    settings: dict[str, Any]  # further arguments of `price`

    def run(self, cell: Cell, rep: int) -> Result:
        """The seed depends on the repetition's identity alone."""
        identity = json.dumps([self.seed, cell.method, cell.estimator, cell.eps.hex(), rep]).encode()
        seed = int.from_bytes(hashlib.sha256(identity).digest()[:8]) >> 11
        method = self.methods[cell.method]
        return price(
            self.option,
            self.model,
            eps=cell.eps,
            method=method,
            estimator=cell.estimator,
            seed=seed,
            progress=False,
            **self.settings,
        )

    def forecast(self, problem: Problem, cell: Cell) -> tuple[Schedule, Forecast]:
        """The cell's levels and size. An adaptive cell's are a first guess, from a pilot."""
        method = resolve(self.methods[cell.method])
        try:
            method.check(problem)
            if self.settings["schedule"] == "paper":
                levels = method.rates.schedule(cell.eps, cell.estimator)
            else:
                trainer = Trainer(problem, self.seed, Budget(Meter(), math.inf), False)
                first = adaptive.survey(trainer, method, cell.eps / problem.unit, self.settings["sampling"], True)
                paths = first.pilot.best((0,))[0] / (adaptive.SHARE * first.eps) ** 2
                levels = Schedule((first.first_train(method),), (max(math.ceil(paths), 1024),))
            return levels, forecast(problem, method, levels)
        except InputError as error:
            raise InputError(f"{cell.method}, {cell.estimator}, eps = {cell.eps:g}: {error}") from None


def run_task(job: Job, task: Task) -> list[tuple[Cell, int, Result]]:
    cell, reps = task
    return [(cell, rep, job.run(cell, rep)) for rep in reps]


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
    missing: tuple[int, ...]


@dataclass(frozen=True, repr=False)
class Plan(Displayed):
    """The cells of a sweep, each with the repetitions that its store still lacks."""

    cells: tuple[PlannedCell, ...]
    schedule: str

    @property
    def seconds(self) -> float:
        return sum(cell.seconds * len(cell.missing) for cell in self.cells)

    def to_dict(self) -> dict[str, Any]:
        return {
            "schedule": self.schedule,
            "cells": [vars(cell) | {"missing": len(cell.missing)} for cell in self.cells],
        }

    def tasks(self, workers: int) -> Iterator[Task]:
        """The longest first. With no workers each repetition stands alone, to be stored the moment that it ends."""
        for cell in sorted(self.cells, key=lambda cell: -cell.seconds):
            size = max(int(min(TASK_WORK / 1e9 / cell.seconds, len(cell.missing) / workers)), 1) if workers else 1
            for first in range(0, len(cell.missing), size):
                yield Cell(cell.method, cell.estimator, cell.eps), cell.missing[first : first + size]

    def _tables(self) -> list[Table]:
        rows = [
            [
                *(cell.method, cell.estimator, f"{cell.eps:g}", str(len(cell.missing)), f"{cell.cost:.3g}"),
                *(
                    f"{cell.seconds:.2g}",
                    f"{cell.memory / 2**20:.1f}",
                    *(" ".join(map(str, part)) for part in (cell.train, cell.paths)),
                ),
            ]
            for cell in self.cells
        ]
        header = [
            "method",
            "estimator",
            "eps",
            "reps to run",
            "cost",
            "seconds",
            "memory (MiB)",
            "train k_l",
            "paths n_l",
        ]
        notes = [
            ["in all", f"about {self.seconds:,.0f} seconds of one CPU core; each row's figures are for one repetition"]
        ]
        if self.schedule == "adaptive":
            notes.append(
                [
                    "note",
                    "adaptive runs choose their own levels and check their bias: these are a pilot's first guesses",
                ]
            )
        return [Table(rows, header), Table(notes)]
