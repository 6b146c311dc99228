import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer import theory
from gpu_pricer.experiments.diagnostics import power_law

from .helpers import PAPER


@pytest.mark.parametrize(
    ("rates", "standard", "multilevel"),
    [
        ((1, 1, 1, 1), 3, (2.5, 0)),
        ((1 / 6, 1, 1, 1), 12, (12, 0)),
        ((1, 1, 0.2, 0.1), 2.1, (2, 0)),
        ((1, 1, 2, 0.1), 3, (3, 0)),
        ((1, 1, 1, 0.5), 2.5, (2, 2)),
        ((1, 1, 1.2, 0.5), 2.5, (2.2, 0)),
        ((1, 3, 1, 2), 3, (2.25, 0)),
    ],
)
def test_every_case_of_the_theorems(rates, standard, multilevel):
    assert theory.standard_complexity(*rates) == pytest.approx((standard, 0))
    assert theory.multilevel_complexity(*rates) == pytest.approx(multilevel)
    assert theory.gain(*rates) == pytest.approx(standard - multilevel[0])


@pytest.mark.parametrize("seed", range(20))
def test_the_schedules_cost_what_the_theorems_say(seed):
    mu, alpha, kappa_1, kappa_2 = np.random.default_rng(seed).uniform([0.5, 0.5, 0.1, 0.1], [1, 2, 1.5, 1.5])
    accuracies = np.geomspace(1e-20, 1e-30, 30)
    for complexity, schedule in (
        (theory.standard_complexity, lambda eps: theory.standard_schedule(eps, mu, alpha)),
        (theory.multilevel_complexity, lambda eps: theory.multilevel_schedule(eps, mu, alpha, kappa_2, k0=5)),
    ):
        costs = [
            sum(k ** (1 + kappa_1) + n * k**kappa_2 for k, n in zip(*schedule(eps), strict=True)) for eps in accuracies
        ]
        assert -power_law(accuracies, costs).exponent == pytest.approx(
            complexity(mu, alpha, kappa_1, kappa_2).exponent, abs=0.04
        )


def test_the_papers_schedules():
    for levels in range(1, 8):
        assert theory.MESH.schedule(1.6 / 2**levels, "multilevel").train == tuple(
            5 * 2**level for level in range(levels + 1)
        )
    assert theory.MESH.schedule(0.8, "multilevel").paths == (54, 32)
    assert theory.MESH.schedule(0.1, "standard") == ((24,), (576,))
    assert theory.MESH.schedule(2, "multilevel") == ((5,), (8,))
    assert theory.LOCAL.schedule(0.6, "standard") == ((64,), (4,))
    assert theory.LOCAL.schedule(1, "multilevel").train == (100, 200, 400, 800)


def test_fitted_rates_of_the_mesh_are_near_the_theorems():
    train = [20, 80, 320, 1280]
    runs = [
        gp.price(*PAPER, method="mesh", train=train, paths=[100, 60_000, 60_000, 60_000], seed=seed)
        for seed in range(8)
    ]
    rates = gp.fit_rates(*runs)
    assert rates.cost.exponent == pytest.approx(1)
    assert -0.75 < rates.variance.exponent < -0.25 and -1.5 < rates.bias.exponent < -0.3
    with pytest.raises(gp.InputError, match="three or more levels"):
        gp.fit_rates(gp.price(*PAPER, train=10, paths=10))


def test_a_smooth_boundary_has_a_margin_exponent_of_one():
    law = gp.margin_exponent(gp.train(*PAPER, train=20_000, seed=1), seed=2)
    assert law.error < 0.05 and abs(law.exponent - 1) < 4 * law.error
