"""What all commands share: their flags as arguments, their output and their exit statuses."""

import json
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NoReturn

from ..common.display import printable
from ..errors import InputError
from ..examples import example
from ..files.contract_file import load_contract

BAD_INPUT, MISSED_TARGET, INTERRUPTED, CLOSED_PIPE = 2, 3, 130, 141


def say(message: object) -> None:
    print(f"gpu-pricer: {printable(str(message))}", file=sys.stderr)


def show(shown: Any, as_json: bool) -> None:
    print(json.dumps(shown.to_dict(), indent=2, default=str) if as_json else shown, flush=True)


def status_of(reason: str | None) -> int:
    """Of a run that missed its target for this reason, if any."""
    if reason:
        say(f"the target was missed: {reason}")
    return MISSED_TARGET if reason else 0


def picked(options: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(options, name) for name in names}


def contract(options: Namespace) -> tuple[Any, Any]:
    return example(options.example) if options.example else load_contract(options.file)


def png(name: str) -> str:
    if not name.lower().endswith(".png"):
        raise InputError(f"--figure is {name}, but the picture is a PNG; end its name in .png")
    return name


def interrupt(*_: object) -> NoReturn:
    """Leave at once: an exception could be swallowed by a compiler callback, or wait on a kernel or a cluster.

    Nothing is lost by that. A store commits each repetition, and local workers end with their driver.
    """
    os.write(2, b"\ngpu-pricer: interrupted\n")
    os._exit(INTERRUPTED)


def on_interrupt(last_words: Callable[[], None]) -> None:
    """Where the command runs as a program, call this before it leaves. A second Ctrl-C does not wait for it."""

    def handler(*_: object) -> NoReturn:
        signal.signal(signal.SIGINT, interrupt)
        try:
            os.write(2, b"\n")
            last_words()
        finally:
            interrupt()

    if signal.getsignal(signal.SIGINT) is interrupt:
        signal.signal(signal.SIGINT, handler)
