"""The result so far of the pricing that is under way, for whoever will not wait for its end."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace

from ..adaptive.estimate import Estimate, Interim
from ..common.display import with_error
from ..effort.progress import Progress
from .conclusion import price_and_error
from .result import Result

_result: ContextVar[Callable[[], Result | None]] = ContextVar("the result so far")


def result() -> Result | None:
    """None if no pricing of this thread has an estimate yet."""
    return _result.get(lambda: None)()


@contextmanager
def watched(bar: Progress, conclude: Callable[[Estimate], Result]) -> Iterator[Interim]:
    """The bar shows the interim's estimate, and a KeyboardInterrupt carries it as its `result`."""
    interim = Interim()

    def interrupted() -> Result | None:
        if interim.estimate is None:
            return None
        return conclude(replace(interim.estimate, shortfall="the run was interrupted"))

    bar.estimate = lambda: with_error(*price_and_error(interim.estimate)) if interim.estimate else ""
    token = _result.set(interrupted)
    try:
        yield interim
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = interrupted()
        if interim.estimate:
            interrupt.args = (f"the price so far is {bar.estimate()}; this exception's `result` has the rest",)
        raise
    finally:
        _result.reset(token)
