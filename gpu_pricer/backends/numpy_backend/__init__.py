"""The plain reference that the other backends are held to."""

from ..interface import Backend


def start(dtype: str, batch_size: int | None) -> Backend:
    from .backend import NumpyBackend

    return NumpyBackend(dtype, batch_size)
