"""What a pricing returns."""

from dataclasses import asdict, dataclass, field
from typing import Any

from ..common import checks
from ..common.display import Displayed, Keyed, Table, rounded, with_error
from ..greeks.result import Greeks, without_error_parts
from .understood import lines


@dataclass(frozen=True)
class LevelResult(Keyed):
    """One term of the sum that gives a price.

    Attributes:
        train: The training paths of its finest policy. `paths` are its testing paths.
        mean: With its `std_error`. That of level 0 includes the control variate's mean.
        variance: Of a single path.
        sampling: "pseudo" or "sobol".
        path_cost: Of one path, in the paper's measure.
        time_steps: In the life of a path.

    Example:
        >>> result = gp.price(*gp.example("paper"), train=[100, 400], paths=[2000, 500])
        >>> result.levels[1].paths
        500
    """

    train: int
    paths: int
    mean: float
    variance: float
    std_error: float
    sampling: str
    path_cost: float
    time_steps: int | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class Result(Displayed):
    """A price with its errors, and the record of how it was made.

    Attributes:
        contract: The option and the model as they were understood.
        price: The value of the trained exercise policy.
        std_error: Its standard error. For the grid, an estimate of its error.
        interval: A 95% interval for sampling error alone.
        bias_estimate: How far the true price lies above `price`, if that was estimated.
        converged: Whether the target `eps` was met. If not, `reason` says why.
        notes: Anything else to know.
        levels: A `LevelResult` for each term of the sum.
        cost: The paper's measure of all that was done. `seconds` is the time.
        upper_bound: With `lower_bound`, estimates of bounds on the true price. The policy's value is the lower one
            and the dual the upper, unless the issuer exercises.
        bracket: A 95% interval for the true price.
        greeks: The `Greeks`, if they were asked for.

    The other fields say what was used, and where it ran.

    Example:
        >>> result = gp.price(*gp.example("put"), seed=1)
        >>> round(result.price, 1), result.converged
        (4.5, True)
    """

    contract: dict[str, Any] | None = None
    price: float
    std_error: float
    interval: tuple[float, float]
    bias_estimate: float | None
    converged: bool
    reason: str | None
    notes: tuple[str, ...]
    eps: float | None
    levels: tuple[LevelResult, ...]
    cost: float
    seconds: float
    method: str
    estimator: str
    schedule: str
    control: str
    control_weight: float
    time_steps: int
    backend: str
    device: str
    dtype: str
    seed: int
    upper_bound: float | None = None
    lower_bound: float | None = None
    bracket: tuple[float, float] | None = None
    greeks: Greeks | None = None
    _error_parts: dict[str, list[list[float]]] | None = field(default=None, compare=False)  # for a book's totals alone

    def to_dict(self) -> dict[str, Any]:
        """The JSON form. It has the bounds, the bracket and the Greeks only where they were computed."""
        optional = ("contract", "upper_bound", "lower_bound", "bracket", "greeks")
        fields = asdict(self, dict_factory=without_error_parts)
        return {name: value for name, value in fields.items() if value is not None or name not in optional}

    def to_pandas(self) -> Any:
        """The levels as a DataFrame."""
        return checks.require("pandas", "notebook").DataFrame(map(asdict, self.levels)).rename_axis("level")

    def _tables(self) -> list[Table]:
        def between(ends: tuple[float, float]) -> str:
            return f"[{rounded(ends[0], self.std_error)}, {rounded(ends[1], self.std_error)}]"

        rows = [
            *(lines(self.contract) if self.contract else []),
            ["price", with_error(self.price, self.std_error)],
            ["95% interval", between(self.interval) + (" for sampling error alone" if self.levels else "")],
        ]
        if self.bias_estimate is not None:
            rows.append(["bias estimate", rounded(self.bias_estimate, self.std_error or self.bias_estimate)])
        if self.bracket is not None:
            rows.append(["lower bound", rounded(self.lower_bound, self.std_error)])
            rows.append(["upper bound", rounded(self.upper_bound, self.std_error)])
            rows.append(["95% bracket", between(self.bracket) + " for the true price"])
        if self.schedule == "adaptive":
            rows.append(["target", f"eps = {self.eps:.3g}, " + ("met" if self.converged else f"MISSED: {self.reason}")])
        elif not self.converged:
            rows.append(["MISSED", str(self.reason)])
        rows.append(["method", self.method])
        if self.levels:
            rows[-1][1] += f", {self.estimator} estimator, {self.schedule} schedule"
            rows.append(["control", self.control])
        rows.append(
            ["run", f"{self.backend}, {self.dtype}, seed {self.seed}, cost {self.cost:.3g}, {self.seconds:.2f} s"]
        )
        rows += [["note", note] for note in self.notes]
        levels = [
            [
                str(index),
                f"{level.train:,}",
                f"{level.paths:,}",
                level.sampling,
                with_error(level.mean, level.std_error),
                f"{level.variance:.3g}",
            ]
            for index, level in enumerate(self.levels)
        ]
        header = ["level", "train", "paths", "sampling", "mean", "variance"]
        if len({level.time_steps for level in self.levels}) > 1:
            header.append("time steps")
            for cells, level in zip(levels, self.levels, strict=True):
                cells.append(f"{level.time_steps:,}")
        return [
            Table(rows),
            *([Table(levels, header)] if levels else []),
            *(self.greeks._tables() if self.greeks else []),
        ]
