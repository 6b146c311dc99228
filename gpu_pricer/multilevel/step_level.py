"""Time steps as levels (Giles, 2008): what halving the steps adds to a policy's value, on one Brownian motion."""

import math

from ..backends.specs import Array, Paths
from ..methods.base import ExercisePolicy
from ..simulation.average import Average
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler, driven_by
from ..simulation.stopping import path_bytes, path_work

# Stored normals are read once and need not stay near the processor, so only this share of them counts towards the size
# of a batch. Otherwise a path of many steps would make batches so small that Python took most of their time.
STREAMED_SHARE = 1 / 8


class StepLevel(Average):
    """`coarse` is the policy on the coarser steps. The sampler's problem has twice as many."""

    def __init__(self, sampler: Sampler, coarse: ExercisePolicy, control: OuterControl) -> None:
        fine = coarse.on(sampler.problem)
        self.policies = [fine]
        self._weight = 1.0

        def quantity(paths: Paths) -> Array:
            paths = sampler.stored(paths)
            merged = sampler.problem.on_longer_steps(paths.noise.shocks)
            (on_fine,), _ = control.follow([fine], paths)
            (on_coarse,), _ = control.follow([coarse], driven_by(paths, merged))
            return (on_fine - on_coarse) * self._weight

        size = path_bytes([fine]) + 16 * sampler.dimensions * STREAMED_SHARE
        super().__init__(sampler, quantity, 2 * fine.effort.path_cost, path_work([fine, coarse]), size)

    @property
    def bias_left(self) -> float:
        """On the finer steps. At weak order 1 it is as large as this level's mean."""
        return math.sqrt(max(self.means[0] ** 2 - self.sample_errors[0] ** 2, 0)) / self._weight

    @property
    def is_extrapolated(self) -> bool:
        return self._weight > 1

    def extrapolate(self) -> None:
        """Count this level twice, which stands for all the further halvings if each adds half as much (Richardson)."""
        self._weight = 2.0
        self.tally = self.tally.scaled(2.0)
