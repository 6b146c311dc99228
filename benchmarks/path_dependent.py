"""Contracts that depend on the path: known values, and brackets beside the published ones."""

import numpy as np

import gpu_pricer as gp
from tests.contracts import market
from tests.path_cases import KNOCK_OUT, VALUES, note

from .common import header, options, row, seconds, warm_bracket

# By assets and correlation: the 95% interval and the seconds on a GTX 1080 of Becker, Cheridito and Jentzen (2019).
NOTES = {
    (2, 0.6): (98.213, 98.263, 229),
    (3, 0.1): (95.216, 95.258, 238),
    (5, 0.6): (94.837, 94.894, 280),
    (5, 0.1): (90.775, 90.828, 280),
    (10, 0.6): (91.536, 91.645, 372),
    (10, 0.1): (83.078, 83.153, 374),
    (15, 0.6): (89.521, 89.670, 455),
    (15, 0.1): (78.459, 78.571, 455),
    (30, 0.6): (86.041, 86.180, 693),
    (30, 0.1): (71.830, 72.760, 695),
}
# By assets and spot: the lower bounds of Ciocan and Misic's preprint. They may count one date fewer, worth up to 0.34.
KNOCK_OUTS = {
    (4, 100): 43.08,
    (8, 90): 45.40,
    (8, 100): 51.28,
    (8, 110): 54.52,
    (16, 90): 51.85,
    (16, 100): 54.62,
    (16, 110): 56.00,
}
BRACKET_IN_EPS = 3.5  # its usual width
WIDEST = 0.05


def values(seeds: int, most_assets: int, backend: str) -> None:
    header("Contract", "Value", "Its error", "RMSE / eps", "Converged")
    for name, (option, model, value, error) in VALUES.items():
        if len(model.spot) <= most_assets:
            runs = [gp.price(option, model, seed=seed, backend=backend) for seed in range(seeds)]
            rmse = np.sqrt(np.mean([((run.price - value) / run.eps) ** 2 for run in runs]))
            row(name, value, np.format_float_positional(error), f"{rmse:.2f}", sum(run.converged for run in runs))


def bracket(contract: tuple, width: float, backend: str) -> list[str]:
    result = warm_bracket(contract, width / BRACKET_IN_EPS, backend)
    low, high = result.bracket
    return [
        f"[{low:.3f}, {high:.3f}]" + ", missed" * (not result.converged),
        f"{high - low:.3f}",
        seconds(result.seconds),
    ]


def brackets(is_whole: bool, backend: str) -> None:
    """Each aims at a third of the published width. Unless it `is_whole`, it takes one row for each count of assets."""
    header("Contract", "95% bracket", "Width", "Seconds", "Published", "Their seconds")
    for (assets, correlation), (low, high, theirs) in NOTES.items():
        if is_whole or correlation == 0.6:
            found = bracket(note(assets, correlation, callable=True), min((high - low) / 3, WIDEST), backend)
            row(f"callable note on {assets}, correlation {correlation}", *found, f"[{low:.3f}, {high:.3f}]", theirs)
    for (assets, spot), bound in KNOCK_OUTS.items():
        if is_whole or spot == 100:
            found = bracket((KNOCK_OUT, market([spot] * assets, 0.2)), WIDEST, backend)
            row(f"knock-out max-call on {assets}, spot {spot}", *found, f"at least {bound:.2f}", "")


if __name__ == "__main__":
    chosen = options(__doc__, seeds=10, assets=500, whole=False)
    if chosen.only in "values":
        values(chosen.seeds, chosen.assets, chosen.backend)
        print()
    if chosen.only in "brackets":
        brackets(chosen.whole, chosen.backend)
