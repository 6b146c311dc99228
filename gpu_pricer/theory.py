"""The complexity theorems of Belomestny, Dickmann and Nagapetyan, and the schedules that follow from them.

A policy trained on k paths has the squared error k^-mu, costs k^(1 + kappa_1) to train and k^kappa_2 to evaluate.
alpha is the margin exponent: the chance of being within delta of the exercise boundary is of order delta^alpha.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .common import checks
from .errors import InputError


class Complexity(NamedTuple):
    """A cost of order eps^-exponent * |log eps|^log_power."""

    exponent: float
    log_power: int = 0


class Schedule(NamedTuple):
    """The training paths k_l and the testing paths n_l of each level."""

    train: tuple[int, ...]
    paths: tuple[int, ...]


def _check(**parameters: float) -> None:
    for name, value in parameters.items():
        checks.number(name, value, 0, positive=not name.startswith("kappa"))


def _ceil(value: float) -> int:
    """Round up, but not for an excess that is only rounding error."""
    return math.ceil(value - 1e-12 * max(abs(value), 100))


def bias_rate(mu: float, alpha: float) -> float:
    """The bias falls as k to minus this power."""
    _check(mu=mu, alpha=alpha)
    return mu * (1 + alpha) / 2


def variance_rate(mu: float, alpha: float) -> float:
    """The variance of a level falls as k to minus this power."""
    _check(mu=mu, alpha=alpha)
    return mu * alpha / 2


def standard_complexity(mu: float, alpha: float, kappa_1: float, kappa_2: float) -> Complexity:
    _check(kappa_1=kappa_1, kappa_2=kappa_2)
    rate = bias_rate(mu, alpha)
    return Complexity(max((kappa_1 + 1) / rate, 2 + kappa_2 / rate))


def multilevel_complexity(mu: float, alpha: float, kappa_1: float, kappa_2: float) -> Complexity:
    _check(kappa_1=kappa_1, kappa_2=kappa_2)
    rate = bias_rate(mu, alpha)
    variance = variance_rate(mu, alpha)
    training = (kappa_1 + 1) / rate
    if math.isclose(kappa_2, variance):
        return Complexity(training) if training > 2 + 1e-12 else Complexity(2.0, 2)
    return Complexity(max(training, 2 + max(kappa_2 - variance, 0) / rate))


def gain(mu: float, alpha: float, kappa_1: float, kappa_2: float) -> float:
    """Multilevel is cheaper by eps to minus this power, up to a logarithm."""
    rates = mu, alpha, kappa_1, kappa_2
    return standard_complexity(*rates).exponent - multilevel_complexity(*rates).exponent


def _too_small(eps: float) -> InputError:
    return InputError(f"eps = {eps:g} asks for more than 1e300 paths; raise it")


def standard_schedule(
    eps: float, mu: float, alpha: float, *, scale: float = 1.0, train_factor: float = 1.0
) -> Schedule:
    """k = train_factor * (eps / scale)^(-1 / bias rate) and n = (eps / scale)^-2, with at least 2 testing paths."""
    _check(eps=eps, scale=scale, train_factor=train_factor)
    try:
        train, paths = _ceil(train_factor * (scale / eps) ** (1 / bias_rate(mu, alpha))), _ceil((scale / eps) ** 2)
    except OverflowError:
        raise _too_small(eps) from None
    return Schedule((max(train, 1),), (max(paths, 2),))


def multilevel_schedule(
    eps: float,
    mu: float,
    alpha: float,
    kappa_2: float,
    *,
    k0: int,
    theta: float = 2.0,
    scale: float = 1.0,
    train_factor: float = 1.0,
    path_factor: float = 1.0,
) -> Schedule:
    """k_l = k0 theta^l up to the standard schedule's k, and the n_l that make the variance (eps / scale)^2 cheapest.

    The paper's sum over levels 1 to L is empty when L = 0; level 0 then stands in for it.
    """
    _check(k0=k0, theta_less_1=theta - 1, kappa_2=kappa_2, path_factor=path_factor)
    finest = standard_schedule(eps, mu, alpha, scale=scale, train_factor=train_factor).train[0]
    levels = max(_ceil(math.log(finest / k0, theta)), 0)
    variance = variance_rate(mu, alpha)
    try:
        train = tuple(_ceil(k0 * theta**level) for level in range(levels + 1))
        total = path_factor * (scale / eps) ** 2 * sum(k ** ((kappa_2 - variance) / 2) for k in train[1:] or train)
        return Schedule(train, tuple(max(_ceil(total * k ** (-(kappa_2 + variance) / 2)), 2) for k in train))
    except OverflowError:
        raise _too_small(eps) from None


@dataclass(frozen=True, kw_only=True)
class Rates:
    """A method's exponents, and the constants of its schedules."""

    mu: float
    kappa_1: float
    kappa_2: float
    k0: int
    standard_scale: float
    multilevel_scale: float
    alpha: float = 1.0
    train_factor: float = 1.0
    path_factor: float = 1.0

    def complexity(self, estimator: str) -> Complexity:
        theorem = standard_complexity if estimator == "standard" else multilevel_complexity
        return theorem(self.mu, self.alpha, self.kappa_1, self.kappa_2)

    def schedule(self, eps: float, estimator: str) -> Schedule:
        if estimator == "standard":
            return standard_schedule(
                eps, self.mu, self.alpha, scale=self.standard_scale, train_factor=self.train_factor
            )
        return multilevel_schedule(
            eps,
            self.mu,
            self.alpha,
            self.kappa_2,
            k0=self.k0,
            scale=self.multilevel_scale,
            train_factor=self.train_factor,
            path_factor=self.path_factor,
        )


# The constants of the paper's two experiments.
MESH = Rates(mu=1, kappa_1=1, kappa_2=1, k0=5, standard_scale=2.4, multilevel_scale=8)
LOCAL = Rates(mu=1 / 6, kappa_1=1, kappa_2=1, k0=100, standard_scale=1.2, multilevel_scale=3, path_factor=10)


def regression_rates(rho: float) -> Rates:
    """For k^rho basis functions. The paper has no constants for this, so they are the mesh's with 20 times its k."""
    return Rates(mu=1, kappa_1=2 * rho, kappa_2=rho, k0=100, standard_scale=2.4, multilevel_scale=8, train_factor=20)
