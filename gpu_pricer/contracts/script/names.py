"""Every name that an event reads is set before that, on every way through it."""

import ast
from collections.abc import Iterable, Mapping, Sequence

from ...common import checks
from .syntax import ACTIONS, FUNCTIONS, Source, called, nearest

BUILT_IN = {"S": "the prices", "t": "the time"} | dict.fromkeys((*FUNCTIONS, *ACTIONS), "a function")


def names_in(nodes: Iterable[ast.AST], context: type[ast.expr_context]) -> list[ast.Name]:
    """That are read (`ast.Load`) or set (`ast.Store`), in the order of the text. Those of called functions are not."""
    parts = [part for node in nodes for part in ast.walk(node)]
    functions = {part.func for part in parts if isinstance(part, ast.Call)}
    found = [part for part in parts if isinstance(part, ast.Name) and isinstance(part.ctx, context)]
    return sorted((name for name in found if name not in functions), key=lambda name: (name.lineno, name.col_offset))


class NameCheck:
    """`constants` says what each name is that cannot be set. `elsewhere` are the names that any event sets."""

    def __init__(self, source: Source, constants: Mapping[str, str], state: Iterable[str], elsewhere: set[str]) -> None:
        self._source = source
        self._constants = {**BUILT_IN, **constants}
        self._state = set(state)
        self._own = {name.id for name in names_in(source.body, ast.Store)}
        self._elsewhere = elsewhere
        self._given = {"S", "t", *constants, *state}

    def run(self) -> None:
        self._block(self._source.body, self._given)
        read = {name.id for name in names_in(self._source.body, ast.Load)}
        for name in names_in(self._source.body, ast.Store):
            if name.id not in read and name.id not in self._state:
                read.add(name.id)
                mend = nearest(name.id, self._state) or "; only state lasts from event to event"
                checks.doubt(f"{self._source.place(name)}: {checks.show(name.id)} is set but never read{mend}")

    def _block(self, body: Sequence[ast.stmt], known: set[str]) -> set[str]:
        """The names that are set once it is through. After a stop nothing happens, so any may be read."""
        for statement in body:
            if isinstance(statement, ast.If):
                self._read([statement.test], known)
                known = self._block(statement.body, known) & self._block(statement.orelse, known)
                continue
            self._read([statement], known)
            if isinstance(statement, ast.Assign | ast.AugAssign):
                known = known | self._set(statement, known)
            elif isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call):
                known = known | self._own if called(statement.value) == "stop" else known
        return known

    def _set(self, statement: ast.Assign | ast.AugAssign, known: set[str]) -> set[str]:
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        names = [each.value if isinstance(each, ast.Subscript) else each for each in targets]
        for name in (name for name in names if isinstance(name, ast.Name)):
            if name.id in self._constants:
                raise self._source.error(name, f"{name.id} is {self._constants[name.id]}, and cannot be set")
            if isinstance(statement, ast.AugAssign):
                self._require(name, known)
        return {name.id for name in names if isinstance(name, ast.Name)}

    def _read(self, nodes: Sequence[ast.AST], known: set[str]) -> None:
        for name in names_in(nodes, ast.Load):
            self._require(name, known)

    def _require(self, name: ast.Name, known: set[str]) -> None:
        if name.id in known:
            return
        shown = checks.show(name.id)
        suggestion = nearest(name.id, known)
        if name.id in BUILT_IN:
            fault = f"{name.id} is a function; call it, as {name.id}(...)"
        elif name.id in self._own:
            mend = suggestion or "; set it first in every branch, or give it a start in state"
            fault = f"{shown} may be read before it is set{mend}"
        elif name.id in self._elsewhere:
            fault = f"{shown} is read before it is set: another event sets it, but only state lasts; add it to state"
        else:
            fault = f"{shown} is unknown{suggestion or '; set it before this, or add it to parameters or state'}"
        raise self._source.error(name, fault)
