"""Users' functions on a GPU. Much that works on NumPy arrays raises on CuPy's, and then runs on the host."""

from collections.abc import Callable
from typing import Any

import cupy

from ...common import checks


class UserFunctions:
    """Remembers, for one pricing, which functions need the host."""

    def __init__(self) -> None:
        self._on_host: dict[int, Callable[..., Any]] = {}
        self._warned: set[str] = set()

    def call(self, role: str, function: Callable[..., Any], *arguments: Any) -> Any:
        if id(function) in self._on_host:
            return _on_host(function, arguments)
        try:
            result = function(*arguments)
        except MemoryError:
            raise
        except Exception as error:  # anything may be CuPy's doing; an error of the function's own recurs on the host
            why = f"{type(error).__name__}: {(str(error).strip().splitlines() or [''])[0]}"
        else:
            if not isinstance(result, list | tuple):
                return result
            why = "it takes the paths one at a time"
        result = _on_host(function, arguments)
        self._on_host[id(function)] = function  # which also keeps its id from being used again
        if role not in self._warned:
            self._warned.add(role)
            checks.doubt(
                f"the {role} function {getattr(function, '__name__', type(function).__name__)!r} does not work on CuPy "
                f"arrays ({why}), so it runs on the host, and each batch of paths is copied there and back. To make it "
                "fast, use array methods and np.asarray(constants, like=prices); or choose backend numba"
            )
        return result


def _on_host(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(*(each.get() if isinstance(each, cupy.ndarray) else each for each in arguments))
