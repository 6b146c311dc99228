"""Values that must be finite. A path only notes a fault's code; the error is raised once the host has seen it."""

import threading
from collections.abc import Callable

import numpy as np

from ..backends.interface import Backend
from ..backends.specs import Array
from ..compiler.routes import FAULT
from ..compiler.routines import by_place
from ..errors import InputError
from ..programs import expressions as ex
from ..programs.expressions import FALSE, Expr

Explanation = Callable[[int, np.ndarray], InputError]  # from the place of a fault, and the path's state


class Faults:
    def __init__(self, backend: Backend, rows: int) -> None:
        self._backend = backend
        self._rows = rows
        self._lock = threading.Lock()
        self._explanations: dict[int, Explanation] = {}  # by their first codes
        self._codes = 1
        self.found: Array = backend.xp.empty(0)  # for `Trip.fault`; empty while nothing can go wrong

    def noted(self, faults: list[tuple[Expr, Explanation]], places: int) -> dict[Expr, Expr]:
        """The assignment by which a routine of that many places notes the first condition that holds."""
        code = FAULT
        for condition, explanation in faults:
            if condition is not FALSE:
                is_first = ex.elementwise("equal", code, 0.0) & condition
                code = ex.where(is_first, by_place(self._register(explanation, places)), code)
        return {} if code is FAULT else {FAULT: code}

    def _register(self, explanation: Explanation, places: int) -> np.ndarray:
        with self._lock:
            if not self._explanations:
                self.found = self._backend.xp.zeros(1 + self._rows)
            self._explanations[self._codes] = explanation
            self._codes += places
            return np.arange(self._codes - places, self._codes)

    def check(self) -> None:
        """A GPU waits here, so call it seldom."""
        if not self._explanations or not (found := self._backend.to_host(self.found).copy())[0]:
            return
        self.found[0] = 0
        first = max(code for code in self._explanations if code <= found[0])
        raise self._explanations[first](int(found[0]) - first, found[1:])
