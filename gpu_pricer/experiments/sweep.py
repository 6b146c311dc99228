"""Methods x estimators x eps x repetitions, stored as they finish."""

import os
import re
import warnings
from collections.abc import Sequence
from contextlib import closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, Literal

from .. import backends, examples, methods
from ..backends import cupy_backend
from ..backends.interface import Backend
from ..common import checks, machine
from ..contracts.terms import Contract
from ..effort.progress import Progress
from ..errors import BackendUnavailableError, InputError, InputWarning
from ..files import descriptions
from ..methods.base import Method
from ..models.base import Model
from ..pricing import price as pricing
from ..problems.problem import Problem
from . import cluster
from .cluster import MOST_WORKERS, PATIENCE
from .plan import Job, Plan
from .report import Report, report
from .store import Cell, Reference, Store, open_store
from .sweep_progress import SweepProgress

MOST_REPETITIONS = 10**6
REFERENCE_EPS = 0.1  # of the smallest eps; the bracket is then at most half of that eps wide


@dataclass(frozen=True)
class _Request:
    """A checked sweep: what to run, how its store describes it, and what that store lacks."""

    job: Job
    specification: dict[str, Any]
    methods: dict[str, Any]
    reps: int
    missing: dict[Cell, tuple[int, ...]]
    is_first_shard: bool
    stored_reference: Reference | None


def _some(field: str, values: Any) -> list[Any]:
    if not (entries := checks.listed(values)):
        raise InputError(f"{field} is empty; give at least one value")
    return entries


def _checked_shard(shard: str | Sequence[int] | None) -> tuple[int, int]:
    """Its place from 0, and the count. Shard N is shard 0, so that job arrays may be numbered from 0 or from 1."""
    if shard is None:
        return 0, 1
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", shard) if isinstance(shard, str) else None
    parts = [int(part) for part in match.groups()] if match else checks.listed(shard)
    if len(parts) != 2:
        raise InputError(f"shard must be I/N, such as 2/8, not {checks.show(shard)}")
    count = checks.count("the number of shards", parts[1], 1, MOST_REPETITIONS)
    return (checks.count("the shard's number", parts[0], 0, count) - 1) % count, count


def _described(
    option: Contract, model: Model, chosen: dict[str, Method | str], backend: Backend
) -> tuple[dict[str, Any], dict[str, Any]]:
    settings = {
        label: descriptions.describe_method(methods.resolve(each), model, backend) for label, each in chosen.items()
    }
    return descriptions.describe(option, model, backend), settings


def _request(
    option: Contract,
    model: Model,
    *,
    eps: Any,
    reps: int,
    out: str | os.PathLike[str] | None = None,
    method: Any = "auto",
    estimator: Any = "auto",
    schedule: str = "adaptive",
    seed: int | None = None,
    backend: str = "auto",
    dtype: str = "float32",
    sampling: str = "auto",
    max_cost: float | None = None,
    shard: str | Sequence[int] | None = None,
) -> _Request:
    """Check a sweep against its store, and change nothing. This takes no GPU: the driver may have none, or share it."""
    checks.choice("schedule", schedule, pricing.SCHEDULES)
    checks.choice("backend", backend, ("auto", *backends.NAMES))
    names = [checks.choice("estimator", name, pricing.ESTIMATORS) for name in _some("estimator", estimator)]
    names = ["multilevel" if name == "auto" and schedule == "paper" else name for name in names]
    accuracies = [pricing.checked_eps(value) for value in _some("eps", eps)]
    problem = Problem(option, model, backends.select("numpy", dtype))
    place, shards = _checked_shard(shard)
    chosen: dict[str, Method | str] = {}
    for each in _some("method", method):
        resolved = methods.resolve(each, schedule)
        label = "auto" if each in (None, "auto") and schedule == "adaptive" else descriptions.method_label(resolved)
        if chosen.setdefault(label, "auto" if label == "auto" else resolved) not in ("auto", resolved):
            raise InputError(f"two methods are both called {label}; give their basis functions different names")
    try:
        contract, described = _described(option, model, chosen, problem.backend)
    except TypeError:  # as CuPy's own functions raise on NumPy arrays
        if backend not in ("auto", "cupy") or cupy_backend.obstacle():
            raise
        contract, described = _described(option, model, chosen, backends.select("cupy"))
    cells = list(dict.fromkeys(map(Cell._make, product(chosen, names, accuracies))))
    reps = checks.count("reps", reps, 1, MOST_REPETITIONS // len(cells))
    max_cost = pricing.checked_max_cost(max_cost)
    settings = {"dtype": problem.backend.dtype.name, "sampling": pricing.checked_sampling(sampling, problem)}

    with open_store(out or "", create=False) as store:
        seed = store.settings().get("specification", {}).get("seed") if seed is None else seed
        if seed is None and shards > 1:
            raise InputError("seed is missing; the shards of a sweep must all be given the same one")
        seed = pricing.checked_seed(seed)
        specification = (
            contract | {"schedule": schedule} | settings | {"seed": seed, "max_cost": max_cost and repr(max_cost)}
        )
        store.check(specification, described)
        done = store.done()
        reference = store.reference
    # A shard takes one run of each cell's repetitions, which keeps packs together. The runs rotate from cell to cell.
    missing = {
        cell: tuple(
            rep for rep in range(reps) if (rep * shards // reps + turn) % shards == place and (cell, rep) not in done
        )
        for turn, cell in enumerate(sorted(cells))
    }
    job = Job(option, model, chosen, seed, schedule, settings | {"backend": backend, "max_cost": max_cost})
    return _Request(job, specification, described, reps, {cell: missing[cell] for cell in cells}, place == 0, reference)


def plan_sweep(option: Contract, model: Model, *, workers: int | None = None, **arguments: Any) -> Plan:
    """What `sweep` would run, and what that will take. Nothing is written.

    It takes the arguments of `sweep` that say what to run, and `workers`, among which the memory is shared.

    Example:
        >>> plan = gp.plan_sweep(*gp.example("paper"), schedule="paper", eps=[0.8, 0.4], reps=10)
        >>> plan.cells[1].train
        (5, 10, 20)
    """
    request = _request(option, model, **arguments)
    job = request.job
    if job.settings["backend"] == "cupy":  # the machine that plans need not have the workers' GPU
        job = replace(job, settings=job.settings | {"backend": "auto"})
    with machine.memory_share(machine.memory() / checks.count("workers", workers or 1, 1, MOST_WORKERS)):
        return job.plan(request.missing)


def sweep(
    option: Contract,
    model: Model,
    *,
    eps: float | Sequence[float],
    reps: int,
    out: str | os.PathLike[str],
    method: Method | str | Sequence[Method | str] = "auto",
    estimator: str | Sequence[str] = "auto",
    schedule: str = "adaptive",
    reference: float | Literal["auto"] | None = None,
    seed: int | None = None,
    backend: str = "auto",
    dtype: str = "float32",
    sampling: str = "auto",
    max_cost: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    patience: float = PATIENCE,
    shard: str | Sequence[int] | None = None,
    progress: bool | None = None,
) -> Report:
    """Price a contract many times for each method, estimator and eps, into a store, and return its report.

    The same call resumes, and a larger one extends the store. Arguments that are not listed are those of `price`.

    Args:
        eps: One accuracy, or a list. `method` and `estimator` may be lists too.
        reps: The repetitions of each combination.
        out: The store, an SQLite file.
        reference: The true price, for the bias and the RMSE. "auto" computes a bracket for it.
        workers: Run on this many local processes, each on its own GPU if there are any.
        scheduler: Run on the Dask cluster at this address.
        client: Run on the cluster of this Dask client.
        patience: The seconds for which a cluster may be without workers before the sweep ends.
        shard: "I/N" or (I, N): run only that part of the repetitions. `merge` joins the parts' stores.

    Example:
        >>> report = gp.sweep(*gp.example("paper"), eps=[0.2, 0.1], reps=3, seed=1, out="example.sqlite")
        >>> [row.reps for row in report.rows]
        [3, 3]
    """
    place = cluster.place(backend, workers, scheduler, client, patience)
    given = None if reference in (None, "auto") else checks.number("reference", reference)
    what = {"eps": eps, "reps": reps, "method": method, "estimator": estimator, "schedule": schedule, "shard": shard}
    how = {"seed": seed, "backend": backend, "dtype": dtype, "sampling": sampling, "max_cost": max_cost}
    request = _request(option, model, out=out, **what, **how)  # type: ignore[arg-type]
    smallest = min(cell.eps for cell in request.missing)
    stored = request.stored_reference
    needs_bracket = reference == "auto" and request.is_first_shard and not (stored and stored.width <= smallest / 2)
    if given is None and stored is None and reference is None:
        given = examples.known_reference(option, model)
    has_work = needs_bracket or any(request.missing.values())

    with place if has_work else nullcontext(cluster.InProcess()) as runner:
        plan = runner.ask(partial(request.job.plan, request.missing)) if has_work else None
        with open_store(out, create=True) as store, Progress(progress) as bar:
            cells = dict.fromkeys(request.missing, request.reps)
            job = replace(
                request.job, seed=store.begin(request.specification, request.methods, cells, any_seed=seed is None)
            )
            if given is not None:
                store.set_reference(Reference(given, given))
            if needs_bracket:
                bar.leave_line("computing the reference")
                store.set_reference(_reference(runner, job, smallest))
            if plan is not None:
                _run(runner, job, plan, store, bar)
    summary = report(out)
    if len(summary.versions) > 1:
        warnings.warn(f"{os.fspath(out)}: {summary.mix_of_versions}", InputWarning, stacklevel=2)
    return summary


def _reference(runner: cluster.InProcess, job: Job, smallest_eps: float) -> Reference:
    result = runner.ask(partial(job.reference, REFERENCE_EPS * smallest_eps))
    if result.bracket is None:
        raise InputError(
            f"no reference could be computed: {result.reason}; give one as a number, or raise the least eps"
        )
    found = Reference(*result.bracket)
    if found.width > smallest_eps / 2:
        message = f"the reference's bracket is {found.width:.2g} wide, beside eps = {smallest_eps:g}: {result.reason}"
        warnings.warn(message, InputWarning, stacklevel=3)
    return found


def _run(runner: cluster.InProcess, job: Job, plan: Plan, store: Store, bar: Progress) -> None:
    progress = SweepProgress(plan, bar)
    fatal = []
    with closing(
        runner.completed((task.cell, partial(job.run, task)) for task in plan.tasks(runner.workers))
    ) as results:
        for finished in results:
            if isinstance(finished, cluster.Fatal):
                fatal.append(next(planned for planned in plan.cells if planned.cell == finished.kind))
            else:
                store.add(*finished)
                progress.add(finished)
    if fatal:
        cells = "; ".join(f"{each.cell} (planned at {each.memory / 2**30:.2g} GiB)" for each in fatal)
        raise BackendUnavailableError(
            f"every worker that tried it died, so this was left out: {cells}. The other cells are stored. The usual "
            "cause is memory: run fewer workers or raise eps, and look at what your own functions allocate"
        )
