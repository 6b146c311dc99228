"""The word to users that a pause is the compiler's."""

import logging
from functools import cache


@cache
def announce(backend: str) -> None:
    """Once in a process. It goes to standard error, unless the program has set up the logger "gpu_pricer"."""
    message = "gpu-pricer: compiling kernels for backend %s; this can take 20 seconds, and later runs reuse them"
    logging.getLogger("gpu_pricer").warning(message, backend)
