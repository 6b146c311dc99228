"""Numbers are arguments of generated code, so contracts that differ only in numbers share it."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends.cupy_backend import generator
from gpu_pricer.backends.numba_backend import jit
from gpu_pricer.compiler import cache

from .contracts import market


@pytest.fixture
def compiled(fast_backend, monkeypatch):
    """A function that makes a call on a backend, and returns all the generated code that it ran."""
    kind = type(backends.select(fast_backend))
    run, seen = kind.run_compiled, set()

    def watched(backend, route, *rest):
        seen.update([generator.source(route).text] if fast_backend == "cupy" else [p.shape for p in route.compiled])
        run(backend, route, *rest)

    def code_of(call):
        seen.clear()
        call(fast_backend)
        return set(seen)

    monkeypatch.setattr(kind, "run_compiled", watched)
    return code_of


def drawn_market(dice, assets):
    spots, vols = dice.uniform(80, 120, assets), dice.uniform(0.15, 0.4, assets)
    return market(spots, vols, dice.uniform(0.01, 0.06), dice.uniform(0, 0.04, assets), dice.uniform(0.2, 0.7))


def note(dice):
    dates = int(dice.integers(2, 6))
    terms = {"coupon": dice.uniform(0.04, 0.1), "barrier": dice.uniform(0.5, 0.8), "autocall": dice.uniform(0.9, 0.99)}
    return gp.Note(maturity=dice.uniform(1, 3), dates=dates, monitoring=5 * dates, **terms), drawn_market(dice, 3)


def callable_note(dice):
    contract, model = note(dice)
    return replace(contract, autocall=None, callable=True), model


def asian(dice):
    dates = np.sort(dice.uniform(0.1, 2, dice.integers(2, 6)))
    option = gp.Bermudan(gp.AsianCall(dice.uniform(90, 110)), dates=dates, monitoring=int(dice.integers(10, 20)))
    return option, drawn_market(dice, 2)


def script(dice):
    text = f"total += mean(S) / {dice.uniform(90, 110)}\nexercise(total * t - k)"
    events = [{"dates": np.sort(dice.uniform(0.1, 2, dice.integers(2, 6))).tolist(), "do": text}]
    return gp.Script(events=events, state={"total": dice.random()}, parameters={"k": dice.random()}), drawn_market(
        dice, 2
    )


def heston(dice):
    numbers = {"v0": dice.uniform(0.02, 0.1), "vol_of_vol": dice.uniform(0.2, 0.8), "rho": -dice.random()}
    model = replace(gp.example("heston")[1], spot=dice.uniform(90, 110), steps=int(dice.integers(2, 4)), **numbers)
    return gp.Bermudan(gp.Put(dice.uniform(90, 110)), dice.uniform(0.5, 2), int(dice.integers(2, 5))), model


def function(dice):
    strike = dice.uniform(80, 100)
    option = gp.Bermudan(lambda s: np.sort(s, axis=1)[:, 1] - strike, dice.uniform(1, 2), int(dice.integers(2, 6)))
    return option, drawn_market(dice, 3)


@pytest.mark.parametrize("draw", [note, callable_note, asian, script, heston, function])
def test_other_numbers_and_dates_compile_nothing(compiled, draw):
    def code(seed):
        contract = draw(np.random.default_rng(seed))
        return compiled(lambda backend: gp.price(*contract, train=300 + 900 * seed, paths=50, seed=1, backend=backend))

    first = code(0)
    assert first and all(code(seed) == first for seed in range(1, 4))


def test_a_book_of_like_notes_compiles_once(compiled):
    book = [note(np.random.default_rng(seed)) for seed in range(6)]
    one, whole = (
        compiled(lambda backend, rows=rows: gp.price_book(rows, eps=1, seed=1, backend=backend))
        for rows in (book[:1], book)
    )
    assert one and whole == one


def test_threads_that_load_a_loop_at_once_share_one_copy(monkeypatch):
    """A copy that is not kept is unloaded, and would crash the thread that runs it."""
    load, both_loading = jit._loaded, threading.Barrier(2, timeout=60)

    def load_together(*arguments):
        loaded = load(*arguments)
        both_loading.wait()
        return loaded

    monkeypatch.setattr(jit, "_GAUSSIAN_LOOPS", {})
    monkeypatch.setattr(jit, "_loaded", load_together)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: jit.gaussian_loop(3, 2, False), range(2))
    assert first == second == jit.gaussian_loop(3, 2, False)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GPU_PRICER_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_the_cache_drops_what_was_used_least_lately(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 5000)
    monkeypatch.setattr(cache, "WRITES_BETWEEN_SWEEPS", 1)
    for number in range(20):
        cache.save(str(number), bytes(1000))
        for file in folder.iterdir():
            os.utime(file, (file.stat().st_mtime - 10,) * 2)
        assert cache.load("0") == bytes(1000)
    assert [number for number in range(20) if cache.load(str(number))] == [0, 17, 18, 19]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-1], lambda data: data[:-1] + b"?"])
def test_a_damaged_entry_is_a_miss(folder, damage):
    cache.save("key", b"machine code")
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert cache.load("key") is None


def test_an_entry_under_another_name_is_a_miss(folder):
    cache.save("one", b"1")
    cache.save("two", b"2")
    first, second = folder.iterdir()
    first.replace(second)
    assert cache.load("one") is cache.load("two") is None
