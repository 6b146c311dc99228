"""Time steps as levels (Giles, 2008): what halving the steps adds to a policy's value, on one Brownian motion."""

import math

import numpy as np

from ..backends.specs import Array, Paths
from ..methods.base import ExercisePolicy
from ..simulation.average import Average
from ..simulation.outer_control import OuterControl
from ..simulation.sampling import Sampler


class StepLevel(Average):
    """`coarse` is the policy on the coarser steps. The sampler's problem has twice as many."""

    def __init__(self, sampler: Sampler, coarse: ExercisePolicy, control: OuterControl) -> None:
        fine, backend = coarse.on(sampler.problem), sampler.problem.backend
        xp, steps, factors = backend.xp, fine.problem.steps, fine.problem.dynamics.factors
        self.policies, self._weight = [fine], 1.0

        def quantity(paths: Paths) -> Array:
            shocks = paths.noise.shocks
            if not shocks.size:
                shocks = backend.philox_shocks([sampler.stream], int(paths.bases[0]), paths.repeat, steps, factors)
            values = []
            for policy, normals in ((fine, shocks), (coarse, (shocks[::2] + shocks[1::2]) * math.sqrt(0.5))):
                stored = paths._replace(bases=xp.zeros_like(paths.bases), noise=paths.noise._replace(shocks=normals))
                values += control.follow([policy], stored)[0]
            return (values[0] - values[1]) * self._weight

        size = control.path_bytes([fine]) + 16 * steps * factors
        super().__init__(sampler, quantity, 2 * fine.effort.path_cost, control.path_work([fine, coarse]), size)

    def extrapolate(self) -> None:
        """Count this level twice, which stands for all the further halvings if each adds half as much (Richardson)."""
        self._weight = 2.0
        self._sums = self._sums * np.array([2.0] * self.sampler.groups + [4.0, 1.0])
