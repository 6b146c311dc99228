"""The Greeks of holding, as differences on the last three grids."""

import math

import numpy as np

from ..greeks.result import Estimates, Found
from ..greeks.sensitivity import RESOLUTION
from ..greeks.shifts import correlation_shift, has_a_correlation_slope
from .refinement import FALL, Extrapolated, Grids

BUMP = 0.02  # of a standard deviation over the life, of a vol, or of the life


def greeks(grids: Grids, levels: list[Extrapolated]) -> Found:
    """Each is taken again on the two grids before, with ever larger bumps. The differences show its error."""
    last = len(levels) - 1
    fine, middle, coarse = (_differences(grids, last - back, levels[last - back], BUMP * 2**back) for back in range(3))
    found = {}
    for name, values in fine.items():
        change = np.maximum(abs(values - middle[name]), FALL * abs(middle[name] - coarse[name]))
        found[name] = Estimates(values, FALL * change + RESOLUTION * abs(values))
    return found


def _differences(grids: Grids, level: int, solved: Extrapolated, bump: float) -> dict[str, np.ndarray]:
    factors = grids.factors
    centre = solved.holding()
    model = factors.model
    maturity = factors.terms.maturity
    spots = np.array(model.spot)
    vols = model.least_vols
    deviations = np.maximum(model.between(0, maturity).vol * math.sqrt(maturity), 0.01)

    def shifted(**changes: object) -> float:
        return grids.solved(level, model.shifted(**changes)).holding()

    def with_spots_moved(change: np.ndarray) -> float:
        return solved.holding(spots + change) if factors.spans_the_assets else shifted(spot=change)

    def at_a_later_time(years: float) -> float:
        return solved.holding(later=years) if factors.spans_the_assets else grids.solved(level, now=years).holding()

    found: dict[str, list[float]] = {"delta": [], "gamma": [], "vega": []}
    for asset, own in enumerate(np.eye(len(spots))):
        step = bump * deviations[asset] * spots[asset]
        up, down = with_spots_moved(step * own), with_spots_moved(-step * own)
        found["delta"].append((up - down) / (2 * step))
        found["gamma"].append((up - 2 * centre + down) / step**2)
        rise = bump * max(vols[asset], 0.02)
        fall = min(rise, vols[asset])
        found["vega"].append((shifted(vol=rise * own) - shifted(vol=-fall * own)) / (rise + fall))
    step = bump * min(deviations.max() / maturity, 0.1)
    found["rho"] = [(shifted(rate=step) - shifted(rate=-step)) / (2 * step)]
    step = min(bump * maturity, 5 * bump * solved.fine.first_time)
    found["theta"] = [(at_a_later_time(step) - at_a_later_time(-step)) / (2 * step)]
    if has_a_correlation_slope(model):
        low, high, width, _ = correlation_shift(model, bump)
        found["correlation"] = [(grids.solved(level, high).holding() - grids.solved(level, low).holding()) / width]
    return {name: np.array(values) for name, values in found.items()}
