"""What a contract is expected to pay on each date, and the chances of a coupon, of a call and of a loss."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..backends.specs import Array, Paths, Purpose, Stream
from ..common import checks
from ..common.display import Displayed, Table, rounded, with_error
from ..compiler.routes import Route
from ..contracts.path_features import PathFeatures
from ..contracts.path_state import RUNNING
from ..contracts.terms import Terms, payment_discounts
from ..methods.base import ExercisePolicy
from ..models.base import Model
from ..programs.program import CALL, REDEMPTION
from ..simulation.sampling import Sampler
from ..simulation.stopping import follow, path_bytes

AMOUNT, SQUARE, COUPONS, CALLS, LOSSES = range(5)  # the sums over paths that are kept for each time
Sums = dict[float, np.ndarray]


@dataclass(frozen=True, repr=False)
class CashFlows(Displayed):
    """Made by `cash_flows`. All is risk-neutral, and each list has an entry for each of `times`.

    Attributes:
        times: When amounts are fixed, in years. `dates` has their calendar dates, or None.
        payment_times: When they are paid.
        expected: The mean amount that is paid, with `expected_std_error`.
        present_value: The same, discounted. Their sum is an estimate of the price.
        coupon: The chance that a coupon is paid then; of other contracts than notes, any payment on the way.
        call: The chance that the contract ends then, before maturity: called, exercised, stopped or knocked out.
        loss: The chance that a note repays less than its notional. None for other contracts.
        paths: How many were followed. A chance p has the standard error sqrt(p (1 - p) / paths).

    Example:
        >>> note = gp.Note(maturity=1, dates=4, coupon="8%", barrier="70%", autocall="100%")
        >>> flows = gp.cash_flows(note, gp.BlackScholes(spot=100, rate=0.02, vol=0.2), seed=1)
        >>> flows.coupon[0], round(flows.call[0], 1)
        (1.0, 0.5)
    """

    times: tuple[float, ...]
    dates: tuple[str | None, ...]
    payment_times: tuple[float, ...]
    expected: tuple[float, ...]
    expected_std_error: tuple[float, ...]
    present_value: tuple[float, ...]
    coupon: tuple[float, ...]
    call: tuple[float, ...]
    loss: float | None
    paths: int

    @staticmethod
    def of(sums: Sums, paths: int, terms: Terms, model: Model) -> "CashFlows":
        program = terms.program
        times = np.array(sorted(sums))
        means = np.array([sums[time] for time in times]).T / paths
        errors = np.sqrt(np.maximum(means[SQUARE] - means[AMOUNT] ** 2, 0) / max(paths - 1, 1))
        return CashFlows(
            times=tuple(times.tolist()),
            dates=tuple(program.calendar_dates.get(time) for time in times.tolist()),
            payment_times=tuple(program.settlement.paid_at(times).tolist()),
            expected=tuple(means[AMOUNT].tolist()),
            expected_std_error=tuple(np.where(errors > 1e-7 * np.abs(means[AMOUNT]), errors, 0).tolist()),
            present_value=tuple((means[AMOUNT] * payment_discounts(program, model, times)).tolist()),
            coupon=tuple(means[COUPONS].tolist()),
            call=tuple(means[CALLS].tolist()),
            loss=None if terms.notional is None else float(means[LOSSES].sum()),
            paths=paths,
        )

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def to_pandas(self) -> Any:
        """A row for each time."""
        columns = {name: value for name, value in asdict(self).items() if isinstance(value, tuple)}
        return checks.require("pandas", "notebook").DataFrame(columns).set_index("times")

    @property
    def kinds(self) -> tuple[str, str]:
        """What `coupon` and `call` are the chances of."""
        return ("payment", "early end") if self.loss is None else ("coupon", "call")

    def _percent(self, chance: float) -> str:
        return with_error(100 * chance, 100 * math.sqrt(max(chance * (1 - chance), 0) / self.paths) or None)

    def _tables(self) -> list[Table]:
        rows = [
            [
                self.dates[row] or f"{time:.4g}",
                with_error(self.expected[row], self.expected_std_error[row] or None),
                rounded(self.present_value[row], self.expected_std_error[row]),
                *map(self._percent, (self.coupon[row], self.call[row])),
            ]
            for row, time in enumerate(self.times)
        ]
        kinds = self.kinds
        header = ["date" if any(self.dates) else "t", "expected", "present value", *(f"{kind} (%)" for kind in kinds)]
        summary = [[f"{kinds[1]} (%)", self._percent(sum(self.call))]]
        summary += [] if self.loss is None else [["loss (%)", self._percent(self.loss)]]
        return [Table(rows, header).shortened(), Table(summary)]


class _Tally:
    """The sums of a batch of paths. Payments come in the order of time, so only the latest time's are held whole."""

    def __init__(self, xp: Any, paths: int, notional: float | None) -> None:
        self._xp, self._paths, self._notional = xp, paths, notional
        self.sums: Sums = {}
        self._time = math.nan
        self._amounts = xp.zeros(0)
        self._coupons = xp.zeros(0, bool)

    def pay(self, time: float, label: str, amounts: Array) -> None:
        if time != self._time:
            self._time, self._amounts, self._coupons = (
                time,
                self._xp.zeros(self._paths),
                self._xp.zeros(self._paths, bool),
            )
        self._amounts += amounts
        if label not in (CALL, REDEMPTION):
            self._coupons |= amounts != 0
        totals = self._amounts.sum(), self._amounts @ self._amounts, self._coupons.sum()
        self.sums.setdefault(time, np.zeros(5))[[AMOUNT, SQUARE, COUPONS]] = [float(total) for total in totals]

    def end(self, time: float, amounts: Array, ends: Array, *, is_early: bool) -> None:
        """Of the paths that end then, with what they get for that."""
        self.pay(time, REDEMPTION, amounts * ends)
        if is_early:
            self.sums[time][CALLS] = float(ends.sum())
        elif self._notional is not None:
            self.sums[time][LOSSES] = float((ends & (amounts < self._notional * (1 - 1e-9))).sum())


def of_today(terms: Terms, model: Model, exercised_for: float | None = None) -> Sums:
    """The sums of one path, at t = 0."""
    today = terms.today(model)
    tally = _Tally(np, 1, terms.notional)
    for label, amounts in today.paid.items():
        if label != REDEMPTION:
            tally.pay(0.0, label, amounts)
    if exercised_for is not None or not today.runs[0]:
        last = today.paid.get(REDEMPTION, np.full(1, exercised_for or 0.0))
        tally.end(0.0, last, np.ones(1, bool), is_early=terms.maturity > 0)
    return tally.sums


def of_later_dates(policy: ExercisePolicy, count: int, seed: int) -> Sums:
    problem = policy.problem
    backend = policy.problem.backend
    sampler = Sampler(problem, Stream.of(seed, Purpose.TEST), False)
    sums: Sums = {}
    ledger, steps = problem.simulator.ledger()
    size = path_bytes([policy]) + 16 * len(steps) + (64 + 8 * problem.rows) * problem.last
    with backend.running():
        for batch in backend.batches(
            lambda *part: _of_a_batch(policy, sampler.paths(*part), ledger, steps),
            0,
            count,
            size,
            3 * policy.effort.path_work,
        ):
            sums |= {time: sums.get(time, 0) + each for time, each in batch.items()}
    return {time: each for time, each in sums.items() if each.any() or time == problem.times[-1]}


def _of_a_batch(policy: ExercisePolicy, paths: Paths, ledger: Route, steps: np.ndarray) -> Sums:
    """Follow the policy to learn where each path stops, and then take the same paths again and note what they pay."""
    problem = policy.problem
    features = policy.problem.features
    (stopped,) = follow(problem, [policy], paths)
    tally = _Tally(problem.backend.xp, paths.total, problem.terms.notional)
    observed = problem.varied(control=problem.no_control).simulator.observed(paths, problem.last)
    payments = problem.simulator.records(ledger, paths, len(steps), problem.last).precise if len(steps) else []
    firsts = np.searchsorted(steps, problem.time_steps.before_dates).tolist()
    times = problem.time_steps.ends[steps]
    for date in range(1, problem.last + 1):
        for record in range(*firsts[date - 1 : date + 1]):
            for label, amounts in zip(("payment", CALL), payments[record], strict=True):
                tally.pay(float(times[record]), label, amounts * (stopped.date >= date))
        now = observed.at(date - 1)
        ends = stopped.date == date
        is_early = date < problem.last
        amounts = now.payoff / (features.worths[date] if isinstance(features, PathFeatures) else 1 / problem.unit)
        ends = ends if is_early or not problem.path else ends & (now.state[RUNNING] > 0)
        tally.end(float(problem.times[date]), amounts, ends, is_early=is_early)
    return tally.sums
