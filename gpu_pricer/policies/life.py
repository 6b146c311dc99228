"""How long a contract lasts under a policy."""

import math
from dataclasses import dataclass

import numpy as np

from ..common.display import Displayed, Table, with_error


@dataclass(frozen=True, repr=False)
class Life(Displayed):
    """Made by `Policy.life`. The chances are risk-neutral, and each has one entry for each of `times`.

    Attributes:
        times: The dates, in years.
        exercised: The chance of having been exercised, or called by the issuer, by that date and before maturity.
        ended: The chance of having ended by itself by that date, as by a knock-out or an autocall.
        expected_life: In years, with `expected_life_std_error`.
        paths: How many were followed. A chance p has the standard error sqrt(p (1 - p) / paths).
        by_issuer: Whether it is the issuer who exercises.

    Example:
        >>> note = gp.Note(maturity=1, dates=4, coupon="8%", barrier="70%", autocall="100%")
        >>> life = gp.train(note, gp.BlackScholes(spot=100, rate=0.02, vol=0.2), train=2000, seed=1).life(seed=2)
        >>> round(life.ended[1], 1)
        0.5
    """

    times: tuple[float, ...]
    exercised: tuple[float, ...]
    ended: tuple[float, ...]
    expected_life: float
    expected_life_std_error: float
    paths: int
    by_issuer: bool

    @staticmethod
    def of(times: np.ndarray, dates: np.ndarray, has_ended: np.ndarray, *, by_issuer: bool) -> "Life":
        """From the date at which each path stopped, and whether it ended by itself."""
        exercised, ended = (
            tuple((np.cumsum(np.bincount(dates[which], minlength=len(times))) / len(dates)).tolist())
            for which in (~has_ended & (dates < len(times) - 1), has_ended)
        )
        mean, error = float(times[dates].mean()), float(times[dates].std() / math.sqrt(len(dates)))
        return Life(tuple(times.tolist()), exercised, ended, mean, error, len(dates), by_issuer)

    @property
    def chances(self) -> dict[str, tuple[float, ...]]:
        """Those that are not all 0, by their labels."""
        named = {"called" if self.by_issuer else "exercised": self.exercised, "knocked out or autocalled": self.ended}
        return {label: values for label, values in named.items() if any(values)}

    def _tables(self) -> list[Table]:
        def cell(chance: float) -> str:
            return with_error(100 * chance, 100 * math.sqrt(chance * (1 - chance) / self.paths))

        rows = [
            [f"{time:.4g}", *map(cell, chances)]
            for time, *chances in zip(self.times, *self.chances.values(), strict=True)
        ]
        summary = Table([["expected life", f"{with_error(self.expected_life, self.expected_life_std_error)} years"]])
        return [summary, Table(rows[1:], ["by t", *(f"{label} (%)" for label in self.chances)]).shortened()]
