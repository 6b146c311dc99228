"""Damaged copies of good files. A reader must give a result or an InputError, promptly and in little memory.

A longer hunt than the tests': python -m tests.fuzz FIRST_SEED COUNT
"""

import io
import json
import random
import re
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import gpu_pricer as gp

from . import random_scripts, released
from .helpers import DATA

CONTRACTS = [DATA / "contract-v1.toml", *sorted((DATA / "released").glob("[bh]*.[tj][os][mo]*"))]
POLICIES = [name for name in released.POLICIES if not released.functions(name)]
PIECES = [*"[]{}\"'.,=:#%\\\n\r\0-e9 ", '"""', "[[", "nan", "inf", "1e999", "true", "2026-01-01", "\\ud800", "\u00b2"]
VALUES = [
    None,
    True,
    -1,
    0,
    0.5,
    1e308,
    1e-320,
    10**30,
    4096,
    "",
    "x",
    "5%",
    [],
    [[]],
    {},
    {"function": 1},
    [1, "a"],
    [[1, 2]],
]


def _bytes_changed(data, dice):
    data = bytearray(data)
    for _ in range(dice.randint(1, 3)):
        at, piece = dice.randrange(len(data) + 1), dice.choice(PIECES).encode()
        kind = dice.randrange(4)
        if kind == 0 and at < len(data):
            data[at] ^= 1 << dice.randrange(8)
        elif kind == 1:
            del data[at : at + dice.choice([1, 5, 100, 10**6])]
        else:
            data[at : at + dice.randrange(3)] = (piece if kind == 2 else data[at : at + 3]) * dice.choice(
                [1, 1, 30, 20_000]
            )
    return bytes(data)


def _value_changed(node, dice):
    if not isinstance(node, dict | list) or not node or dice.random() < 0.15:
        return dice.choice(VALUES)
    key = dice.choice(list(node)) if isinstance(node, dict) else dice.randrange(len(node))
    if dice.random() < 0.1:
        del node[key]
    else:
        node[key] = _value_changed(node[key], dice)
    return node


def damaged_contract(dice):
    path = dice.choice(CONTRACTS)
    if path.suffix == ".json" and dice.random() < 0.7:
        return json.dumps(_value_changed(json.loads(path.read_text()), dice)).encode()
    return _bytes_changed(path.read_bytes(), dice)


def damaged_policy(dice):
    path, kind, file = DATA / "released" / f"{dice.choice(POLICIES)}.npz", dice.randrange(3), io.BytesIO()
    if kind == 0:
        return _bytes_changed(path.read_bytes(), dice)
    arrays = dict(np.load(path))
    if kind == 1:
        header = _value_changed(json.loads(arrays["header"].tobytes()), dice)
        arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    else:
        array = arrays[name := dice.choice(list(arrays))]
        arrays[name] = dice.choice(
            [array.T, array[:-1], array[None], array.view(np.int8), array.astype(str), array.ravel()[0]]
        )
    np.savez(file, **arrays)
    return file.getvalue()


WORDS = [*"()[]:,.=<>+-*/%@~\n\t\\'", "    ", "**", "//", " if ", " else ", "elif ", " not ", " and ", " in ", "lambda"]
WORDS += [
    "S",
    "t",
    "a",
    "last",
    "pay",
    "stop()",
    "redeem",
    "min",
    "log",
    "0",
    "1e308",
    "9**9**9",
    "None",
    "1j",
    "[]",
    "'S'",
]


def damaged_script(dice):
    """A value of a drawn script is swapped for an awkward one, or any word is dropped, repeated or swapped."""
    events = random_scripts.events(dice.randrange(10**6), dice.choice([None, "exercise", "redeem"]))
    event = dice.choice(events)
    words = re.findall(r"[\w.]+|\s+|.", event["do"])
    values = [at for at, word in enumerate(words) if re.fullmatch(r"[\d.]+|[abktvS]|last|fixings", word)]
    if values and dice.random() < 0.6:
        words[dice.choice(values)] = dice.choice(
            ["S", "t", "last", "0", "-1", "1e299", "9**9**9", "log(a)", "(1/a)", "[1]"]
        )
    else:
        at, word = dice.randrange(len(words)), dice.choice([dice.choice(words), dice.choice(WORDS)])
        words[at : at + dice.randrange(2)] = [word * dice.choice([1, 1, 1, 1, 0, 150, 3000])]
    event["do"] = "".join(words)
    script = {"events": events, "parameters": random_scripts.PARAMETERS, "state": random_scripts.STATE}
    document = {"model": {"spot": [100, 95, 105], "rate": 0.05, "vol": 0.3}, "script": script}
    document = json.loads(json.dumps(document))  # a copy, which may be changed
    return json.dumps(_value_changed(document, dice) if dice.random() < 0.2 else document).encode()


def load_and_price(path):
    result = gp.price(*gp.load_contract(path), train=20, paths=20, backend="numpy", seed=1)
    assert np.isfinite(result.price) and str(result)


def load_and_use(path):
    policy = gp.load_policy(path, backend="numpy")
    assert np.isfinite(policy.value(20, seed=1).price)


READERS = {"contract": (damaged_contract, gp.load_contract), "policy": (damaged_policy, load_and_use)}
READERS["script"] = damaged_script, load_and_price


def is_refused(reader, seed, folder):
    damage, read = READERS[reader]
    (path := Path(folder, "damaged")).write_bytes(damage(random.Random(seed)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gp.InputWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            read(path)
        except gp.InputError as error:
            assert len(str(error)) < 600
            return True
    return False


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    with tempfile.TemporaryDirectory() as scratch:
        for name in READERS:
            for number in range(first, first + count):
                started = time.perf_counter()
                try:
                    is_refused(name, number, scratch)
                except Exception as finding:
                    print(name, number, repr(finding)[:150])
                if time.perf_counter() - started > 1:
                    print(name, number, f"took {time.perf_counter() - started:.1f} s")
