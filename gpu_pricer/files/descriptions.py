"""Contracts and methods as plain data, in the structure of a contract file, and back."""

import copy
import dataclasses
import datetime
from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..backends.interface import Backend
from ..common import checks
from ..contracts.bermudan import American, Bermudan, European
from ..contracts.note import Note
from ..contracts.path_dependent import PathDependent, updating
from ..contracts.path_payoffs import PATH_PAYOFFS, PathPayoff
from ..contracts.payoffs import PAYOFFS as PLAIN_PAYOFFS
from ..contracts.payoffs import Payoff
from ..contracts.script.script import Script
from ..contracts.terms import Contract
from ..errors import InputError
from ..methods import METHODS
from ..methods.base import Method
from ..models.base import Model
from ..models.black_scholes import BlackScholes
from ..models.diffusion import Diffusion
from ..models.heston import Heston
from ..models.local_vol import LocalVol

MODELS: dict[str, Any] = {
    "black-scholes": BlackScholes,
    "local-vol": LocalVol,
    "heston": Heston,
    "diffusion": Diffusion,
}
PAYOFFS = PLAIN_PAYOFFS | PATH_PAYOFFS
STYLES: dict[str, Any] = {"american": American, "european": European}
CONTRACTS: dict[str, Any] = {"note": Note, "script": Script, "path_dependent": PathDependent}  # besides options
PAYOFF_KEYS = ("strike", "weights", "window")
PROBES = 64
# Fields that version 1 of the formats lacks are left out at their defaults, so that its descriptions still match.
ALWAYS = ("dividend", "correlation", "steps", "extra", "target", "inner_control", "per_asset", "degree", "kernel")


def keys_of(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.init]


OPTION_KEYS = [*keys_of(Bermudan), *PAYOFF_KEYS]


def _function(field: str, function: Any, owner: Any, model: Model, backend: Backend) -> dict[str, Any]:
    """Code is not stored: only its name, and a weighted sum of its values that tells it from other code."""

    def probes(start: Any) -> Any:
        waves = np.sin(np.arange(1.0, PROBES * len(start) + 1) ** 2).reshape(PROBES, len(start))
        return np.array(start) * np.exp(waves)

    role = field
    calls = [(probes(model.spot),)]
    if field in ("drift", "diffusion"):
        role = "model"
        calls = [(time, probes(model.spot + owner.extra)) for time in (0.0, 0.7)]
    elif isinstance(owner, PathDependent):
        memory = probes([number or 1 for number in owner.memory])[::-1].copy()
        times = owner.terms(model).exercise_times
        role = "contract"
        calls = [(float(time), probes(model.spot), memory) for time in times[[len(times) // 2, -1]]]
    functions = checks.listed(function)
    total = 0.0
    for index, (each, arguments) in enumerate(product(functions, calls)):
        values = _values(role, partial(updating, each) if field == "update" else each, arguments, backend).ravel()
        total += float(values @ (2 + np.cos(np.arange(len(values)) + index)))
    names = ", ".join(getattr(each, "__name__", type(each).__name__) for each in functions)
    return {"function": names, "check": f"{total:.8g}"}


def _values(role: str, function: Any, arguments: tuple[Any, ...], backend: Backend) -> np.ndarray:
    try:
        return np.asarray(function(*(copy.copy(each) for each in arguments)), float)
    except Exception:  # it may need a GPU's arrays; a fault of its own recurs
        on_device = (each if isinstance(each, float) else backend.asarray(each, np.float64) for each in arguments)
        return backend.to_host(backend.asarray(backend.call(role, function, *on_device), np.float64))


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {name: _plain(entry) for name, entry in vars(value).items() if entry is not None}
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, tuple):
        return list(value) if set(map(type, value)) == {float} else [_plain(entry) for entry in value]
    return value.isoformat() if isinstance(value, datetime.date) else value


def _fields(instance: Any, model: Model, backend: Backend, but: str = "assets") -> dict[str, Any]:
    described = {}
    for field in (field for field in dataclasses.fields(instance) if field.init and field.name != but):
        value = getattr(instance, field.name)
        if callable(value) or (isinstance(value, tuple) and value and callable(value[0])):
            described[field.name] = _function(field.name, value, instance, model, backend)
        elif value is not None and (field.name in ALWAYS or value != field.default):
            described[field.name] = _plain(value)
    return described


def kind_of(model: Model) -> str:
    kind = next((name for name, known in MODELS.items() if type(model) is known), None)
    if kind is None:
        raise InputError(f"model {type(model).__name__} cannot be stored; only gp's own models can")
    return kind


def describe(option: Contract, model: Model, backend: Backend) -> dict[str, Any]:
    """A user's function that fails on NumPy's arrays is called on the backend's."""
    described = {"model": {"kind": kind_of(model), **_fields(model, model, backend)}}
    if isinstance(option, Note):
        fixings = {"fixings": option.fixings_under(model).tolist()} if option.fixings else {}
        return described | {"note": _fields(option, model, backend, but="names") | fixings}
    if not isinstance(option, Bermudan):
        return described | {
            "script" if isinstance(option, Script) else "path_dependent": _fields(option, model, backend)
        }
    if isinstance(option.payoff, Payoff | PathPayoff):
        terms = {"payoff": option.payoff.name, **_fields(option.payoff.under(model), model, backend, but="names")}
    else:
        terms = {"payoff": _function("payoff", option.payoff, option, model, backend)}
    return described | {
        "option": terms | _fields(option, model, backend, but="payoff") | {"dates": _plain(option.dates)}
    }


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
        if name not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{name} is missing from [{section}]")
    return kind(**{key: value for key, value in values.items() if key in fields})


def build_model(settings: Mapping[str, Any]) -> Model:
    kind = checks.choice("kind", settings.get("kind", "black-scholes"), MODELS)
    if kind == "black-scholes" and "v0" in settings:
        raise InputError('v0 belongs to the Heston model; add kind = "heston" to [model]')
    return _build(MODELS[kind], settings, "model", ("kind",))


def build_option(terms: Mapping[str, Any]) -> Bermudan:
    checks.keys("[option]", terms, OPTION_KEYS)
    if "payoff" not in terms:
        raise InputError("payoff is missing from [option]")
    if not callable(payoff := terms["payoff"]):
        kind = PAYOFFS[checks.choice("payoff", payoff, PAYOFFS)]
        for key in PAYOFF_KEYS:
            if key in terms and key not in keys_of(kind):
                takers = {name.rsplit("-", 1)[0] for name, each in PAYOFFS.items() if key in keys_of(each)}
                those = "" if key == "strike" else f"; only {', '.join(sorted(takers))} payoffs take it"
                raise InputError(f"{key} has no meaning for payoff {payoff!r}{those}")
        payoff = _build(kind, {key: terms[key] for key in PAYOFF_KEYS if key in terms}, "option")
    arguments = {key: value for key, value in terms.items() if key not in PAYOFF_KEYS} | {"payoff": payoff}
    if isinstance(dates := arguments.get("dates"), str) and dates.strip().lower() in STYLES:
        return STYLES[dates.strip().lower()](**{key: value for key, value in arguments.items() if key != "dates"})
    return Bermudan(**arguments)


def build_contract(description: Mapping[str, Any]) -> Contract:
    if "option" in description:
        return build_option(description["option"])
    section = next((name for name in CONTRACTS if name in description), "option")
    return _build(CONTRACTS[section], description[section], section)


def build(description: Mapping[str, Any]) -> tuple[Contract, Model]:
    model = build_model(description["model"])
    return build_contract(description), model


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
