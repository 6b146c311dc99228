"""Contracts that depend on the path: known values, and brackets beside the published ones."""

import numpy as np

import gpu_pricer as gp
from tests.contracts import market
from tests.path_cases import KNOCK_OUT, VALUES, note

from .common import header, options, quantlib_seconds, row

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


def bracket(contract: tuple, width: float | None, backend: str) -> list[str]:
    result = gp.price(*contract, eps=width and width / BRACKET_IN_EPS, upper_bound=True, seed=1, backend=backend)
    low, high = result.bracket
    return [
        f"[{low:.3f}, {high:.3f}]" + ("" if result.converged else ", missed"),
        f"{high - low:.3f}",
        f"{result.seconds:.0f}",
    ]


if __name__ == "__main__":
    chosen = options(__doc__ + " --narrow aims at a third of their width.", seeds=10, narrow=False)
    quantlib_seconds()
    header("Contract", "Value", "Its error", "RMSE / eps", "Converged", "Seconds")
    for name, (option, model, value, error) in VALUES.items():
        if chosen.only in f"value of {name}":
            runs = [gp.price(option, model, seed=seed, backend=chosen.backend) for seed in range(chosen.seeds)]
            rmse = np.sqrt(np.mean([((run.price - value) / run.eps) ** 2 for run in runs]))
            seconds, converged = np.median([run.seconds for run in runs]), sum(run.converged for run in runs)
            row(name, value, error, f"{rmse:.2f}", f"{converged} of {len(runs)}", f"{seconds:.1f}")
    print()
    header("Contract", "95% bracket", "Width", "Seconds", "Published", "Their seconds")
    for (assets, correlation), (low, high, seconds) in NOTES.items():
        if chosen.only in f"bracket of {(name := f'callable note on {assets}, correlation {correlation}')}":
            width = min((high - low) / 3, 0.05) if chosen.narrow else None
            row(
                name,
                *bracket(note(assets, correlation, callable=True), width, chosen.backend),
                f"[{low:.3f}, {high:.3f}]",
                seconds,
            )
    for (assets, spot), bound in KNOCK_OUTS.items():
        if chosen.only in f"bracket of {(name := f'knock-out max-call on {assets}, spot {spot}')}":
            found = bracket((KNOCK_OUT, market([spot] * assets, 0.2)), 0.05 if chosen.narrow else None, chosen.backend)
            row(name, *found, f"at least {bound:.2f}", "")
