"""Saved policies: a NumPy .npz archive of plain arrays and a JSON header. Nothing in it is pickled."""

import json
import os
from typing import Any

import numpy as np

from .. import backends, checks
from ..backends.specs import NEVER
from ..controls import CONTROLS
from ..controls.learned.control import LearnedControl, restored
from ..errors import InputError
from ..methods.base import ExercisePolicy
from ..problem import Problem
from ..version import __version__
from . import descriptions, limits
from .archive import read_arrays
from .atomic import replacing

FORMAT, VERSION = "gpu-pricer policy", 3
FUNCTIONS = ("payoff", "drift", "diffusion", "basis", "update", "cash_flow", "ends")
SECTIONS = ("model", "option", "note", "path_dependent", "method")
DAMAGE = (ValueError, LookupError, TypeError, AttributeError)  # what a header of the wrong structure raises


def _describe(policy: ExercisePolicy) -> dict[str, Any]:
    problem = policy.problem
    method = descriptions.describe_method(policy.method, problem.model, problem.backend)
    return descriptions.describe(problem.option, problem.model, problem.backend) | {"method": method}


def write(path: str | os.PathLike[str], policy: ExercisePolicy, seed: int) -> None:
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "train": policy.train, "seed": seed}
    header |= {"dtype": policy.problem.backend.dtype.name, **_describe(policy)}
    arrays: dict[str, Any] = policy.arrays()
    if policy.problem.terms.is_american:
        arrays["times"] = policy.problem.times
    if policy.problem.path:
        header["level"] = policy.problem.path.level
    if isinstance(control := policy.problem.control, LearnedControl):
        header["control"] = "learned" if control.beneath.is_absent else "both"
        arrays |= control.arrays()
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
    filled, unused = {section: dict(values) for section, values in stored.items()}, set(functions)
    for name in FUNCTIONS:
        for values in (values for values in filled.values() if isinstance(values.get(name), dict)):
            if name not in functions:
                saved = checks.show(values[name]["function"])
                raise InputError(f"its {name} was the Python function {saved}; pass it again, as {name}=...")
            values[name] = functions[name]
            unused.discard(name)
    if unused:
        raise InputError(f"{min(unused)} was given, but this policy stores no function of that kind; leave it out")
    option, model = descriptions.build(filled)
    problem = Problem(option, model, backends.select(backend, header["dtype"]))
    if problem.terms.is_american and not np.allclose(
        checks.shaped("times", arrays, problem.times.shape), problem.times
    ):
        raise ValueError("its dates are not those of its option")
    if problem.path:
        problem.path.level = checks.number("level", header["level"], 0)
    train = checks.count("train", header["train"], 1, checks.MAX_TRAIN)
    if header["version"] == 1:
        arrays = arrays | {"ceilings": np.full(problem.last + 1, NEVER)}
    if (kind := checks.choice("control", header.get("control", "formula"), CONTROLS[1:])) != "formula":
        beneath = problem.control if kind == "both" else problem.no_control
        memory = len(problem.path.rules.memory) if problem.path else 0
        problem = problem.with_control(restored(beneath, problem.discounts, memory, arrays))
    method = descriptions.build_method(filled["method"])
    method.check(problem)
    policy = method.restore(problem, train, arrays)
    if functions and (found := descriptions.differences(stored, _describe(policy))):
        raise InputError("; ".join(found))
    return policy
