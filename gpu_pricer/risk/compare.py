"""`compare`: prices of some contracts and models less that of a base, on common paths."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from ..common import checks
from ..contracts.note import Note
from ..contracts.terms import Contract, Terms
from ..errors import InputError
from ..models.base import Model
from ..pricing.conclusion import conclude
from ..pricing.price import checked_eps
from ..pricing.result import Result
from ..pricing.sensitivities import CLEAR, chance_of_exercise
from ..problems.problem import terms_of
from .cases import Base, Case
from .changes import Change, changes
from .comparison import Comparison, Scenario
from .request import Request

MOST_SCENARIOS = 1000
FINER_GRID = 1 / 16  # of eps. Two grids' errors do not cancel, and a grid is cheap to refine
KEPT_FIXINGS = "a note with no fixings of its own keeps the base's, wherever its spots are"


class Pair(NamedTuple):
    option: Contract
    model: Model
    terms: Terms


def compare(
    base: tuple[Contract, Model],
    others: Sequence[tuple[Contract, Model]] | Mapping[Any, tuple[Contract, Model]],
    *,
    eps: float | None = None,
    **settings: Any,
) -> Comparison:
    """Price some (option, model) pairs beside a base, so that their differences from it are far sharper than prices.

    Each change is known to `eps`, and a small one to 5% of itself as far as about a second's work allows. A `Note` with
    no fixings keeps the base's.

    Args:
        base: An (option, model) pair.
        others: A list of such pairs, or a dict of them by their labels. They may differ from the base in anything.
        eps: As for `price`, by default 0.1% of the base's price.
        settings: `method`, `seed`, `backend`, `dtype`, `sampling`, `control`, `progress`, and `max_cost` for each pair.

    Example:
        >>> option, model = gp.example("max-call-2")
        >>> found = gp.compare((option, model), {"closer": (option, model.changed(correlation=0.01))}, seed=1)
        >>> round(found["closer"].change, 2)
        -0.03
    """
    request = request_of(settings)
    option, model = _checked("base", base)
    if _is_a_pair(others):
        others = [others]  # type: ignore[list-item]
    if not isinstance(others, Mapping | Sequence | Iterator) or isinstance(others, str):
        raise InputError(f"others must be a list or a dict of (option, model) pairs, not {checks.show(others)}")
    given = dict(others.items() if isinstance(others, Mapping) else enumerate(others))
    checks.count("the number of others", len(given), 1, MOST_SCENARIOS)
    own = Pair(option, model, terms_of(option, model))
    pairs = {}
    notes = set()
    for label, pair in given.items():
        other, market = _checked(f"others[{checks.show(label)}]", pair)
        with naming(f"others[{checks.show(label)}]"):
            if (fixed := _with_the_fixings_of(own, other, market)) is not other:
                notes.add(KEPT_FIXINGS)
            pairs[label] = Pair(fixed, market, terms_of(fixed, market))
    return warned(replace(compared(request, own, pairs, eps), notes=tuple(notes)))


def request_of(settings: dict[str, Any]) -> Request:
    return Request.checked(**checks.keys("the settings", settings, tuple(Request.__dataclass_fields__)))


def _is_a_pair(value: Any) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and isinstance(value[0], Contract)


def _checked(field: str, pair: Any) -> tuple[Contract, Model]:
    if not _is_a_pair(pair) or not isinstance(pair[1], Model):
        raise InputError(f"{field} must be a pair (option, model), not {checks.show(pair)}")
    return pair[0], pair[1]


@contextmanager
def naming(where: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _with_the_fixings_of(base: Pair, option: Contract, model: Model) -> Contract:
    """Of a note that has none, on the base's assets at other spots."""
    if not isinstance(option, Note) or option.fixings is not None or len(model.spot) != len(base.model.spot):
        return option
    names = base.model.names if model.names else None
    if names and set(names) != set(model.names):
        return option
    spots = base.model.spot
    fixings = tuple(base.option.fixings_under(base.model).tolist()) if isinstance(base.option, Note) else spots
    with checks.without_doubts():
        fixed = replace(option, fixings=fixings, names=names)
    return option if tuple(fixed.fixings_under(model)) == model.spot else fixed


def warned(comparison: Comparison) -> Comparison:
    if reason := comparison.reason:
        checks.warn_of_a_miss(reason)
    return comparison


def compared(request: Request, own: Pair, pairs: Mapping[Any, Pair], eps: float | None) -> Comparison:
    """A pair that `is` the base's own has a change of exactly 0."""
    started = time.perf_counter()
    eps = None if eps is None else checked_eps(eps)
    others = {place: pair for place, pair in enumerate(pairs.values()) if pair is not own}
    found: dict[int, Scenario] = {}
    if request.takes_paths(own.terms, own.model):
        with request.running():
            base = Base(request, request.problem(*own), eps)
            result = conclude(base.estimate, estimator="auto", schedule="adaptive", started=started)
            if chance_of_exercise(base.estimate) < 1:
                found = _on_common_paths(request, base, result, others)
    else:
        result = _alone(request, own, eps)
    unchanged = Scenario(None, result.price, result.std_error, 0.0, 0.0, result.converged, result.reason)
    for place in others.keys() - found.keys():
        found[place] = _apart(result, _alone(request, others[place], result.eps or eps))
    scenarios = tuple(replace(found.get(place, unchanged), label=label) for place, label in enumerate(pairs))
    return Comparison(result, scenarios, (), time.perf_counter() - started)


def _on_common_paths(request: Request, base: Base, result: Result, others: dict[int, Pair]) -> dict[int, Scenario]:
    """Of those that are held past today, and that gain by it."""
    running = {place: pair for place, pair in others.items() if pair.terms.today(pair.model).runs[0]}
    cases = {place: case for place, pair in running.items() if (case := base.case_of(*pair))}
    found = changes(base.case, cases, base.eps)
    return {place: _scenario(base, result, cases[place], change) for place, change in found.items()}


def _scenario(base: Base, result: Result, case: Case, change: Change) -> Scenario:
    """Where either side may be exercised today, the base's own error no longer drops out."""
    holding = base.holding + change.mean
    price = case.price(holding)
    of_the_base = _whole_error(result)
    doubt = math.hypot(change.error, of_the_base)
    ends = [case.price(holding + side * CLEAR * doubt) for side in (-1, 1)]
    if ends[0] == ends[1]:
        errors = 0.0, of_the_base
    else:
        are_held = math.isclose(price, holding) and math.isclose(result.price, base.holding)
        errors = math.hypot(result.std_error, change.error), change.error if are_held else doubt
    budget = case.problem.budget
    reason = None if change.has_its_paths else f"the sampling error cannot be brought within eps under {budget.name}"
    reason = case.shortfall or reason
    return Scenario(None, price, errors[0], price - result.price, errors[1], reason is None, reason)


def _alone(request: Request, pair: Pair, eps: float | None) -> Result:
    with checks.without_doubts():  # its terms have given them
        result = request.priced(pair.option, pair.model, eps)
        if result.method == "grid" and result.converged and result.eps:
            result = replace(request.priced(pair.option, pair.model, FINER_GRID * result.eps), eps=result.eps)
            return replace(result, converged=True, reason=None)
    return result


def _apart(base: Result, other: Result) -> Scenario:
    error = math.hypot(_whole_error(base), _whole_error(other))
    return Scenario(None, other.price, other.std_error, other.price - base.price, error, other.converged, other.reason)


def _whole_error(result: Result) -> float:
    return math.hypot(result.std_error, result.bias_estimate or 0.0)
