"""Saved policies: a NumPy .npz archive of plain arrays and a JSON header. Nothing in it is pickled."""

import json
import os
from dataclasses import replace
from typing import Any

import numpy as np

from .. import backends
from ..common import checks
from ..controls import CONTROLS
from ..controls.learned.control import restored
from ..errors import InputError
from ..methods.base import ExercisePolicy
from ..problems.problem import Problem
from ..times import MOMENT
from ..version import __version__
from . import descriptions, earlier_policies, limits
from .archive import read_arrays
from .atomic import replacing

FORMAT, VERSION = "gpu-pricer policy", 5
FUNCTIONS = ("payoff", "drift", "diffusion", "basis", "update", "cash_flow", "ends")
SECTIONS = ("model", "option", "note", "script", "path_dependent", "method")
DAMAGE = (ValueError, LookupError, TypeError, AttributeError)  # what a header of the wrong structure raises


def _describe(policy: ExercisePolicy) -> dict[str, Any]:
    problem = policy.problem
    method = descriptions.describe_method(policy.method, problem.model, problem.backend)
    return descriptions.describe(problem.option, problem.model, problem.backend) | {"method": method}


def _functions_in(description: dict[str, Any]) -> dict[str, Any]:
    return {section: {name: values.get(name) for name in FUNCTIONS} for section, values in description.items()}


def write(path: str | os.PathLike[str], policy: ExercisePolicy, seed: int) -> None:
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "train": policy.train, "seed": seed}
    header |= {"dtype": policy.problem.backend.dtype.name, **_describe(policy)}
    header["control"] = policy.problem.control.kind
    arrays: dict[str, Any] = {**policy.arrays(), **policy.problem.control.arrays(), "times": policy.problem.times}
    arrays = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays}
    with replacing(path) as file:
        np.savez(file, **arrays)


def read(path: str | os.PathLike[str], backend: str, functions: dict[str, Any]) -> tuple[ExercisePolicy, int]:
    for name in functions:
        checks.choice("the argument", name, FUNCTIONS)
    try:
        with open(path, "rb") as file:
            arrays = read_arrays(file)
        text = arrays.pop("header").tobytes().decode()
        limits.check_text(text)
        header = json.loads(text)
        if header["format"] != FORMAT:
            raise ValueError(f"its format is {checks.show(header['format'])}")
        if checks.count("version", header["version"], 1, 10**9) > VERSION:
            raise InputError(
                f"its version {header['version']} is newer than this gpu-pricer reads ({VERSION}); upgrade gpu-pricer"
            )
        return _restore(header, arrays, backend, functions), checks.count("seed", header["seed"], 0, 2**64 - 1)
    except OSError as error:
        raise InputError(f"cannot read the policy {os.fspath(path)}: {error.strerror or error}") from error
    except InputError as error:
        raise InputError(f"{os.fspath(path)}: {error}") from None
    except DAMAGE as error:
        raise InputError(f"{os.fspath(path)} is not a saved policy, or is damaged: {error}") from error


def _restore(
    header: dict[str, Any], arrays: dict[str, np.ndarray], backend: str, functions: dict[str, Any]
) -> ExercisePolicy:
    stored = {section: header[section] for section in SECTIONS if section in header}
    filled = {section: dict(values) for section, values in stored.items()}
    unused = set(functions)
    for name in FUNCTIONS:
        for values in (values for values in filled.values() if isinstance(values.get(name), dict)):
            if name not in functions:
                saved = checks.show(values[name]["function"])
                raise InputError(f"its {name} was the Python function {saved}; pass it again, as {name}=...")
            values[name] = functions[name]
            unused.discard(name)
    if unused:
        raise InputError(f"{min(unused)} was given, but this policy stores no function of that kind; leave it out")
    is_earlier = header["version"] < 4
    option, model = descriptions.build(earlier_policies.description(filled) if is_earlier else filled)
    model = earlier_policies.model(option, model) if is_earlier else model
    problem = Problem(option, model, backends.select(backend, header["dtype"]))
    problem = _on_dates(problem, earlier_policies.times(problem, arrays) if is_earlier else arrays["times"])
    method = descriptions.build_method(filled["method"])
    train = checks.count("train", header["train"], 1, checks.MAX_TRAIN)
    arrays = earlier_policies.arrays(header, arrays, problem, method) if is_earlier else arrays
    if (kind := checks.choice("control", header.get("control", "formula"), CONTROLS[1:])) != "formula":
        if header["version"] < 5:
            arrays = earlier_policies.learned_control(arrays, problem)
        beneath = problem.control if kind == "both" else problem.no_control
        problem = problem.varied(control=restored(beneath, problem.discounts, len(problem.program.memory), arrays))
    method.check(problem)
    policy = method.restore(problem, train, arrays)
    if functions and (found := descriptions.differences(_functions_in(stored), _functions_in(_describe(policy)))):
        raise InputError("; ".join(found))
    return policy


def _on_dates(problem: Problem, times: np.ndarray) -> Problem:
    """A policy of an earlier version may lack a date that lies a moment from another."""
    if times.shape == problem.times.shape and np.allclose(times, problem.times):
        return problem
    own = problem.times[np.append(True, np.diff(problem.times) > 2 * MOMENT)]
    if times.shape != own.shape or not np.allclose(times, own, atol=2 * MOMENT) or not (np.diff(times) > 0).all():
        raise ValueError("its dates are not those of its option")
    grid = replace(problem.grid, times=np.concatenate([[0], own[1:-1], problem.times[-1:]]))
    return problem.varied(grid=grid)
