"""A small draw of the census. `python -m benchmarks.census` takes a large one."""

import numpy as np
import pytest
from scipy import stats

from . import census
from .drawn_contracts import FAMILIES, build, draw
from .drawn_values import true_values

DRAWS = range(2000, 2003)
MOST_COST = 3e9  # which ends the few long runs early, as a clock would, but repeats


def test_draws_repeat_and_every_family_makes_contracts():
    for family in FAMILIES:
        assert draw(family, 7) == draw(family, 7) != draw(family, 8)
        option, model = build(draw(family, 7))
        assert option.terms(model).maturity > 0


@pytest.mark.integration
def test_errors_and_error_bars():
    """The bounds on counts and on root mean squares are the goals, with three standard errors of this small sample."""
    outcomes = []
    for family, seed in ((family, seed) for family in FAMILIES for seed in DRAWS):
        with_the_rest = seed == DRAWS[0] and "many" not in family
        settings = {"greeks": with_the_rest, "upper_bound": with_the_rest, "max_cost": MOST_COST}
        result = census.priced(contract := draw(family, seed), seed=seed, **settings)
        outcomes.append(census.outcome(result, true_values(contract, with_the_rest)))
    found = census.Summary.of(outcomes)
    assert found.missed <= len(outcomes) / 10 and len(found.errors) > len(outcomes) / 2
    for errors, goal, worst in ((found.errors, 0.8, 3), (found.greek_errors, 1.3, 4.5)):
        assert census.root_mean_square(errors) < goal * (1 + 3 / np.sqrt(2 * len(errors)))
        assert np.abs(errors).max() < worst
    for covered in (found.intervals, found.brackets):
        assert covered and covered.count(False) <= stats.binom.ppf(0.999, len(covered), 0.05)
