"""Saved policies: a NumPy .npz archive of plain arrays and a JSON header. Nothing in it is pickled."""

import json
import os
from typing import Any

import numpy as np

from .. import backends, checks
from ..backends.specs import NEVER
from ..controls import CONTROLS
from ..controls.base import Control
from ..controls.learned.control import LearnedControl, restored
from ..errors import InputError
from ..methods.base import ExercisePolicy
from ..problem import Problem
from ..version import __version__
from . import descriptions, limits
from .archive import read_arrays
from .atomic import replacing

FORMAT, VERSION = "gpu-pricer policy", 3
FUNCTIONS = {"payoff": "option", "drift": "model", "diffusion": "model", "basis": "method"}
DAMAGE = (ValueError, LookupError, TypeError, AttributeError)  # what a header of the wrong structure raises


def _describe(policy: ExercisePolicy) -> dict[str, Any]:
    problem = policy.problem
    method = descriptions.describe_method(policy.method, problem.model, problem.backend)
    return descriptions.describe(problem.option, problem.model, problem.backend) | {"method": method}


def write(path: str | os.PathLike[str], policy: ExercisePolicy, seed: int) -> None:
    header = {"format": FORMAT, "version": VERSION, "written_by": __version__, "train": policy.train, "seed": seed}
    header |= {"dtype": policy.problem.backend.dtype.name, **_describe(policy)}
    arrays: dict[str, Any] = policy.arrays()
    if policy.problem.option.is_american:
        arrays["times"] = policy.problem.times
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
    stored = {section: header[section] for section in ("model", "option", "method")}
    filled = {section: dict(values) for section, values in stored.items()}
    for name, section in FUNCTIONS.items():
        if isinstance(saved := stored[section].get(name), dict):
            if name not in functions:
                raise InputError(
                    f"its {name} was the Python function {saved['function']!r}; pass it again, as {name}=..."
                )
            filled[section][name] = functions[name]
        elif name in functions:
            raise InputError(f"{name} was given, but this policy stores no function of that kind; leave it out")
    option, model = descriptions.build(filled)
    problem = Problem(option, model, backends.select(backend, header["dtype"]))
    if option.is_american and not np.allclose(checks.shaped("times", arrays, problem.times.shape), problem.times):
        raise ValueError("its dates are not those of its option")
    train = checks.count("train", header["train"], 1, checks.MAX_TRAIN)
    if header["version"] == 1:
        arrays = arrays | {"ceilings": np.full(problem.last + 1, NEVER)}
    if (kind := checks.choice("control", header.get("control", "formula"), CONTROLS[1:])) != "formula":
        beneath = problem.control if kind == "both" else Control(problem.dynamics)
        problem = problem.with_control(restored(beneath, problem.discounts, arrays))
    method = descriptions.build_method(filled["method"])
    method.check(problem)
    policy = method.restore(problem, train, arrays)
    if functions and (found := descriptions.differences(stored, _describe(policy))):
        raise InputError("; ".join(found))
    return policy
