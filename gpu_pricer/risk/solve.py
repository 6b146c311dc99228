"""`solve` and `implied_vol`: the number of a contract or of a model at which it has a given price.

First looks on common paths find it roughly, and the price's slope there. Full pricings correct it by Newton's rule.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from ..adaptive import exercise_dates
from ..adaptive.first_look import first_look
from ..adaptive.shares import SHARE
from ..common import checks
from ..common.display import Table, rounded, with_error
from ..contracts.terms import Contract
from ..errors import InputError
from ..models.base import Model
from ..models.black_scholes import BlackScholes
from ..pricing.by_the_grid import grid_is_fastest
from ..pricing.conclusion import to_the_holder
from ..pricing.price import checked_eps
from ..pricing.result import Result
from ..problems.problem import terms_of
from .compare import naming
from .request import Request
from .search import FIRST_STEP, GOOD_SLOPE, Root, Search, Value
from .unknowns import Unknown, unknown_of, vol_of

ROUGH = 10  # a search's eps on the grid, over that of its last steps
# The default eps, as shares of the price: of the grid for a plain payoff on one asset, for others, and of Monte Carlo.
RELATIVE_EPS = {"one asset": 1e-5, "grid": 2e-4, "paths": 1e-3}
LEAST_DOUBT = 0.03  # of a slope. That of a first look's rough policy, dates and time steps is not the true one
MOST_CORRECTIONS = 8
RANGE_ERROR = 0.01  # of the distance from the target to an end of the range that is refused


class Solution(float):
    """A number that also has its `std_error`, its `name`, and the `result` of the last pricing, which was near it.

    Example:
        >>> strike = gp.solve(*gp.example("put"), "strike", price=5.0)
        >>> round(strike, 1), round(strike.result.price, 2)
        (40.7, 5.0)
    """

    name: str
    std_error: float
    result: Result

    @property
    def value(self) -> float:
        return float(self)

    def to_dict(self) -> dict[str, Any]:
        return {"name": self.name, "value": self.value, "std_error": self.std_error, "result": self.result.to_dict()}

    def table(self) -> str:
        """With the last pricing."""
        return f"{Table([[self.name, repr(self)]]).text()}\n\nthe last pricing, near that value:\n{self.result}"

    def __repr__(self) -> str:
        return with_error(self.value, self.std_error)


class ImpliedVol(Solution):
    """A `Solution` that is a `vol`.

    Example:
        >>> vol = gp.implied_vol(*gp.example("put"), price=5.0)
        >>> round(vol.result.price, 2)
        5.0
    """

    @property
    def vol(self) -> float:
        return float(self)


Kind = TypeVar("Kind", bound=Solution)


def solve(
    option: Contract,
    model: Model,
    unknown: str | Callable[[float], Contract],
    price: float,
    *,
    between: Sequence[float] | None = None,
    eps: float | None = None,
    method: Any = "auto",
    seed: int | None = None,
    **settings: Any,
) -> Solution:
    """The coupon, barrier, strike or other number at which the contract is worth `price`.

    A price that cannot be reached is refused with the range that can. Of several solutions it finds one near the
    present value.

    Args:
        option: The contract.
        model: The model of the assets.
        unknown: A note's "coupon", "barrier", "strike", "coupon_barrier", "autocall" or "credit_spread"; an option's
            "strike", "barrier" or "rebate"; a script's parameter; one "vol" or "correlation" for all assets; or a
            function from a number to a contract.
        price: The price to match.
        between: The least and the largest value to try. A function needs them.
        eps: The accuracy of the price, from which that of the solution follows.
        method: As for `price`, but "auto" takes the grid where that applies.
        seed: As for `price`, as are any further `settings`.

    Example:
        >>> note = gp.Note(maturity=1, dates=4, coupon="8%", barrier="70%")
        >>> coupon = gp.solve(note, gp.BlackScholes(spot=100, rate=0.02, vol=0.25), "coupon", price=100)
        >>> round(coupon, 3)
        0.055
    """
    sought = unknown_of(option, model, unknown, between, terms_of(option, model).maturity)
    return _solved(Solution, sought, price, eps, settings | {"method": method, "seed": seed})


def implied_vol(
    option: Contract,
    model: BlackScholes,
    price: float,
    *,
    eps: float | None = None,
    method: Any = "auto",
    seed: int | None = None,
    **settings: Any,
) -> ImpliedVol:
    """The one constant vol, for all assets, at which the option is worth `price`. It is `solve` for "vol".

    Args:
        option: The contract.
        model: A `BlackScholes`, whose vol is replaced.
        price: The price to match.
        eps: As for `solve`, as are `method`, `seed` and any further `settings`.

    Example:
        >>> option, model = gp.example("put")
        >>> vol = gp.implied_vol(option, model, 4.4778)
        >>> round(vol, 3), vol.std_error < 1e-4
        (0.2, True)
    """
    sought = vol_of(option, model, terms_of(option, model).maturity)
    return _solved(ImpliedVol, sought, price, eps, settings | {"method": method, "seed": seed})


def _solved(kind: type[Kind], unknown: Unknown, price: float, eps: float | None, settings: dict[str, Any]) -> Kind:
    target = checks.number("price", price)
    eps = None if eps is None else checked_eps(eps)
    request = Request.checked(**{name: settings.pop(name) for name in Request.__dataclass_fields__ if name in settings})
    with checks.without_doubts():  # the contract as it was given has had its own
        value, std_error, result = _Solver(request, unknown, target, eps, settings).solution()
    if not result.converged:
        checks.warn_of_a_miss(result.reason)
    found = kind(value)
    found.name = unknown.name
    found.std_error = std_error
    found.result = result
    return found


class _Found(NamedTuple):
    value: float
    std_error: float
    result: Result


class _Solver:
    def __init__(
        self, request: Request, unknown: Unknown, target: float, eps: float | None, further: dict[str, Any]
    ) -> None:
        option, model = unknown.at(unknown.start or unknown.size / 10)
        terms = terms_of(option, model)
        if request.method in ("auto", "fastest"):
            request = replace(request, method="grid" if grid_is_fastest(terms, model) else "auto")
        kind = "paths" if request.method != "grid" else "one asset" if len(model.spot) == 1 and terms.payoff else "grid"
        self._request = request
        self._unknown = unknown
        self._target = target
        self._further = further
        self._is_default = eps is None
        self._eps = eps or max(RELATIVE_EPS[kind] * abs(target), 1e-7 * max(map(abs, model.spot)))
        self._default_eps: dict[float, float] = {}  # of each first look
        self._results: dict[tuple[float, float], Result] = {}

    def _priced(self, value: float, eps: float) -> Result:
        if (value, eps) not in self._results:
            with naming(f"at {self._unknown.name} = {value:g}"):
                self._results[value, eps] = self._request.priced(*self._unknown.at(value), eps, **self._further)
        return self._results[value, eps]

    def _sharp(self, value: float, eps: float | None = None) -> Value:
        result = self._priced(value, eps or self._eps)
        bias = result.bias_estimate or 0.0
        return Value(result.price + bias, math.hypot(result.std_error, bias / 2))

    def _rough(self, value: float) -> Value:
        request = self._request
        with naming(f"at {self._unknown.name} = {value:g}"):
            option, model = self._unknown.at(value)
            terms = terms_of(option, model)
        if not request.takes_paths(terms, model):
            return self._sharp(value, ROUGH * self._eps)
        with request.running():
            problem = request.problem(option, model, terms)
            settings = request.settings(problem, None)
            look = first_look(exercise_dates.to_start_on(problem, settings), settings)
        pilot = look.pilot
        self._default_eps[value] = look.eps * problem.unit
        is_only_sampled = pilot.sampler.use_sobol and not problem.has_a_choice  # or else its training adds noise
        parts = pilot.parts[0] * problem.sign * problem.unit if is_only_sampled else None
        return Value(to_the_holder(problem, pilot.value), pilot.error * problem.unit, parts)

    def solution(self) -> _Found:
        rough = Search(self._rough, self._unknown, self._target, self._eps)
        root = rough.root()
        if self._is_default and self._default_eps:  # which is larger where amounts of both signs cancel
            nearest = min(self._default_eps, key=lambda value: abs(rough.at(value).price - self._target))
            self._eps = max(self._eps, self._default_eps[nearest]) if root else self._eps
        if root and root.doubt <= GOOD_SLOPE and (found := self._corrected(root)) is not None:
            return found
        ends = {} if root else self._ends(rough)
        if root or min(end.price for end in ends.values()) < self._target < max(end.price for end in ends.values()):
            start = root.value if root else self._unknown.start
            sharp = Search(self._sharp, self._unknown._replace(start=start), self._target, self._eps)
            sharp.points |= ends
            if (root := sharp.root()) and (found := self._corrected(root)) is not None:
                return found
        raise self._refusal(list(self._ends(rough).values()))

    def _corrected(self, root: Root) -> _Found | None:
        """None if it does not settle within the limits, on one value."""
        unknown = self._unknown
        value = root.value
        for _ in range(MOST_CORRECTIONS):
            found = self._sharp(value)
            miss = found.price - self._target
            corrected = value - miss / root.slope
            of_the_slope = abs(miss) * max(root.doubt, LEAST_DOUBT)
            is_within = unknown.low <= corrected <= unknown.high
            if is_within and of_the_slope <= max(SHARE * self._eps, found.error):
                error = math.hypot(found.error, of_the_slope) / abs(root.slope)
                return None if self._is_flat(value) else _Found(corrected, error, self._priced(value, self._eps))
            value = min(max(corrected, unknown.low), unknown.high)
        return None

    def _is_flat(self, value: float) -> bool:
        """Whether the price is exactly the target here and nearby, as that of an option that is exercised today is."""
        unknown = self._unknown
        step = FIRST_STEP * unknown.size
        nearby = {max(value - step, unknown.low), min(value + step, unknown.high)} - {value}

        def is_met(point: float) -> bool:
            return math.isclose(self._priced(point, self._eps).price, self._target, rel_tol=1e-12)

        return is_met(value) and any(map(is_met, nearby))

    def _ends(self, rough: Search) -> dict[float, Value]:
        """The least and the largest price. One that is far from the target need not be sharp, and may be slow."""
        distances = {value: abs(rough.at(value).price - self._target) for value in rough.extremes()}
        return {value: self._sharp(value, max(self._eps, RANGE_ERROR * each)) for value, each in distances.items()}

    def _refusal(self, ends: list[Value]) -> InputError:
        unknown = self._unknown
        prices = [float(rounded(end.price, end.error)) for end in ends]
        return InputError(
            f"price is {self._target:g}, but {unknown.name} from {unknown.low:.6g} to {unknown.high:.6g} gives only "
            f"prices above {min(prices):g} and below {max(prices):g}"
        )
