"""The schedule's decisions, on evidence that is made up and takes no paths."""

import math

import numpy as np
import pytest

from gpu_pricer.adaptive.next_step import LEAST_GROWTH, MOST_GROWTH, Evidence, Step, next_step
from gpu_pricer.adaptive.shares import MOST_FOR_BIAS, SHARE, Shares
from gpu_pricer.effort.budget import Budget
from gpu_pricer.effort.work import SECOND

NO_CONTROL_LEFT = math.inf


def evidence(bias, error=0.1, train=1000, inner_noise=0.0, train_work=1.0, gap_work=1.0):
    """In units of the bias that is allowed."""
    return Evidence(train, bias, error, inner_noise, train_work, gap_work)


@pytest.mark.parametrize(
    ("history", "learning_work", "expected"),
    [
        ([evidence(0.7, 0.7)], 1, Step.ACCEPT),
        ([evidence(0.1, 2)], 0, Step.MORE_OUTER_PATHS),
        ([evidence(0.9, 0.6, train_work=100)], 1000, Step.MORE_OUTER_PATHS),
        ([evidence(0.9, 0.6, gap_work=100)], 1000, Step.MORE_TRAINING),
        ([evidence(2, inner_noise=3)], 1000, Step.MORE_INNER_PATHS),
        ([evidence(2)], 1000, Step.MORE_TRAINING),
        ([evidence(2)], 1, Step.LEARN),
        ([evidence(4), evidence(2, train=4000)], 20, Step.MORE_TRAINING),
        ([evidence(2.5), evidence(2, train=4000)], 20, Step.LEARN),
        ([evidence(2.5, 2), evidence(2, train=4000)], 20, Step.MORE_TRAINING),
        ([evidence(2), evidence(1.9, train=4000)], 1000, Step.LEARN),
        ([evidence(2), evidence(1.9, train=4000)], NO_CONTROL_LEFT, Step.MORE_TRAINING),
        ([evidence(2), evidence(1.9, train=40_000)], NO_CONTROL_LEFT, Step.GIVE_UP),
    ],
)
def test_it_takes_the_cheapest_step_that_can_help(history, learning_work, expected):
    assert next_step(history, 1.0, learning_work)[0] is expected


@pytest.mark.parametrize("seed", range(20))
def test_a_bias_that_falls_as_the_root_of_the_paths_is_reached_without_waste(seed):
    """All the training adds up to under eight times the least that would do."""
    bias, error = np.exp(np.random.default_rng(seed).uniform([0.5, -2], [4, 1]))
    history, train, total = [], 1.0, 0.0
    for _ in range(30):
        history.append(evidence(bias / math.sqrt(train), error, train, train_work=train, gap_work=error**-2))
        step, growth = next_step(history, 1.0, NO_CONTROL_LEFT)
        if step is Step.ACCEPT:
            break
        assert step in (Step.MORE_TRAINING, Step.MORE_OUTER_PATHS) and LEAST_GROWTH <= growth <= MOST_GROWTH
        if step is Step.MORE_TRAINING:
            train *= growth
            total += train
        else:
            error /= math.sqrt(growth)
    assert step is Step.ACCEPT and total < 8 * bias**2


@pytest.mark.parametrize("seconds", [0, 1.5, 3, 1000])
def test_bias_and_error_always_add_up_to_within_eps(seconds):
    budget = Budget()
    budget.spend(0, seconds * SECOND)
    shares = Shares(eps=2.0, sampling_work=SECOND, budget=budget, reserved=0.2)
    assert 2 * SHARE <= shares.bias <= 2 * MOST_FOR_BIAS and (shares.bias > 2 * SHARE) == (seconds > 1)
    for bias in np.linspace(0, shares.bias, 7):
        assert math.hypot(bias, shares.error(bias)) <= 2
