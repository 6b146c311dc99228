"""What is seen of a path on a date: the slots that hold it, and their records. Amounts are in that date's money."""

from dataclasses import dataclass
from typing import Any

from ..backends import specs
from ..backends.specs import Banks
from ..compiler.routines import slot

# What exercise gives to whoever exercises, where that is EXERCISABLE, and 0 elsewhere. It is not where the contract
# forbids it, or where holding is known to be worth as much.
PAYOFF, EXERCISABLE = slot("payoff", is_precise=True), slot("exercisable")
SIZE = slot("size")  # the scale of values at the state
FEATURES = tuple(slot(f"feature {number}") for number in range(specs.FEATURES))
BASELINE, MARTINGALE = slot("baseline", is_precise=True), slot("martingale", is_precise=True)  # the control's
COLLECTED = slot("collected", is_precise=True)  # the contract's payments so far

OBSERVED = (*FEATURES, SIZE, EXERCISABLE, PAYOFF, BASELINE, MARTINGALE, COLLECTED)  # and then the state's slots


def _row(is_precise: bool, rows: int | slice) -> Any:
    return property(lambda observed: observed.banks[is_precise][..., rows, :])


@dataclass(frozen=True)
class Observation:
    """Views of the records of OBSERVED, on one date or with the dates on a first axis. A truth value is 0 or 1."""

    banks: Banks

    features = _row(False, slice(specs.FEATURES))
    size = _row(False, specs.FEATURES)
    exercisable = _row(False, specs.FEATURES + 1)
    state = _row(False, slice(specs.FEATURES + 2, None))
    payoff = _row(True, 0)
    baseline = _row(True, 1)
    martingale = _row(True, 2)
    collected = _row(True, 3)

    def __len__(self) -> int:
        return self.banks.precise.shape[-1]

    def at(self, record: int) -> "Observation":
        return Observation(Banks(self.banks.working[record], self.banks.precise[record]))
