"""Vega, rho and the slope in the correlation. The best exercise region moves too, so each moved model gets a policy.

Under a fixed policy these derivatives would err at first order in the error of its region. Policies that are trained
on common random numbers, and followed on common ones, leave only the difference of two small biases.
"""

from collections.abc import Sequence

import numpy as np

from ..backends.specs import Array, Paths
from ..methods.base import ExercisePolicy
from ..models.base import Model
from ..models.dynamics import OtherNormals
from ..problems.problem import Problem
from ..simulation.learning import with_control_like
from ..simulation.sampling import driven_by
from .sensitivity import Estimator, Sensitivity
from .shifts import BUMP, Shift
from .valuation import Valuation, value_on

NOISE_OF_A_BIAS = 0.2  # the share of a policy's bias that differs between two moved models
THIRD_DERIVATIVE = 2  # in a bump's own units, it is at least taken to be this many times the first


def has_only_paths(problem: Problem) -> bool:
    """Whether nobody has a choice, and there is no control, so that nothing is trained or derived for a model."""
    return not problem.has_a_choice and problem.control.is_absent


class Retrained(Sensitivity):
    """One row for each shift, all of which are of that `bump`."""

    number = 1

    def __init__(self, valuation: Valuation, shifts: Sequence[Shift], bump: float = BUMP) -> None:
        problem = valuation.policies[0].problem
        widths = np.array([shift.width for shift in shifts])
        self._shifts = shifts
        self.passes = 1 + 2 * len(shifts)
        self.scales = 2 * bump / widths
        self.bias_slopes = NOISE_OF_A_BIAS / widths
        self.leverages = 1 / widths
        self.hides_jumps = valuation.may_jump
        self.resolution = THIRD_DERIVATIVE * bump**2 / 6
        models = [model for shift in shifts for model in shift[:2]]
        self._normals = [_other_normals(problem, model) for model in models]
        self._moved = [
            with_control_like(problem.varied(model=model), problem.control, valuation.seed)
            for model, normals in zip(models, self._normals, strict=True)
            if normals is None
        ]
        super().__init__(valuation)

    def trained(self, policies: Sequence[ExercisePolicy]) -> list[list[ExercisePolicy]]:
        if not self._moved:
            return super().trained(policies)
        return [
            [policy, *others] for policy, others in zip(policies, self.retrained(policies, self._moved), strict=True)
        ]

    def estimator(self, policy: ExercisePolicy, *others: ExercisePolicy) -> Estimator:
        weight = self.valuation.control_weight
        backend = self.problem.backend
        retrained = iter(others)
        policies = [policy if normals else next(retrained) for normals in self._normals]
        slopes, biases = np.zeros((2, len(self._shifts), self.passes))
        for row, shift in enumerate(self._shifts):
            slopes[row, [2 * row + 1, 2 * row + 2]] = np.array([-1, 1]) / shift.width
            biases[row, [0, 2 * row + 1, 2 * row + 2]] = np.array([-2, 1, 1]) * shift.doubt / shift.width
        slopes, biases = (backend.asarray(each * self.problem.unit, np.float64) for each in (slopes, biases))

        def estimate(paths: Paths) -> tuple[Array, Array]:
            paths = self.sampler.stored(paths) if any(self._normals) else paths
            rows = [value_on(policy, paths, weight)]
            for each, normals in zip(policies, self._normals, strict=True):
                rows.append(value_on(each, driven_by(paths, normals(paths.noise.shocks)) if normals else paths, weight))
            values = backend.xp.stack(rows)
            return slopes @ values, biases @ values

        return estimate


def _other_normals(problem: Problem, model: Model) -> OtherNormals | None:
    """Where the problem's own route serves the moved model, which spares making another."""
    if not has_only_paths(problem) or problem.program.watch or model.rate != problem.model.rate:
        return None
    return problem.dynamics.normals_under(model)
