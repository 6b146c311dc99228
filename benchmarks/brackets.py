"""Brackets for the 9-date max-call, beside the narrowest published ones that we know of."""

import numpy as np

import gpu_pricer as gp

from .common import header, max_call, options, row, seconds, warm_bracket

BECKER = "Becker"  # with Cheridito and Jentzen (2019), on a GTX 1080
HANNA = "Hanna"  # a thesis, self-reported, on an RTX 3080


def falling(assets: int) -> np.ndarray:
    return 0.8 ** np.abs(np.subtract.outer(np.arange(assets), np.arange(assets)))


# The name, the changes to the contract, and the published 95% interval with its seconds and source.
ROWS = [
    ("5 assets", {"assets": 5}, (26.138, 26.174, 56, BECKER)),
    ("10 assets", {"assets": 10}, (38.300, 38.367, 65, BECKER)),
    ("20 assets", {"assets": 20}, (51.741, 51.817, 189, HANNA)),
    ("50 assets", {"assets": 50}, (69.862, 69.930, 205, HANNA)),
    ("100 assets", {"assets": 100}, (83.357, 83.862, 244, BECKER)),
    ("500 assets", {"assets": 500}, (116.210, 116.685, 1255, BECKER)),
    ("5 assets, vols 8% to 40%", {"assets": 5, "vol": np.linspace(0.08, 0.4, 5)}, (37.940, 38.014, 56, BECKER)),
    ("20 assets, vols 12.5% to 60%", {"assets": 20, "vol": np.linspace(0.125, 0.6, 20)}, (149.48, 150.053, 83, BECKER)),
    ("5 assets, correlation 0.5", {"assets": 5, "correlation": 0.5}, None),
    ("20 assets, correlation 0.5", {"assets": 20, "correlation": 0.5}, None),
    ("5 assets, correlation 0.8 to the power of the distance", {"assets": 5, "correlation": falling(5)}, None),
]
NARROWER, UNPUBLISHED_SHARE = 40, 0.0006  # the width to aim at: beside a published one, or else as a share of the price
BRACKET_IN_EPS = 3  # its usual width under a formula


def accuracy(contract: tuple, published: tuple | None) -> float:
    if published:
        width = (published[1] - published[0]) / NARROWER
    else:
        width = UNPUBLISHED_SHARE * gp.price(*contract, eps=0.2, seed=0).price
    return float(f"{width / BRACKET_IN_EPS:.2g}")


if __name__ == "__main__":
    chosen = options(__doc__)
    header(
        "Max-call", "eps", "95% bracket", "Width", "Seconds", "Published", "Their seconds", "Times narrower", "Source"
    )
    for name, changes, published in ROWS:
        if chosen.only in name:
            contract = max_call(**changes)
            eps = accuracy(contract, published)
            result = warm_bracket(contract, eps, chosen.backend)
            low, high = result.bracket
            width, theirs = f"{high - low:.4f}", [""] * 4
            if published:
                start, end, their_seconds, source = published
                theirs = [f"[{start:.3f}, {end:.3f}]", their_seconds, f"{(end - start) / (high - low):.0f}", source]
            else:
                width += f" ({(high - low) / result.price:.3%})"
            row(
                name,
                eps,
                f"[{low:.4f}, {high:.4f}]" + (f" {result.reason}" if result.reason else ""),
                width,
                seconds(result.seconds),
                *theirs,
            )
