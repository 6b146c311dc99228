"""The entry point, which alone can be imported without ipywidgets."""

from typing import TYPE_CHECKING

from .. import backends
from ..common import checks
from ..contracts.terms import Contract
from ..errors import InputError
from ..models.base import Model
from ..pricing.price import checked_eps, checked_seed
from ..problems.problem import terms_of

if TYPE_CHECKING:
    from .view import View

VIEWS = ("price", "paper")


def explore(
    option: Contract,
    model: Model,
    *,
    view: str = "price",
    eps: float | None = None,
    seed: int | None = None,
    backend: str = "auto",
) -> "View":
    """Sliders for a notebook. A rough answer comes at once, and sharpens on a thread while they rest.

    It returns a widget, and needs the extra `notebook`. The widget's `option` and `model` are the present ones, and its
    `sliders` a dict by their names. `wait()` returns it once the answer is final, and `close()` ends its work. The view
    "price" has the latest `result`, and the view "paper" the `biases` so far, each with its error, by k.

    Args:
        option: The contract.
        model: The model of the assets.
        view: "price" moves the contract's and the market's numbers, and shows the price with a picture. "paper" moves
            the training size k, and shows the mesh's weights, its exercise region and its bias.
        eps: The error at which a price is final. By default that of `price`, or a quarter of it if that is quick.
        seed: As for `price`, as is `backend`. It serves all positions of the sliders, so the picture moves smoothly.

    Example:
        >>> view = gp.explore(*gp.example("put"), eps=0.01)
        >>> view.sliders["strike"].value = 44
        >>> view.option.payoff.strike, round(view.wait().result.price)
        (44.0, 8)
    """
    checks.require("ipywidgets", "notebook")
    checks.require("matplotlib.figure", "notebook")
    from .paper_view import PaperView
    from .price_view import PriceView

    terms = terms_of(option, model)
    seed = checked_seed(seed)
    eps = None if eps is None else checked_eps(eps)
    backends.select(backend)
    if checks.choice("view", view, VIEWS) == "price":
        return PriceView(option, model, terms, eps=eps, seed=seed, backend=backend)
    if eps is not None:
        raise InputError("eps has no part in the view 'paper', which shows no price")
    return PaperView(option, model, seed=seed, backend=backend)
