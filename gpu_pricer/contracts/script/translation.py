"""From an event's tree to the actions of a program."""

import ast
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np

from ...common import checks
from ...common.labels import Names
from ...programs import expressions as ex
from ...programs.actions import Actions
from ...programs.expressions import Expr
from ...programs.program import TIME
from .syntax import ARITHMETIC, Source, called, nearest

MAY_FAIL = ("log", "sqrt", "exp", "power", "divide", "floor_divide", "remainder")  # to give a finite number
COMPARISONS: dict[type, Callable[[Expr, Expr], Expr]] = {
    ast.Lt: lambda a, b: a < b,
    ast.LtE: lambda a, b: a <= b,
    ast.Gt: lambda a, b: a > b,
    ast.GtE: lambda a, b: a >= b,
    ast.Eq: lambda a, b: ex.elementwise("equal", a, b),
    ast.NotEq: lambda a, b: ex.elementwise("not_equal", a, b),
}


class Translation:
    """Of one event. Its tree has passed the checks of its syntax and of its names, so only sizes can be wrong."""

    def __init__(
        self,
        source: Source,
        parameters: Mapping[str, Expr],
        state: Sequence[str],
        names: Names | None,
        actions: Actions,
    ) -> None:
        self._source = source
        self._state = state
        self._names = names
        self._actions = actions
        self._locals = {"S": actions.prices, "t": TIME, **parameters, **actions.values}
        self._may_fail: dict[Expr, bool] = {}

    def block(self, body: Sequence[ast.stmt]) -> bool:
        """Return whether it always stops the contract."""
        for statement in body:
            match statement:
                case ast.If() if self._branch(statement):
                    return True
                case ast.Assign(targets=targets, value=value):
                    found = self._value(value)
                    for target in targets:
                        self._set(target, found, statement)
                case ast.AugAssign(target=target, op=op, value=value):
                    pair = self._alike(statement, self._value(target), self._value(value))
                    self._set(target, ex.elementwise(ARITHMETIC[type(op)], *pair), statement)
                case ast.Expr(value=ast.Call() as call) if called(call) == "stop":
                    self._actions.stop()
                    return True
                case ast.Expr(value=ast.Call() as call):
                    amount, source = self._number(call.args[0]), f"{self._source.place(call)}: the amount"
                    act = self._actions.pay if called(call) == "pay" else self._actions.offer
                    act(amount, source=source)
        return False

    def _branch(self, statement: ast.If) -> bool:
        condition = self._condition(statement.test)
        before = self._locals
        outcomes = []
        for holds, body in ((condition, statement.body), (~condition, statement.orelse)):
            self._locals = dict(before)
            with self._actions.when(holds):
                if not self.block(body):
                    outcomes.append(self._locals)
        if len(outcomes) == 2:
            for name in outcomes[0].keys() & outcomes[1].keys():
                if outcomes[0][name] is not outcomes[1][name]:
                    pair = self._alike(statement, outcomes[0][name], outcomes[1][name])
                    outcomes[0][name] = ex.where(condition, *pair)
        self._locals = outcomes[0] if outcomes else before
        return not outcomes

    def _set(self, target: ast.expr, value: Expr, statement: ast.stmt) -> None:
        if isinstance(target, ast.Subscript):
            whole = self._list(target.value)
            if isinstance(target.slice, ast.Slice):
                raise self._source.error(target, "only one entry of a list can be set at a time")
            is_set = np.arange(whole.size) == self._place(target.slice, whole)
            target = target.value
            value = ex.where(is_set, self._as_a_number(value, statement), whole)
        assert isinstance(target, ast.Name)
        if target.id not in self._state:
            self._locals[target.id] = value
            return
        size = self._actions[target.id].size
        if value.size not in (0, size or 1):
            start = f"starts with {size} entries" if size else "starts as a number"
            raise self._source.error(statement, f"{target.id} {start} in state, but this list has {value.size}")
        self._check(value, statement, f"the new {target.id}")
        self._actions[target.id] = value if size else ex.take(value, 0)

    def _check(self, value: Expr, node: ast.AST, what: str) -> None:
        """That it is finite, if any operation in it could make it otherwise."""
        for part in ex.nodes([value], lambda part: part in self._may_fail or part.op == "stored"):
            if part not in self._may_fail:
                self._may_fail[part] = part.op != "stored" and (
                    _may_fail(part) or any(self._may_fail[arg] for arg in part.args)
                )
        if self._may_fail[value] and not value.is_boolean:
            self._actions.check(value, f"{self._source.place(node)}: {what}")

    def _as_a_number(self, value: Expr, node: ast.AST) -> Expr:
        """A list of one, as S is on one asset, counts as its entry."""
        if value.size > 1:
            raise self._source.error(
                node,
                f"this is a list of {value.size} entries, where one number is needed; take an entry, as S[0], or its "
                "min, max, sum or mean",
            )
        return ex.take(value, 0)

    def _number(self, node: ast.expr) -> Expr:
        return self._as_a_number(self._value(node), node)

    def _list(self, node: ast.expr) -> Expr:
        if not (value := self._value(node)).size:
            raise self._source.error(node, "this is one number, where a list is needed")
        return value

    def _condition(self, node: ast.expr) -> Expr:
        self._check(value := self._number(node), node, "the condition")
        return ex.truth(value)

    def _alike(self, node: ast.AST, *values: Expr) -> tuple[Expr, ...]:
        if len(sizes := sorted({value.size for value in values} - {0})) > 1:
            raise self._source.error(
                node,
                f"a list of {sizes[0]} meets one of {sizes[1]} entries; lists must be of one length, and S has "
                f"{self._actions.prices.size}",
            )
        return values

    def _value(self, node: ast.expr) -> Expr:
        match node:
            case ast.Constant(value=int() | float() as value):
                return ex.constant(value if isinstance(value, bool) else float(value))
            case ast.Name(id=name):
                return self._actions[name] if name in self._state else self._locals[name]
            case ast.List(elts=entries):
                checks.count(f"{self._source.place(node)}: the length of this list", len(entries), 1, checks.MAX_ASSETS)
                return ex.stack([self._number(entry) for entry in entries])
            case ast.Subscript(value=whole, slice=key):
                return self._entries(self._list(whole), key)
            case ast.BinOp(left=left, op=op, right=right):
                return ex.elementwise(ARITHMETIC[type(op)], *self._alike(node, self._value(left), self._value(right)))
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return ~self._condition(operand)
            case ast.UnaryOp(op=op, operand=operand):
                return -self._value(operand) if isinstance(op, ast.USub) else ex.number(self._value(operand))
            case ast.Compare():
                return self._comparison(node)
            case ast.BoolOp():
                return self._logical(node)
            case ast.IfExp():
                return self._choice(node)
            case ast.Call():
                return self._function(node)
        raise self._source.error(node, "this has no value here")

    def _comparison(self, node: ast.Compare) -> Expr:
        holds = ex.TRUE
        left = self._value(node.left)
        self._check(left, node.left, "what is compared")
        for op, operand in zip(node.ops, node.comparators, strict=True):
            with self._actions.when(ex.TRUE if holds.size else holds):
                self._check(right := self._value(operand), operand, "what is compared")
            self._alike(node, holds, left, right)
            holds = holds & COMPARISONS[type(op)](left, right)
            left = right
        return holds

    def _logical(self, node: ast.BoolOp) -> Expr:
        """As in Python, it gives the first operand that decides it, and does not look at those after."""
        is_and = isinstance(node.op, ast.And)
        found = self._number(node.values[0])
        for previous, operand in zip(node.values, node.values[1:], strict=False):
            self._check(found, previous, "the condition")
            goes_on = ex.truth(found) if is_and else ~ex.truth(found)
            with self._actions.when(goes_on):
                following = self._number(operand)
            if found.is_boolean and following.is_boolean:
                found = found & following if is_and else found | following
            else:
                found = ex.where(goes_on, following, found)
        return found

    def _choice(self, node: ast.IfExp) -> Expr:
        condition = self._condition(node.test)
        with self._actions.when(condition):
            if_true = self._value(node.body)
        with self._actions.when(~condition):
            if_false = self._value(node.orelse)
        return ex.where(condition, *self._alike(node, if_true, if_false))

    def _function(self, call: ast.Call) -> Expr:
        name = called(call)
        values = [self._value(each) for each in call.args]
        if len(values) > 1:
            return reduce(ex.minimum if name == "min" else ex.maximum, self._alike(call, *values))
        if name in ("min", "max", "sum", "mean", "sorted") and not values[0].size and self._actions.prices.size > 1:
            raise self._source.error(call, f"{name} of one number is that number; give it a list")
        if name in ("min", "max", "sum", "mean"):
            return ex.reduced(name, values[0])
        return ex.sort(values[0]) if name == "sorted" else ex.elementwise({"abs": "absolute"}.get(name, name), *values)

    def _whole_number(self, node: ast.expr) -> int:
        value = ex.number(self._number(node))
        if not (value.is_constant and value.data.is_integer()):
            raise self._source.error(node, "a place in a list must be a whole number that is the same on every date")
        return int(value.data)

    def _entries(self, whole: Expr, key: ast.expr) -> Expr:
        if not isinstance(key, ast.Slice):
            return ex.take(whole, self._place(key, whole))
        start, stop, step = (
            None if part is None else self._whole_number(part) for part in (key.lower, key.upper, key.step)
        )
        if step == 0 or not (places := range(whole.size)[start:stop:step]):
            raise self._source.error(key, f"this takes none of the list's {whole.size} entries")
        return ex.take(whole, places)

    def _place(self, key: ast.expr, whole: Expr) -> int:
        if not (isinstance(key, ast.Constant) and isinstance(key.value, str)):
            if not -whole.size <= (place := self._whole_number(key)) < whole.size:
                raise self._source.error(key, f"this list has {whole.size} entries, from 0 to {whole.size - 1}")
            return place % whole.size
        if self._names is None:
            raise self._source.error(key, "the assets have no names; give the model names, or write S[0]")
        if key.value not in self._names:
            known = nearest(key.value, self._names) or f"; there are {checks.show(list(self._names))}"
            raise self._source.error(key, f"no asset is named {checks.show(key.value)}{known}")
        if whole.size != len(self._names):
            raise self._source.error(key, f"this list has {whole.size} entries, and not one for each asset")
        return self._names.index(key.value)


def _may_fail(node: Expr) -> bool:
    if node.is_constant:
        return not np.isfinite(node.data).all()
    divisor = node.args[-1] if node.op in ("divide", "floor_divide", "remainder") else None
    return node.op in MAY_FAIL and not (divisor is not None and divisor.is_constant and np.all(divisor.data))
