"""Formulas as a list of array operations, to run on a batch of paths."""

from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from . import operations
from .expressions import Expr, nodes
from .operations import Value


def _call_directly(role: str, function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


class Caller(NamedTuple):
    """The array module, and how users' Python functions are called on its arrays: see `Backend.call`."""

    xp: ModuleType = np
    call: Callable[..., Any] = _call_directly


class _Step(NamedTuple):
    node: Expr
    data: Any
    last_uses: list[Expr]  # the values that no later step needs


class Evaluator:
    """Computes the `outputs` from their `inputs`. It keeps nothing between calls, so threads may share it."""

    def __init__(self, outputs: Sequence[Expr], caller: Caller) -> None:
        self._outputs, self._caller = outputs, caller
        order = nodes(outputs)
        self.inputs = [node for node in order if node.op == "input"]
        self._constants = {
            node: operations.prepared(caller.xp, node.op, node.data) for node in order if node.is_constant
        }
        self._steps: list[_Step] = []
        needed = set(outputs)
        for node in reversed(order):
            if node.op not in ("input", "constant"):
                data = operations.prepared(caller.xp, node.op, node.data)
                self._steps.append(_Step(node, data, list(set(node.args) - needed)))
                needed.update(node.args)
        self._steps.reverse()

    def __call__(self, inputs: Mapping[Expr, Value], dtype: Any = np.float64) -> list[Value]:
        """Both branches of a choice are computed, so floating-point warnings are off. Callers check what they use."""
        values = self._constants | {node: inputs[node] for node in self.inputs}
        with np.errstate(all="ignore"):
            for node, data, last_uses in self._steps:
                args = [values[arg] for arg in node.args]
                if node.op == "call":
                    values[node] = data(self._caller, *args)
                else:
                    values[node] = operations.apply(self._caller.xp, node.op, data, args, dtype)
                for used in last_uses:
                    del values[used]
        return [values[output] for output in self._outputs]
