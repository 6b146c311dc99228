"""Contracts and methods as plain data, in the structure of a contract file, and back."""

import dataclasses
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np

from .. import checks
from ..backends.interface import Backend
from ..contracts.bermudan import American, Bermudan
from ..contracts.payoffs import PAYOFFS, Payoff
from ..errors import InputError
from ..methods import METHODS
from ..methods.base import Method
from ..models.base import Model
from ..models.black_scholes import BlackScholes
from ..models.diffusion import Diffusion
from ..models.heston import Heston

MODELS: dict[str, Any] = {"black-scholes": BlackScholes, "heston": Heston, "diffusion": Diffusion}
SCHEDULE = ("maturity", "dates", "first_exercise")
PROBES = 64


def _function(field: str, function: Any, model: Model, backend: Backend) -> dict[str, Any]:
    """Code is not stored: only its name, and a weighted sum of its values that tells it from other code."""
    of_model = field in ("drift", "diffusion")
    start = np.array(model.spot + (getattr(model, "extra", ()) if of_model else ()))
    states = start * np.exp(np.sin(np.arange(1.0, PROBES * len(start) + 1) ** 2).reshape(PROBES, -1))
    functions, times, total = checks.listed(function), [(0.0,), (0.7,)] if of_model else [()], 0.0
    for index, (each, time) in enumerate(product(functions, times)):
        values = backend.call("model" if of_model else field, each, *time, backend.asarray(states, np.float64))
        values = backend.to_host(backend.asarray(values, np.float64)).ravel()
        total += float(values @ (2 + np.cos(np.arange(len(values)) + index)))
    return {
        "function": ", ".join(getattr(each, "__name__", type(each).__name__) for each in functions),
        "check": f"{total:.8g}",
    }


def _fields(instance: Any, model: Model, backend: Backend) -> dict[str, Any]:
    described = {}
    for field in dataclasses.fields(instance):
        value = getattr(instance, field.name)
        if callable(value) or (isinstance(value, tuple) and value and callable(value[0])):
            described[field.name] = _function(field.name, value, model, backend)
        elif value is not None and field.name != "assets":
            described[field.name] = np.asarray(value).tolist()
    return described


def describe(option: Bermudan, model: Model, backend: Backend) -> dict[str, Any]:
    """Users' functions are probed on the backend's arrays."""
    kind = next((name for name, known in MODELS.items() if type(model) is known), None)
    if kind is None:
        raise InputError(f"model {type(model).__name__} cannot be stored; only gp's own models can")
    payoff = option.payoff
    if isinstance(payoff, Payoff):
        terms = {"payoff": payoff.name, **_fields(payoff, model, backend)}
    else:
        terms = {"payoff": _function("payoff", payoff, model, backend)}
    terms |= {"maturity": option.maturity, "dates": np.asarray(option.dates).tolist()}
    if option.is_american:
        terms["first_exercise"] = option.first_exercise
    return {"model": {"kind": kind, **_fields(model, model, backend)}, "option": terms}


def describe_method(method: Method, model: Model, backend: Backend) -> dict[str, Any]:
    return {"name": method.name, **_fields(method, model, backend)}


def method_label(method: Any) -> str:
    """The name, with any settings that are not the default."""
    changed = [
        f"{field.name}={getattr(value, '__name__', 'functions') if field.name == 'basis' else value}"
        for field in sorted(dataclasses.fields(method), key=lambda field: field.name)
        if (value := getattr(method, field.name)) != field.default
    ]
    return f"{method.name}({', '.join(changed)})" if changed else str(method.name)


def _build(kind: Any, values: Mapping[str, Any], section: str, others: tuple[str, ...] = ()) -> Any:
    fields = {field.name: field for field in dataclasses.fields(kind) if field.init}
    for key in values:
        checks.choice(f"in [{section}], the key", key, (*fields, *others))
    for name, field in fields.items():
        if name not in values and field.default is dataclasses.MISSING:
            raise InputError(f"{name} is missing from [{section}]")
    return kind(**{key: value for key, value in values.items() if key in fields})


def build(description: Mapping[str, Any]) -> tuple[Bermudan, Model]:
    settings, terms = description["model"], description["option"]
    kind = checks.choice("kind", settings.get("kind", "black-scholes"), MODELS)
    if kind == "black-scholes" and "v0" in settings:
        raise InputError('v0 belongs to the Heston model; add kind = "heston" to [model]')
    model = _build(MODELS[kind], settings, "model", ("kind", "assets") if kind == "heston" else ("kind",))
    if settings.get("assets", len(model.spot)) != len(model.spot):
        raise InputError(f"assets is {checks.show(settings['assets'])}, but the Heston model has one asset")
    for key in terms:
        checks.choice("in [option], the key", key, ("payoff", "strike", "weights", *SCHEDULE))
    if "payoff" not in terms:
        raise InputError("payoff is missing from [option]")
    payoff = terms["payoff"]
    if not callable(payoff):
        name = checks.choice("payoff", payoff, PAYOFFS)
        if "weights" in terms and not hasattr(PAYOFFS[name], "weights"):
            raise InputError(f"weights has no meaning for payoff {name!r}; only basket and geometric payoffs take it")
        payoff = _build(PAYOFFS[name], terms, "option", ("payoff", *SCHEDULE))
        payoff.asset_weights(len(model.spot))
    option = Bermudan(payoff, *map(terms.get, SCHEDULE))
    return American(payoff, option.maturity, option.first_exercise) if option.is_american else option, model


def build_method(description: Mapping[str, Any]) -> Method:
    return _build(METHODS[checks.choice("method", description["name"], METHODS)], description, "method", ("name",))


def differences(stored: Any, given: Any, path: str = "") -> list[str]:
    """Each place where two descriptions differ. A function's name does not count, only its values."""
    if isinstance(stored, dict) and isinstance(given, dict):
        if "check" in stored and "check" in given:
            same = np.isclose(float(stored["check"]), float(given["check"]), rtol=1e-6, atol=0, equal_nan=True)
            return [] if same else [f"{path} gives other values than the stored function {stored['function']!r}"]
        keys = dict.fromkeys([*stored, *given])
        return [
            line for key in keys for line in differences(stored.get(key), given.get(key), f"{path}.{key}".lstrip("."))
        ]
    if stored == given or (stored is None and given is False):  # a switch is off in files that predate it
        return []
    if isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        index = next(i for i, pair in enumerate(zip(stored, given, strict=True)) if pair[0] != pair[1])
        return differences(stored[index], given[index], f"{path}[{index}]")
    return [f"{path} is {checks.show(stored)} there and {checks.show(given)} here"]
