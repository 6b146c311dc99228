"""The results of `compare` and of `ladder`."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from ..common import checks
from ..common.display import Displayed, Keyed, Table, with_error
from ..pricing.result import Result

COLUMNS = ("label", "price", "std_error", "change", "change_std_error", "converged", "reason")


@dataclass(frozen=True)
class Scenario(Keyed):
    """One contract and model of a `Comparison`.

    Attributes:
        label: Its key, its place from 0, or its move in a ladder.
        price: The base's price plus the `change`, with its `std_error`.
        change_std_error: It covers the sampling, the training of both policies, and any time steps and dates.
        converged: Whether it was priced to `eps`. If not, `reason` says why.

    Example:
        >>> option, model = gp.example("put")
        >>> (dearer,) = gp.compare((option, model), [(option, model.changed(vol=0.21))], seed=1)
        >>> round(dearer.change, 2)
        0.11
    """

    label: Any
    price: float
    std_error: float
    change: float
    change_std_error: float
    converged: bool
    reason: str | None


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """A `Scenario` for each of the others. `comparison[i]` is one, and `comparison["change"]` a column.

    Attributes:
        base: The `Result` that they are compared with.
        notes: Anything else to know.
        over: What a ladder moves: "spot", "vol", "correlation" or "time". Any one `asset` is named.

    Example:
        >>> ladder = gp.ladder(*gp.example("put"), "vol", [-0.01, 0.01], seed=1)
        >>> [round(change, 1) for change in ladder["change"]]
        [-0.1, 0.1]
    """

    base: Result
    scenarios: tuple[Scenario, ...]
    notes: tuple[str, ...]
    seconds: float
    over: str | None = None
    asset: str | int | None = None

    def __len__(self) -> int:
        return len(self.scenarios)

    def __iter__(self) -> Iterator[Scenario]:
        return iter(self.scenarios)

    def __getitem__(self, key: int | str) -> Any:
        """Text is a label, or else a column."""
        if not isinstance(key, str):
            return self.scenarios[key]
        labelled = {each.label: each for each in self if isinstance(each.label, str)}
        name = checks.choice("the label or column", key, [*labelled, *COLUMNS])
        return labelled.get(name) or [each[name] for each in self]

    @property
    def change(self) -> list[float]:
        return [each.change for each in self]

    @property
    def change_std_error(self) -> list[float]:
        return [each.change_std_error for each in self]

    @property
    def reason(self) -> str | None:
        """The first for which the base or another missed its target."""
        return next(filter(None, [self.base.reason, *(each.reason for each in self)]), None)

    @property
    def converged(self) -> bool:
        return self.reason is None

    @property
    def heading(self) -> str:
        """Of the labels."""
        if self.over in (None, "time"):
            return "years later" if self.over else "scenario"
        return f"move of {self.over}" + ("" if self.asset is None else f" of {self.asset}")

    def to_dict(self) -> dict[str, Any]:
        of_a_ladder = {"over": self.over, "asset": self.asset} if self.over else {}
        rest = {"scenarios": list(map(asdict, self)), "notes": self.notes, "seconds": self.seconds}
        return {"base": self.base.to_dict(), **of_a_ladder, **rest}

    def to_pandas(self) -> Any:
        """With the labels as its index."""
        frame = checks.require("pandas", "notebook").DataFrame(map(asdict, self), columns=COLUMNS)
        return frame.set_index("label").rename_axis(self.heading)

    def _shown(self, label: Any) -> str:
        if self.over in ("spot", "vol"):
            return f"{100 * label + 0.0:+.4g}%"
        return f"{label:.4g}" if self.over == "time" else f"{label + 0.0:+.4g}" if self.over else str(label)

    def _tables(self) -> list[Table]:
        rows = [
            [
                self._shown(each.label),
                with_error(each.price, each.std_error),
                with_error(each.change, each.change_std_error),
            ]
            for each in self
        ]
        base = self.base
        rest = [["base", with_error(base.price, base.std_error)]]
        rest += [] if base.converged else [["MISSED", f"the base: {base.reason}"]]
        rest += [["MISSED", f"{self._shown(each.label)}: {each.reason}"] for each in self if not each.converged]
        rest += [["note", note] for note in self.notes]
        rest.append(["run", f"eps = {base.eps:.3g}, {base.method}, seed {base.seed}, {self.seconds:.2f} s"])
        return [Table(rows, [self.heading, "price", "change"]).shortened(), Table(rest)]
