"""What a user meets on a GPU for the first time: functions written for NumPy, a broken installation, a pause."""

import os
import subprocess
import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gpu_pricer as gp
from gpu_pricer import backends
from gpu_pricer.backends import cupy_backend
from gpu_pricer.cli import selftest
from gpu_pricer.cli.main import main

from ..contracts import market
from ..helpers import COMMAND, PAPER

SMALL = {"train": 600, "paths": 2000, "seed": 1, "dtype": "float64"}
MODEL = market([100, 50], 0.3)
FOR_NUMPY = {  # and none can be traced
    "dot": lambda p: 80 - np.dot(p, [0.5, 0.5]) + np.argmax(p, axis=1),
    "asarray": lambda p: 100 - np.asarray(p)[:, 0],
    "initial": lambda p: (p - 90).max(axis=1, initial=0),
    "where": lambda p: p.sum(axis=1, where=p > 60) - 90,
    "loop": lambda p: [100 - max(row) for row in p],
}


def on_both(option, model, role, **settings):
    """The GPU, as `auto` picks it, gives NumPy's price and one warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = gp.price(option, model, **SMALL | settings)
    (warning,) = caught
    assert f"the {role} function" in str(warning.message) and "like=prices" in str(warning.message)
    assert found.backend == "cupy"
    assert found.price == pytest.approx(gp.price(option, model, backend="numpy", **SMALL | settings).price, abs=1e-6)


@pytest.mark.parametrize("name", FOR_NUMPY)
def test_a_payoff_for_numpy_runs_on_the_host(cuda, name):
    on_both(gp.Bermudan(FOR_NUMPY[name], 1, 3), MODEL, "payoff", greeks=name == "dot")


def test_a_basis_and_a_model_for_numpy_run_on_the_host(cuda):
    option, basis = (
        gp.Bermudan(gp.MinPut(60), 1, 3),
        [lambda p: 1, lambda p: p / [100, 50], lambda p: np.asarray(p) ** 2],
    )
    on_both(option, MODEL, "basis", method=gp.Regression(basis=basis))
    model = gp.Diffusion(
        spot=[100, 50],
        rate=0.05,
        drift=lambda t, x: np.asarray(x) * [0.05, 0.03],
        diffusion=lambda t, x: x * [0.2, 0.3],
    )
    on_both(option, model, "model")


def test_such_a_payoff_is_saved_loaded_and_swept(cuda, tmp_path):
    option = gp.Bermudan(FOR_NUMPY["dot"], 1, 3)
    with pytest.warns(gp.InputWarning, match="runs on the host"):
        gp.train(option, MODEL, train=500, seed=1).save(tmp_path / "policy")
        assert gp.load_policy(tmp_path / "policy", payoff=option.payoff).exercise(1, [[30, 20]])[0]
        assert gp.sweep(option, MODEL, eps=1, reps=2, schedule="paper", out=tmp_path / "store").rows[0].reps == 2


def test_a_functions_own_error_is_not_blamed_on_the_gpu(cuda):
    with pytest.raises(IndexError), warnings.catch_warnings():
        warnings.simplefilter("error")
        gp.price(gp.Bermudan(lambda p: p[:, 5], 1, 3), MODEL, **SMALL)


def test_doctor_tests_each_kernel_a_pricing_and_a_script(cuda, capsys):
    assert main(["doctor"]) == 0
    out = capsys.readouterr().out
    assert "would run cupy" in out and out.count(" ok, ") == 2 * len(selftest.CASES) + 2


def test_doctor_reports_a_wrong_kernel(cuda, capsys, monkeypatch):
    monkeypatch.setattr("gpu_pricer.backends.cupy_backend.backend.CupyBackend.run_compiled", lambda *arguments: None)
    for name in set(selftest.CASES) - {"script"}:
        monkeypatch.delitem(selftest.CASES, name)
    assert main(["doctor"]) == 2 and capsys.readouterr().out.count("FAILED: script") == 2


def command(line, **environment):
    return subprocess.run([*COMMAND, *line.split()], capture_output=True, text=True, env=os.environ | environment)


def test_missing_cublas_is_named(emulator):
    doctor, auto, forced = (
        command(line, CUPY_ON_CPU_NO_CUBLAS="1")
        for line in ("doctor", "price --example paper", "price --example paper --backend cupy")
    )
    assert (doctor.returncode, auto.returncode, forced.returncode) == (2, 0, 2)
    assert all("cuBLAS does not load" in text for text in (doctor.stdout, auto.stderr, forced.stderr))
    assert "numba" in auto.stdout and "Traceback" not in doctor.stderr + auto.stderr + forced.stderr


@pytest.mark.parametrize(
    ("capability", "compiler", "mend"),
    [("70", 13, r"does not support this GPU \(sm_70\).*cuda12"), ("80", 12, "remove")],
)
def test_a_gpu_that_cannot_compile_stays_idle_with_a_warning(cuda, monkeypatch, capsys, capability, compiler, mend):
    """The real compiler refuses an option, as that of CUDA 13 refuses the architecture of a V100."""
    import cupy

    from gpu_pricer.backends.cupy_backend import launch

    class Device(cupy.cuda.Device):
        compute_capability = capability

    monkeypatch.setattr(cupy.cuda, "Device", Device)
    monkeypatch.setattr(cupy.cuda.nvrtc, "getVersion", lambda: (compiler, 0))
    monkeypatch.setattr(launch.sources, "options", lambda version: ("--gpu-architecture=sm_20",))
    monkeypatch.setattr(launch, "_function", launch._function.__wrapped__)
    with pytest.warns(gp.InputWarning, match=f"(?s)the GPU stays idle.*cannot compile.*{mend}"):
        assert gp.price(*PAPER, train=10, paths=10).backend == "numba"
    with pytest.raises(gp.BackendUnavailableError, match=f"(?s){mend}"):
        gp.price(*PAPER, train=10, paths=10, backend=cuda)
    assert main(["doctor"]) == 2 and "cannot compile" in capsys.readouterr().out


def test_the_default_limit_on_work_is_higher_on_a_gpu(cuda, monkeypatch):
    """With both limits scaled down alike."""
    engines = [backends.select(name) for name in ("numba", cuda)]
    for engine in engines:
        engine.default_work /= 1e5
    with pytest.warns(gp.AccuracyWarning, match="default limit"):
        assert [gp.price(*PAPER, eps=0.01, seed=1, backend=each).converged for each in engines] == [False, True]


def test_the_hosts_blas_has_one_thread_during_a_pricing(cuda):
    seen = set()

    def payoff(prices):
        seen.update(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")
        return 100 - prices[:, 0] + prices.argmax(axis=1)

    option = gp.Bermudan(payoff, 1, 2)
    with threadpool_limits(2, "blas"):
        gp.price(option, MODEL, **SMALL)
    assert 1 in seen


@pytest.mark.parametrize(
    ("code", "driver", "mend"),
    [(35, 0, "no NVIDIA driver"), (35, 11040, "CUDA 11.4, which is older"), (100, 12040, "CUDA_VISIBLE_DEVICES")],
)
def test_with_no_usable_gpu_cupy_is_an_error_and_auto_falls_back(cuda, monkeypatch, capsys, code, driver, mend):
    from cupy.cuda import runtime

    def failing():
        raise runtime.CUDARuntimeError(code)

    monkeypatch.setattr(runtime, "getDeviceCount", failing)
    monkeypatch.setattr(runtime, "driverGetVersion", lambda: driver)
    assert mend in cupy_backend.obstacle()
    assert main(["doctor"]) == 0 and main(["price", "--example", "paper", "--backend", "cupy"]) == 2
    out, err = capsys.readouterr()
    assert mend in out and "would run numba" in out and mend in err
    assert gp.price(*PAPER, train=10, paths=10).backend == "numba"


@pytest.mark.integration
def test_only_the_first_run_says_that_it_compiles(fast_backend, tmp_path):
    line = f"price --example put --train 99 --paths 99 --json --backend {fast_backend}"
    first, second = (command(line, NUMBA_CACHE_DIR=str(tmp_path), CUPY_CACHE_DIR=str(tmp_path)) for _ in range(2))
    assert first.stderr.count("compiling") == 1 and first.stdout.startswith("{")
    assert second.stderr == "" and second.returncode == 0
