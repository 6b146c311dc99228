"""Methods x estimators x eps x repetitions, stored as they finish."""

import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from .. import backends, checks, examples, methods
from ..contracts.bermudan import Bermudan
from ..errors import InputError
from ..files import descriptions
from ..methods.base import Method
from ..models.base import Model
from ..pricing import price as pricing
from ..problem import Problem
from ..progress import Progress
from . import cluster
from .plan import Job, Plan
from .report import Report, report
from .store import Cell, open_store

MOST_REPETITIONS = 10**6
MOST_WORKERS = 1024


@dataclass(frozen=True)
class _Prepared:
    job: Job
    plan: Plan
    specification: dict[str, Any]
    methods: dict[str, Any]


def _some(field: str, values: Any) -> list[Any]:
    if not (entries := checks.listed(values)):
        raise InputError(f"{field} is empty; give at least one value")
    return entries


def _prepare(
    option: Bermudan,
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
    here: bool = True,
) -> _Prepared:
    """Check a sweep against the limits and its store, and change nothing."""
    checks.choice("schedule", schedule, pricing.SCHEDULES)
    checks.choice("backend", backend, ("auto", *backends.NAMES))
    names = [checks.choice("estimator", name, pricing.ESTIMATORS) for name in _some("estimator", estimator)]
    names = ["multilevel" if name == "auto" and schedule == "paper" else name for name in names]
    accuracies = [pricing.checked_eps(value) for value in _some("eps", eps)]
    # The machine that drives a cluster need not have the workers' GPU.
    problem = Problem(option, model, backends.select(backend if here or backend != "cupy" else "auto", dtype))
    chosen: dict[str, Method | str] = {}
    described = {}
    for each in _some("method", method):
        resolved = methods.resolve(each, schedule)
        label = "auto" if each in (None, "auto") and schedule == "adaptive" else descriptions.method_label(resolved)
        if chosen.setdefault(label, "auto" if label == "auto" else resolved) not in ("auto", resolved):
            raise InputError(f"two methods are both called {label}; give their basis functions different names")
        described[label] = descriptions.describe_method(resolved, model, problem.backend)
    cells = list(dict.fromkeys(map(Cell._make, product(chosen, names, accuracies))))
    reps = checks.count("reps", reps, 1, MOST_REPETITIONS // len(cells))
    max_cost = pricing.checked_max_cost(max_cost)
    settings = {"dtype": problem.backend.dtype.name, "sampling": pricing.checked_sampling(sampling, problem)}

    with open_store(out or "", create=False) as store:
        stored_seed = store.settings().get("specification", {}).get("seed")
        seed = pricing.checked_seed(stored_seed if seed is None else seed)
        specification = descriptions.describe(option, model, problem.backend) | {"schedule": schedule} | settings
        specification |= {"seed": seed, "max_cost": max_cost and repr(max_cost)}
        store.check(specification, described)
        done = store.done()
    job = Job(option, model, chosen, seed, schedule, settings | {"backend": backend, "max_cost": max_cost})
    with problem.backend.running():
        planned = [
            job.planned(problem, cell, tuple(rep for rep in range(reps) if (cell, rep) not in done)) for cell in cells
        ]
    return _Prepared(job, Plan(tuple(planned), schedule), specification, described)


def plan_sweep(option: Bermudan, model: Model, **arguments: Any) -> Plan:
    """What `sweep` would run, from the same arguments but those about workers and the reference. Nothing is written."""
    return _prepare(option, model, **arguments, here=False).plan


def sweep(
    option: Bermudan,
    model: Model,
    *,
    eps: float | Sequence[float],
    reps: int,
    out: str | os.PathLike[str],
    method: Method | str | Sequence[Method | str] = "auto",
    estimator: str | Sequence[str] = "auto",
    schedule: str = "adaptive",
    reference: float | None = None,
    seed: int | None = None,
    backend: str = "auto",
    dtype: str = "float32",
    sampling: str = "auto",
    max_cost: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Report:
    """Price `reps` times for each method, estimator and eps, into the store `out`, and return its report.

    The same call resumes, and a larger one extends the store. The work runs in this process, on `workers` local Dask
    processes, or on the cluster of a `scheduler` address or a `client`.
    """
    if sum(place is not None for place in (workers, scheduler, client)) > 1:
        raise InputError("workers, scheduler and client each say where the sweep runs; give only one")
    workers = None if workers is None else checks.count("workers", workers, 1, MOST_WORKERS)
    reference = None if reference is None else checks.number("reference", reference)
    prepared = _prepare(
        option,
        model,
        eps=eps,
        reps=reps,
        out=out,
        method=method,
        estimator=estimator,
        schedule=schedule,
        seed=seed,
        backend=backend,
        dtype=dtype,
        sampling=sampling,
        max_cost=max_cost,
        here=scheduler is None and client is None,
    )
    plan = prepared.plan
    seconds = {Cell(cell.method, cell.estimator, cell.eps): cell.seconds for cell in plan.cells}
    with ExitStack() as stack:
        if workers and plan.seconds:
            gpus = cluster.visible_gpus() if backends.select(backend).name == "cupy" else []
            client = stack.enter_context(cluster.local_client(workers, gpus))
        elif scheduler is not None and plan.seconds:
            client = stack.enter_context(cluster.remote_client(scheduler))
        store = stack.enter_context(open_store(out, create=True))
        if reference is None and "reference" not in store.settings():
            reference = examples.known_reference(option, model)
        stored_seed = store.begin(
            prepared.specification, prepared.methods, seconds, int(reps), reference, any_seed=seed is None
        )
        if not plan.seconds:
            return report(out)
        job = replace(prepared.job, seed=stored_seed)
        if client is None:
            finished: Any = (job.run(task) for task in plan.tasks(0, job.batch_work()))
        else:
            batch_work = cluster.ask(client, job.batch_work)
            finished = cluster.completed(client, job.run, plan.tasks(max(len(client.nthreads()), 1), batch_work))
        bar = stack.enter_context(Progress(progress))
        bar.stage("sweep", plan.seconds * 1e9)
        for cell, results in stack.enter_context(closing(finished)):
            store.add(cell, results)
            bar.advance(len(results) * seconds[cell] * 1e9)
    return report(out)
