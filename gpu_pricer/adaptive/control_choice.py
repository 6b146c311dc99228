"""The formula, the learned control or both: whichever a pilot shows to be cheapest."""

from ..bounds.dual import gap_paths
from ..methods.fused import is_known_to_the_kernels
from ..simulation.learning import Learner
from .first_look import FirstLook, first_look
from .training import Trainer

# Learning is tried if the run without it would take this many times as long as the least run with it.
# The forecast under an exact formula runs high: its weight is yet to be fitted, and its fused pass uses every core.
WITH_NO_FORMULA, WITH_A_FORMULA, WITH_AN_EXACT_FORMULA, FOR_LARGER_NETWORKS = 1.0, 3.0, 10.0, 5.0
# Where nobody has a choice, a control can save only testing paths. Sobol points need fewer than their pilot says, and
# leave less for a control to remove.
WITH_NO_CHOICE = 3.0
MOST_SPREAD = 0.9  # a control that leaves more of the spread than this can win a noisy forecast only by chance
LEAST_PATHS = 16_000  # what the pilots, the training and the testing of any run add up to


def cheapest(
    first: FirstLook, learner: Learner, trainer: Trainer, eps: float | None, sampling: str, insist: bool
) -> FirstLook:
    """`first` is under the formula's control. With `insist`, a learned one is taken whatever it costs.

    A default `eps` of None is set anew from the better pilot.
    """
    problem, best = first.policy.problem, first
    if problem.is_certain and not insist:
        return first
    factor = WITH_NO_FORMULA if problem.control.is_absent else WITH_A_FORMULA
    if problem.control.is_floor and is_known_to_the_kernels(problem):
        factor = WITH_AN_EXACT_FORMULA
    if not problem.has_a_choice:
        factor = max(factor, WITH_NO_CHOICE)
    least_paths = LEAST_PATHS + gap_paths(first.policy, 0, 0, None) * problem.has_a_choice
    while insist or learner.fits_within(best.work / factor, least_paths):
        if (control := learner.next(insist)) is None:
            break
        learned = Trainer(problem.with_control(control), trainer.gaps)
        look = first_look(learned, first.policy.method, eps, sampling, bool(first.pilot.control.weight))
        is_calmer = look.pilot.spread < MOST_SPREAD * best.pilot.spread
        if not insist and not (is_calmer and look.work * (look.eps / best.eps) ** 2 < best.work):
            break
        best, factor, insist = look, FOR_LARGER_NETWORKS, False
    return best
