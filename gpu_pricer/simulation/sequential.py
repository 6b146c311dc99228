"""The one loop that samples until an error fits."""

from collections.abc import Callable, Sequence

import numpy as np

from .average import Average

FIRST_PATHS, FEWEST_PATHS = 2048, 32
MOST_GROWTH = 8  # of a sample, on one estimate of its variance
MARGIN = 1.1  # on the paths that seem needed, which mostly spares a further round


def sample(
    averages: Sequence[Average], needed: Callable[[], np.ndarray | float], label: str, reserve: float = 1.0
) -> bool:
    """Extend the averages until each has as many paths as, by the evidence so far, are `needed`.

    A round may take the fraction 1 / `reserve` of what is left of the budget. False if that was too little.
    """
    budget = averages[0].sampler.problem.budget
    costs = np.array([average.path_cost for average in averages])
    works = np.array([average.path_work for average in averages])
    have = np.array([average.paths for average in averages])
    wanted = np.where(have, have, FIRST_PATHS)
    while True:
        counts = np.array([average.rounded(paths) for average, paths in zip(averages, wanted, strict=True)])
        room = budget.room((counts - have) @ costs, (counts - have) @ works) / reserve
        if room < 1:
            grains = [average.sampler.groups * average.sampler.align for average in averages]
            counts = np.maximum((have + (counts - have) * room) // grains * grains, FEWEST_PATHS).astype(int)
        budget.progress.stage(label, (counts - have) @ works)
        have = np.array([average.extend(int(paths)).paths for average, paths in zip(averages, counts, strict=True)])
        paths = needed()
        if np.all(paths <= have):
            return True
        if room < 1:
            return False
        wanted = np.clip(MARGIN * paths, have, MOST_GROWTH * have)
