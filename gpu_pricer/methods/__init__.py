"""Training paths in, an exercise policy out."""

from ..common import checks
from ..errors import InputError
from .base import Method
from .local import LocalRegression
from .mesh import Mesh
from .regression import Regression

METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (Mesh, LocalRegression, Regression)}


def resolve(method: Method | str | None, schedule: str | None = None) -> Method:
    """A method from its name. "auto" is regression, which is fastest, or the mesh under the paper's schedule."""
    if isinstance(method, Method):
        return method
    if method in ("grid", "fastest"):
        raise InputError(
            f"method {method} has no part in training or in a sweep, since the grid trains no policy and repeats "
            "exactly; use regression, mesh or local"
        )
    name = checks.choice("method", "auto" if method is None else method, ("auto", *METHODS))
    return METHODS[("mesh" if schedule == "paper" else "regression") if name == "auto" else name]()
