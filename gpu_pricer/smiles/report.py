"""How well a model gives its quotes back."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from ..common import checks
from ..common.display import Displayed, Keyed, Table
from ..common.labels import Names
from ..times import shown
from .quotes import Expiry, LeftOut, Quotes

BASIS_POINT = 1e-4
CURVE_POINTS = 81
CURVE_MARGIN = 0.3  # past the quotes, in deviations

Pricer = Callable[[list[Expiry]], list[np.ndarray]]  # a model's implied vols at their strikes


class FittedSmile(NamedTuple):
    """Of one asset and expiry, for pictures."""

    asset: str | int
    expiry: str
    forward: float
    strikes: np.ndarray
    vols: np.ndarray


@dataclass(frozen=True, repr=False)
class SmileFit(Displayed, Keyed):
    """Quotes against the vols that a model gives them. Errors are in basis points of vol.

    Attributes:
        model: "local-vol" or "heston".
        mean_error: The mean size of the errors.
        largest_error: The largest.
        squared_error: The sum of their squares, in vol points.
        quotes: For each: `asset`, `expiry`, `years`, `forward`, `discount`, `strike`, `quoted`, `fitted` and `error`.
        left_out: For each quote that has no part in these: `asset`, `expiry`, `strike` and `reason`.
        parameters: Heston's.
        notes: What else to know.

    Example:
        >>> surface = gp.Surface([0.5, 1], [90, 100, 110], [[0.24, 0.2, 0.18], [0.23, 0.2, 0.185]])
        >>> gp.LocalVol(spot=100, rate=0.03, vol=surface).repricing().largest_error < 1
        True
    """

    model: str
    mean_error: float
    largest_error: float
    squared_error: float
    quotes: list[dict[str, Any]]
    left_out: list[dict[str, Any]]
    parameters: dict[str, Any]
    notes: tuple[str, ...]
    smiles: tuple[FittedSmile, ...] = field(default=(), compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The JSON form."""
        return {name: value for name, value in asdict(replace(self, smiles=())).items() if name != "smiles"}

    def to_pandas(self) -> Any:
        """The quotes as a DataFrame."""
        return checks.require("pandas", "notebook").DataFrame(self.quotes)

    def _tables(self) -> list[Table]:
        summary = [["model", self.model], ["quotes", f"{len(self.quotes):,}"]]
        summary += [["errors", f"mean {self.mean_error:.1f}, largest {self.largest_error:.1f} basis points of vol"]]
        for name, value in self.parameters.items():
            summary.append([name, ", ".join(f"{each:.4g}" for each in checks.listed(value))])
        for reason, count in Counter(each["reason"] for each in self.left_out).items():
            summary.append(["left out", f"{count:,}: {reason}"])
        rows = []
        for (asset, expiry), group in groupby(self.quotes, lambda quote: (quote["asset"], quote["expiry"])):
            quotes = list(group)
            worst = max(quotes, key=lambda quote: abs(quote["error"]))
            mean = np.mean([abs(quote["error"]) for quote in quotes])
            errors = f"{mean:.1f}", f"{round(worst['error'], 1) + 0:.1f}", f"{worst['strike']:g}"
            rows.append([str(asset), expiry, f"{worst['forward']:.6g}", str(len(quotes)), *errors])
        header = ["asset", "expiry", "forward", "quotes", "mean error", "largest", "at strike"]
        return [Table([*summary, *(["note", note] for note in self.notes)]), Table(rows, header)]


def smile_fit(
    model: str,
    quotes: Mapping[int, Quotes],
    pricers: Mapping[int, Pricer],
    names: Names | None,
    parameters: dict[str, Any] | None = None,
    notes: tuple[str, ...] = (),
) -> SmileFit:
    rows = []
    left_out = []
    smiles = []
    for asset, own in quotes.items():
        label = names[asset] if names else asset
        missing = list(own.left_out)
        expiries = [_with_a_curve(expiry) for expiry in own.expiries]
        for expiry, whole, vols in zip(own.expiries, expiries, pricers[asset](expiries), strict=True):
            has_a_price = expiry.smile().has_a_price
            far = expiry.strikes[~has_a_price].tolist()
            missing += [LeftOut(expiry.time, strike, "it is too far from the money to have a price") for strike in far]
            fitted = np.nan_to_num(vols[: len(expiry.strikes)])  # a quote that the model gives no price has the vol 0
            rows += [{"asset": label} | row for row in _rows(expiry.only(has_a_price), fitted[has_a_price])]
            curve = whole.strikes[-CURVE_POINTS:], vols[-CURVE_POINTS:]
            smiles.append(FittedSmile(label, shown(expiry.time), expiry.forward.price, *curve))
        left_out += [{"asset": label, **each._asdict(), "expiry": shown(each.expiry)} for each in missing]
    errors = np.abs([row["error"] for row in rows] or [0.0])
    sizes = float(errors.mean()), float(errors.max()), float(errors @ errors) / 100**2
    return SmileFit(model, *sizes, rows, left_out, parameters or {}, notes, tuple(smiles))


def _with_a_curve(expiry: Expiry) -> Expiry:
    """With further strikes after the quoted ones, which are even across those that have a price."""
    smile = expiry.smile()
    priced = expiry.strikes[smile.has_a_price] if smile.has_a_price.any() else [expiry.forward.price]
    margin = np.exp(CURVE_MARGIN * smile.deviation)
    strikes = np.append(expiry.strikes, np.geomspace(priced[0] / margin, priced[-1] * margin, CURVE_POINTS))
    return replace(expiry, strikes=strikes, vols=np.interp(strikes, expiry.strikes, expiry.vols), doubts=0 * strikes)


def _rows(expiry: Expiry, fitted: np.ndarray) -> list[dict[str, Any]]:
    shared = {"expiry": shown(expiry.time), "years": expiry.years}
    shared |= {"forward": expiry.forward.price, "discount": expiry.forward.discount}
    columns = zip(expiry.strikes.tolist(), expiry.vols.tolist(), fitted.tolist(), strict=True)
    return [
        shared | {"strike": strike, "quoted": quoted, "fitted": vol, "error": (vol - quoted) / BASIS_POINT}
        for strike, quoted, vol in columns
    ]
