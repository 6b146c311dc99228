"""What a sample's mean may lack because a rare kind of path is not in it. The sample's own spread cannot show that."""

import numpy as np

from ..backends.specs import Array

# A kind that n paths missed has a chance under 3 / n, at 95% confidence. That is 1.96 standard errors.
MISSED_PATHS = 3 / 1.96


def unseen_error(paths: int, squares: Array, largest: Array, stake: Array) -> Array:
    """A standard error, from the sum of the paths' squared deviations, and from the largest deviation.

    The spread rests on as many paths as it would take, each as far out as the largest, to make up those squares. By
    Laplace's rule of succession, a missed path is like one of those, or with the weight of one more it is of a new kind
    and strays by the `stake`. So the stake counts in full where all paths agreed, and fades where many differ.
    """
    seen = squares * (largest > 0) / np.where(largest > 0, largest, 1) ** 2
    return MISSED_PATHS * np.sqrt((seen * largest**2 + stake**2) / (seen + 1)) / paths
