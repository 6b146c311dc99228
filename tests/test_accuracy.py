"""The adaptive schedule's promise, and the bracket's."""

import numpy as np
import pytest
from scipy import stats

import gpu_pricer as gp
from gpu_pricer.backends.specs import Purpose, Stream
from gpu_pricer.multilevel.estimator import Level
from gpu_pricer.simulation.outer_control import OuterControl
from gpu_pricer.simulation.sampling import Sampler

from .contracts import CONTRACTS, UNLIKE_ASSETS, market, truth
from .helpers import METHODS, PAPER, PAPER_PRICE

QUICK = [
    "max-call, independent",
    "call, uneven dates",
    "min-put, correlation -0.4",
    "spread-call, correlation 0.4",
]
TWO_ASSETS, TWO_ASSET_PRICE = gp.example("max-call-2"), 13.9018


@pytest.mark.parametrize(
    ("name", "seeds"),
    [pytest.param(name, 12, marks=pytest.mark.integration) for name in QUICK]
    + [pytest.param(name, 30, marks=pytest.mark.slow) for name in CONTRACTS],
)
def test_rmse_is_within_eps_and_brackets_cover_the_truth(name, seeds):
    option, model, eps = CONTRACTS[name]
    results = [gp.price(option, model, eps=eps, upper_bound=True, seed=seed) for seed in range(seeds)]
    rmse = np.sqrt(np.mean([(result.price - truth(name)) ** 2 for result in results]))
    assert rmse < eps * (1 + 2 / (2 * seeds) ** 0.5)  # two standard errors of an RMSE
    assert all(result.converged and result.bracket[1] - result.bracket[0] <= 5 * eps for result in results)
    misses = sum(not result.bracket[0] <= truth(name) <= result.bracket[1] for result in results)
    assert misses <= stats.binom.ppf(0.995, seeds, 0.05)


@pytest.mark.parametrize("estimator", ["standard", "multilevel"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_and_estimator_can_be_adaptive(method, estimator):
    result = gp.price(*PAPER, eps=0.03, method=method, estimator=estimator, seed=1)
    assert result.converged and (result.method, result.estimator) == (method, estimator)
    assert (len(result.levels) > 1) == (estimator == "multilevel")
    assert np.hypot(result.std_error, result.bias_estimate) <= 0.03
    assert abs(result.price - PAPER_PRICE) < 3 * 0.03


def test_levels_and_sobol_points_are_chosen_where_they_pay():
    assert len(gp.price(*PAPER, eps=0.004, method="mesh", sampling="pseudo", seed=1).levels) > 1
    assert [level.sampling for level in gp.price(*PAPER, eps=0.004, seed=1).levels] == ["sobol"]


def test_a_fitted_coefficient_cuts_the_variance_further():
    fitted, plain = gp.price(*TWO_ASSETS, eps=0.01, seed=1), gp.price(*TWO_ASSETS, train=20_000, paths=50_000, seed=1)
    assert fitted.control_weight > plain.control_weight == 1
    assert fitted.levels[0].variance < 0.7 * plain.levels[0].variance


@pytest.mark.integration
def test_terms_for_each_asset_improve_the_policy_of_unlike_assets():
    methods = gp.Regression(), gp.Regression(per_asset=True)
    policies = [gp.train(*UNLIKE_ASSETS, method=method, seed=1)._policy for method in methods]
    gain = Level(Sampler(policies[0].problem, Stream.of(2, Purpose.TEST), False), policies, OuterControl()).extend(
        500_000
    )
    assert gain.means[0] > 4 * gain.sample_errors[0]  # on common paths


@pytest.mark.slow
def test_unlike_assets_reach_a_fine_eps():
    assert gp.price(*UNLIKE_ASSETS, eps=0.012, method="regression", seed=1).converged


def test_a_time_step_bias_that_was_never_measured_is_not_reported_as_zero():
    result = gp.price(*gp.example("heston"), eps=0.01, max_cost=2e4, seed=1)
    assert not result.converged and result.bias_estimate is None
    assert any("time steps" in note for note in result.notes)


def test_the_default_eps_is_a_thousandth_of_the_price():
    assert gp.price(*PAPER, seed=1).eps == pytest.approx(PAPER_PRICE / 1000, rel=0.01)


def test_a_basis_that_stops_improving_is_not_taken_for_converged():
    result = gp.price(
        *TWO_ASSETS, eps=0.05, method=gp.Regression(degree=0, inner_control=False), seed=1, upper_bound=True
    )
    assert not result.converged and "richer basis" in result.reason
    assert result.price < TWO_ASSET_PRICE - 0.2 < TWO_ASSET_PRICE < result.bracket[1]
    assert result.bias_estimate > 0.5 * (TWO_ASSET_PRICE - result.price)


@pytest.mark.parametrize("method", ["mesh", "local", gp.Regression(degree=1)], ids=str)
def test_the_bracket_holds_for_a_poor_policy(method):
    result = gp.price(*TWO_ASSETS, method=method, train=6, paths=200_000, upper_bound=True, seed=1)
    assert result.bracket[0] < result.price < TWO_ASSET_PRICE - 4 * result.std_error
    assert result.price < result.upper_bound < result.bracket[1] > TWO_ASSET_PRICE


def test_policies_that_never_differed_do_not_claim_a_variance_of_zero():
    level = gp.price(*PAPER, train=[20_000, 20_001], paths=[5000, 50], seed=1).levels[1]
    assert level.variance == 0 and level.std_error > 0.01


@pytest.mark.parametrize("max_cost", [3e4, 1e6, 3e7])
def test_a_cost_limit_is_kept_and_reported(max_cost):
    result = gp.price(*TWO_ASSETS, eps=1e-4, max_cost=max_cost, seed=1)
    assert not result.converged and "max_cost" in result.reason
    assert max_cost / 4 < result.cost <= max_cost
    assert result.price < TWO_ASSET_PRICE + 4 * result.std_error


@pytest.mark.slow
def test_a_target_out_of_reach_ends_soon_with_the_best_result():
    result = gp.price(*PAPER, eps=1e-9, seed=1)
    assert not result.converged and "default limit" in result.reason
    assert abs(result.price - PAPER_PRICE) < 0.003


def test_the_bias_of_time_steps_counts():
    model = gp.Diffusion(spot=100, rate=0.05, drift=lambda t, x: 0.05 * x, diffusion=lambda t, x: 0.4 * x, steps=1)
    option = gp.Bermudan(gp.Put(100), 2, 2)
    exact = gp.price(option, market(100, 0.4), eps=0.002, seed=1).price
    coarse = gp.price(option, model, train=20_000, paths=2**16, sampling="sobol", seed=1)
    assert coarse.price - exact > 0.5 and "time steps" in coarse.notes[0]
    result = gp.price(option, model, eps=0.05, seed=1)
    assert result.converged and result.time_steps > 16 and abs(result.price - exact) < 3 * 0.05
