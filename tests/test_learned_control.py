"""The learned control has a mean of 0 whatever its networks are, and it serves wherever a formula does."""

import json

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends.specs import Purpose, Stream
from gpu_pricer.controls.learned.control import LearnedControl
from gpu_pricer.problems.problem import Problem
from gpu_pricer.simulation.learning import structure_of, with_control

from .contracts import CONTRACTS, LOCAL_VOL_PUT, SECTORS, as_function, market, second_best, truth
from .helpers import DATA, METHODS, assert_lower_bound, assert_near
from .path_cases import VALUES


def mixed_noise(t, x):
    return x[:, :, None] * np.asarray([[0.2, 0.1], [-0.05, 0.3]], dtype=x.dtype, like=x) * (1 + t)


# They use every kind of input: plain rows, ranks, a soft maximum, a basket, a geometric mean, and stand-ins.
KINDS = {
    "one asset": (lambda s: 100 - s[:, 0], market(100, 0.3)),
    "ranks of like assets": (second_best, market([100] * 4, 0.2, dividend=0.1)),
    "ranks and a soft maximum of unlike assets": (
        lambda s: s.max(axis=1) - 100,
        market([100] * 8, [0.15, 0.4] * 4, dividend=[0, 0.08] * 4, correlation=SECTORS),
    ),
    "a basket": (lambda s: 100 - s.mean(axis=1), market([100] * 9, np.linspace(0.1, 0.5, 9), correlation=0.3)),
    "a geometric mean": (lambda s: 100 - np.exp(np.log(s).mean(axis=1)), market([100] * 7, 0.3, correlation=1)),
    "Heston": (gp.Put(100), gp.Heston(spot=100, rate=0.04, v0=0.04, kappa=1, theta=0.05, vol_of_vol=0.9, rho=-0.7)),
    "local vol": (gp.Put(100), LOCAL_VOL_PUT[1]),
    "a matrix diffusion": (
        gp.SpreadCall(0),
        gp.Diffusion(spot=[100, 95], rate=0.03, drift=lambda t, x: 0.03 * x, diffusion=mixed_noise),
    ),
}


@pytest.mark.integration
@pytest.mark.parametrize("networks", [pytest.param("trained", marks=pytest.mark.slow), "random", "wrecked"])
@pytest.mark.parametrize("name", KINDS)
def test_the_martingale_has_mean_zero_at_a_stopping_time(name, networks):
    """Within 4 standard errors. A wrong variance in one unit's mean shows as 10 or more."""
    payoff, model = KINDS[name]
    problem, dice = Problem(gp.Bermudan(payoff, 1, 3), model, backends.select("numba")), np.random.default_rng(1)
    if networks == "random":
        control = LearnedControl(problem.no_control, structure_of(problem, 1).layout, 8, problem.discounts)
        units = np.s_[:, control.exponentials :]
        control.weights[units] = dice.normal(0, 3, control.weights[units].shape)
        control.coefficients[units] = dice.normal(0, 1, control.coefficients[units].shape)
    else:
        with problem.backend.running():
            control = with_control(problem, "learned", 1).control
    if networks == "wrecked":
        trained, units = control, np.s_[:, control.exponentials :]
        count = trained.term_count - trained.exponentials
        control = LearnedControl(trained.beneath, trained.inputs.layout, count, problem.discounts)
        control.weights[:], control.coefficients[:] = trained.weights[::-1], -50 * np.abs(trained.coefficients)
        control.weights[units] *= 2
    values, running = np.zeros(100_000), np.ones(100_000, bool)
    paths, beneath = problem.paths(Stream.of(2, Purpose.TEST), 0, len(values)), problem.varied(control=control.beneath)
    whole, formula = (
        each.simulator.observed(paths, problem.last) for each in (problem.varied(control=control), beneath)
    )
    for state, carried in zip(
        whole.state, (whole.martingale - formula.martingale) * problem.discounts[1:, None], strict=True
    ):
        values[running] = carried[running]
        running &= state[0] > np.median(state[0])
    assert values.std() > 0 and abs(values.mean()) < 4 * values.std() / len(values) ** 0.5


@pytest.mark.integration
@pytest.mark.parametrize("name", ["ranks and a soft maximum of unlike assets", "a basket", "Heston"])
def test_backends_agree(fast_backend, name, tmp_path):
    payoff, model = KINDS[name]
    functions = {} if name == "Heston" else {"payoff": payoff}
    policy = gp.train(
        gp.Bermudan(payoff, 1, 2), model, train=2000, control="learned", seed=1, dtype="float64", backend="numba"
    )
    policy.save(tmp_path / "policy.npz")
    loaded = [gp.load_policy(tmp_path / "policy.npz", backend=each, **functions) for each in ("numpy", fast_backend)]
    prices = [each.value(1000, seed=2).price for each in loaded]
    assert prices == pytest.approx([policy.value(1000, seed=2).price] * 2, abs=1e-6)


@pytest.mark.parametrize(
    "name", ["max-put, correlation 0.3", "spread-call, correlation 0.4", "geometric-call, 5 assets"]
)
def test_functions_are_priced_within_eps_and_bracketed(name):
    option, model, eps = CONTRACTS[name]
    result = gp.price(as_function(option), model, eps=eps, upper_bound=True, seed=1)
    assert result.converged and result.control == "learned"
    assert_lower_bound(result, truth(name), eps)
    assert result.bracket[0] - 2 * result.std_error < truth(name) < result.bracket[1] + 2 * result.std_error


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("control", ["learned", "both"])
def test_it_serves_every_method_and_leaves_little_variance(method, control):
    option, model, _ = CONTRACTS[name := "max-put, out of the money"]
    settings = {"method": method, "train": 2000, "paths": 20_000, "seed": 1}
    result, plain = (gp.price(option, model, control=control, outer_control=on, **settings) for on in (True, False))
    assert "learned" in result.control and result.std_error < plain.std_error / 5
    assert_lower_bound(result, truth(name), 0.01)


def test_a_fast_contract_keeps_its_formula():
    assert gp.price(*gp.example("max-call-2"), seed=1).control == "European value"


def test_both_needs_a_formula():
    with pytest.raises(gp.InputError, match="needs an exact formula"):
        gp.price(gp.Bermudan(second_best, 1, 2), market([100] * 3, 0.2), control="both")


def test_the_local_vol_put():
    """QuantLib 1.44's finite differences give 9.7883."""
    result = gp.price(*LOCAL_VOL_PUT, eps=0.005, seed=1)
    assert result.converged and abs(result.price - 9.7883) < 4 * result.std_error + 0.005
    assert result.levels[-1].time_steps > result.levels[0].time_steps
    assert result.levels[-1].paths < result.levels[0].paths


@pytest.mark.parametrize(("version", "functions"), [(3, {"payoff": second_best}), (5, {})])
def test_a_stored_file_gives_the_values_that_it_gave_when_written(version, functions):
    expected = json.loads((DATA / f"policy-v{version}.json").read_text())
    policy = gp.load_policy(DATA / f"policy-v{version}-learned.npz", **functions)
    np.testing.assert_allclose(policy.continuation(1, expected["states"]), expected["continuation"], rtol=1e-4)


@pytest.mark.parametrize(("name", "value"), [("layout_ranks", 40.0), ("network_weights", np.zeros((2, 2, 2)))])
def test_networks_that_do_not_fit_their_contract_are_refused(tmp_path, name, value):
    np.savez(tmp_path / "bad.npz", **dict(np.load(DATA / "policy-v3-learned.npz")) | {name: np.array(value)})
    with pytest.raises(gp.InputError, match="damaged"):
        gp.load_policy(tmp_path / "bad.npz", payoff=second_best)


@pytest.mark.integration
@pytest.mark.parametrize("seed", range(3))
def test_networks_stay_tame_beside_a_barrier_on_several_assets(seed):
    """Wild ones make the gap so noisy that it takes a hundred times this cost."""
    option, model, value, own_error = VALUES["knock-out max-call on 3, spot 100"]
    assert_near(gp.price(option, model, max_cost=3e9, seed=seed), value, own_error)
