"""The specs as the structs of the same names that kernels take, each array with the shape that they will index."""

from typing import Any

from .. import specs as s
from ..specs import Array
from .launch import Sized, upload

Struct = dict[str, Any]


def noise(spec: s.Noise, factors: int) -> Struct:
    steps, _, columns = spec.shocks.shape
    return {"stream": spec.stream._asdict(), "shocks": Sized(spec.shocks, steps, factors, columns), "columns": columns}


def lognormal(spec: s.Lognormal, assets: int) -> Struct:
    width = -(-spec.factors // 4) * 4 if spec.loadings.size else 0
    sets = spec.drift.shape[:-1]
    mixings = spec.loadings.shape[:-2]
    arrays = {
        "drift": Sized(spec.drift, *sets, assets),
        "vol": Sized(spec.vol, *sets, assets),
        "loadings": Sized(spec.loadings, *mixings, assets, width),
    }
    return arrays | {"assets": assets, "factors": spec.factors, "width": width}


def payoff(spec: s.PayoffTerms, assets: int) -> Struct:
    has_pairs = bool(spec.pair_vols.size)
    return {
        "shape": spec.shape,
        "has_pairs": has_pairs,
        "gap_vol": spec.gap_vol,
        "exact": Sized(spec.exact, assets + 2),
        "table": Sized(spec.table, s.LEADER_MARK + 1, assets),
        "pair_vols": Sized(spec.pair_vols, assets if has_pairs else 0, assets),
    }


def formula(spec: s.Formula, assets: int) -> Struct:
    return {
        "shape": spec.shape,
        "node_count": spec.nodes.shape[1],
        "terms": Sized(spec.terms, *spec.terms.shape[:-1], s.REACH + 1),
        "table": Sized(spec.table, *spec.terms.shape[:-1], s.DIRECTION + 1, assets),
        "nodes": Sized(spec.nodes, 2, spec.nodes.shape[1]),
    }


def stopped(spec: s.Stopped, rows: int, count: int) -> Struct:
    rows = rows if len(spec.state) else 0
    values = {name: Sized(getattr(spec, name), count) for name in ("date", "payoff", "control")}
    return values | {"state": Sized(spec.state, rows, count), "rows": rows}


def fused_problem(spec: s.FusedProblem, assets: int) -> Struct:
    dates = spec.clock.shape[1]
    parts: Struct = {
        "model": lognormal(spec.lognormal, assets),
        "payoff": payoff(spec.payoff, assets),
        "formula": formula(spec.formula, assets),
    }
    for name, array, count in (
        ("drift", spec.lognormal.drift, dates - 1),
        ("loadings", spec.lognormal.loadings, dates - 1),
        ("terms", spec.formula.terms, dates),
        ("table", spec.formula.table, dates),
    ):
        if len(array) not in (1, count):
            raise ValueError(f"{name} has {len(array)} sets of constants, for {count} steps or dates")
        parts[f"{name}_stride"] = array.size // count if len(array) > 1 else 0
    return parts | {"clock": Sized(spec.clock, 2, dates), "last": dates - 1, "skips_maturity": spec.skips_maturity}


def paths(spec: s.Paths, problem: s.FusedProblem) -> Struct:
    assets, groups = spec.starts.shape
    return {
        "noise": noise(spec.noise, problem.lognormal.factors),
        "dates": Sized(upload(spec.dates), groups),
        "bases": Sized(spec.bases, groups),
        "starts": Sized(spec.starts, assets, groups),
        "groups": groups,
        "repeat": spec.repeat,
    }


def polynomial_policy(spec: s.PolynomialPolicy, dates: int) -> Struct:
    length = spec.table.shape[1]
    arrays = {"caps": Sized(spec.caps, s.FEATURES), "table": Sized(spec.table, dates, length)}
    return arrays | {"degree": spec.degree, "row_length": length, "least_premium": spec.least_premium}


def nodes(coordinates: Array, bias: Array, columns: Array, dimension: int, width: int) -> Struct:
    """The arrays may have the dates on a first axis."""
    *dates, count = bias.shape
    return {
        "coordinates": Sized(coordinates, *dates, dimension, count),
        "bias": Sized(bias, *dates, count),
        "columns": Sized(columns, *dates, width, count),
        "count": count,
    }


def coordinates(spec: s.NodePolicy, assets: int) -> Struct:
    dimension = assets if spec.is_diagonal else len(spec.whitening)
    return {
        "origin": Sized(spec.origin, assets),
        "whitening": Sized(spec.whitening, 1 if spec.is_diagonal else dimension, assets),
        "dimension": dimension,
        "is_diagonal": spec.is_diagonal,
        "price_scale": spec.price_scale,
    }


def node_policy(spec: s.NodePolicy, out: Struct, dates: int, dimension: int, width: int) -> Struct:
    return {
        "nodes": nodes(spec.nodes[0], spec.nodes[1], spec.nodes[2], dimension, width),
        "scales": Sized(spec.scales, dates),
        "centres": Sized(spec.centres, dates, 3 if spec.kernel == s.GAUSSIAN else dimension, spec.centres.shape[2]),
        "least_premium": spec.least_premium,
        "inner_control": spec.inner_control,
        "out": out,
    }


def network(spec: s.Network, inputs: int, covariances: int) -> Struct:
    table = Sized(spec.table, len(spec.table), s.UNIT_WEIGHTS + inputs + covariances)
    return {"table": table, "exponentials": spec.exponentials, "input_rows": inputs, "covariance_rows": covariances}
