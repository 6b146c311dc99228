"""Further paths from where two policies part keep a level's mean, and take out most of its variance."""

import math
import warnings

import pytest

import gpu_pricer as gp
from gpu_pricer.backends.specs import Purpose, Stream
from gpu_pricer.methods.mesh import Mesh
from gpu_pricer.multilevel.estimator import Level
from gpu_pricer.multilevel.nested_level import NestedLevel, Nesting
from gpu_pricer.simulation.outer_control import OuterControl
from gpu_pricer.simulation.sampling import Sampler

from .drawn_contracts import FAMILIES, build, draw
from .helpers import PAPER, PAPER_PRICE, assert_near

NESTING = Nesting(parting=0.05)


def two_levels(contract, method, sizes, weight=1.0, **settings):
    """A plain one and a nested one, of the same policies and on different paths."""
    problem = gp.train(*contract, method=method, train=sizes[0], control="formula", **settings)._policy.problem
    policies = [method.fit(problem, Stream.of(1, Purpose.TRAIN), size) for size in sizes]
    plain, nested = (Sampler(problem, Stream.of(seed, Purpose.TEST), False) for seed in (1, 2))
    return Level(plain, policies, OuterControl(weight)), NestedLevel(nested, policies, OuterControl(weight), NESTING)


def assert_same_mean(plain, nested):
    """Within 4 standard errors."""
    assert abs(plain.means[0] - nested.means[0]) <= 4 * math.hypot(plain.sample_errors[0], nested.sample_errors[0])


@pytest.mark.parametrize("weight", [0.0, 1.0, 1.2])
def test_it_has_the_plain_mean_and_far_less_variance_for_its_work(weight):
    plain, nested = (level.extend(200_000) for level in two_levels(PAPER, Mesh(), (100, 1000), weight))
    assert_same_mean(plain, nested)
    assert nested.means[0] > 4 * nested.sample_errors[0]
    assert nested.variances[0] * nested.path_work < plain.variances[0] * plain.path_work / 3


@pytest.mark.integration
@pytest.mark.parametrize("family", [family for family in FAMILIES if family != "European on many"])
def test_it_has_the_plain_mean_on_drawn_contracts(family):
    with warnings.catch_warnings(action="ignore", category=gp.InputWarning):
        for seed in range(40):
            plain, nested = two_levels(build(draw(family, seed)), gp.Regression(), (60, 2000))
            if plain.extend(5000).tally.nonzero[0] >= 50:
                break
    assert_same_mean(plain.extend(40_000), nested.extend(10_000))
    assert 0 < nested.variances[0] < plain.variances[0]


def test_its_paths_depend_on_neither_the_backend_nor_the_batches(fast_backend):
    at_once, in_parts = (
        two_levels(PAPER, Mesh(), (20, 200), backend=backend, dtype="float64")[1] for backend in ("numpy", fast_backend)
    )
    assert in_parts.extend(333).extend(1000).means == pytest.approx(at_once.extend(1000).means, rel=1e-6)


def test_a_long_run_of_the_mesh_takes_it():
    result = gp.price(*PAPER, eps=0.003, method="mesh", seed=1)
    assert_near(result, PAPER_PRICE)
    sizes = [level.train for level in result.levels]
    plain = gp.price(*PAPER, method="mesh", train=sizes, paths=[20_000] * len(sizes), seed=1)
    assert result.levels[-1].variance < plain.levels[-1].variance / 4
