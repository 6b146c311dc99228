import json
import os
import pty
import re
import signal
import subprocess
import threading

import pytest

import gpu_pricer as gp
from gpu_pricer.cli.main import main

from .helpers import COMMAND, DATA


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(line):
        return main(line.split()), *capsys.readouterr()

    return command


def test_the_command_gives_the_librarys_result(run):
    flags = (
        "--method local --degree 1 --no-inner-control --train 40 1e2 --paths 1_000 500 --seed 3 --dtype float64 --json"
    )
    status, out, err = run(f"price {DATA / 'contract-v1.toml'} {flags}")
    method = gp.LocalRegression(degree=1, inner_control=False)
    expected = gp.price(
        *gp.load_contract(DATA / "contract-v1.toml"),
        method=method,
        train=[40, 100],
        paths=[1000, 500],
        seed=3,
        dtype="float64",
    )
    assert (status, err, json.loads(out)["price"]) == (0, "", expected.price)


def test_a_missed_target_exits_with_3_and_still_prints(run):
    status, out, err = run("price --example paper --eps 0.0001 --max-cost 1e6 --seed 1 --json")
    assert status == 3 and json.loads(out)["converged"] is False and "max_cost" in err


@pytest.mark.parametrize(
    ("line", "field"),
    [
        ("price", "FILE"),
        ("price absent.toml", "absent.toml"),
        ("price . ", "directory"),
        ("price --example papr", "--example"),
        ("price --example paper --eps -1", "eps"),
        ("price --example paper --eps x", "--eps"),
        ("price --example paper --train 1.5 --paths 9", "train"),
        ("price --example paper --method mesh --degree 2", "--degree"),
        ("price --example heston --method mesh", "density"),
        ("sweep --example paper --eps 1 --reps 1", "--out"),
        ("sweep --example paper --eps 1 --reps 0 --out s", "reps"),
        ("sweep --example paper --eps 1 --reps 1 --out no/folder/s", "no/folder/s"),
        ("sweep --example paper --eps 0.01 --reps 1 --method local --schedule paper --dry-run", "too large"),
        ("report absent", "absent"),
    ],
)
def test_bad_input_gets_status_2_and_one_line(run, line, field):
    status, out, err = run(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and field in err


def test_a_warning_is_one_line(run, tmp_path):
    (tmp_path / "c.toml").write_text((DATA / "contract-v1.toml").read_text().replace("rate = 0.05", "rate = 5"))
    assert (
        run("price c.toml --train 10 --paths 10")[2]
        == "gpu-pricer: warning: rate = 5 means 500% a year; did you mean 0.05?\n"
    )


@pytest.mark.integration
def test_sweep_dry_run_and_report(run, tmp_path):
    line = "sweep --example paper --method mesh local --estimator standard multilevel --schedule paper"
    line += " --eps 1.2 0.8 --reps 3 --out s"
    status, out, _ = run(f"{line} --dry-run")
    assert status == 0 and "54 32" in out and not list(tmp_path.iterdir())
    assert run(line)[0] == 0
    status, out, _ = run("report s --json --csv rows.csv --figures pictures")
    assert status == 0 and json.loads(out)["rows"][0].keys() >= {
        "method",
        "estimator",
        "eps",
        "reps",
        "mean",
        "rmse",
        "cost",
        "seconds",
    }
    assert len((tmp_path / "rows.csv").read_text().splitlines()) == 9
    assert sorted(os.listdir("pictures")) == ["cost.png", "rmse-local.png", "rmse-mesh.png", "seconds.png"]


def test_doctor_prices_on_any_machine(run, monkeypatch):
    status, out, _ = run("doctor")
    assert status == 0 and re.search(r"a whole pricing +ok, 25\.", out) and re.search(r"a script +ok, 9\.", out)
    monkeypatch.setattr("gpu_pricer.methods.least_squares.Design.products", lambda *_: 1 / 0)
    status, out, _ = run("doctor")
    assert status == 2 and "FAILED: division by zero" in out


@pytest.mark.integration
def test_a_long_run_shows_a_bar_on_a_terminal_and_ends_cleanly_on_ctrl_c():
    reader, terminal = pty.openpty()
    flags = "price --example paper --method mesh --train 2000 --paths 1e11"
    with subprocess.Popen([*COMMAND, *flags.split()], stderr=terminal) as process, open(reader, "rb", 0) as screen:
        os.close(terminal)
        seen, watchdog = b"", threading.Timer(90, process.kill)
        watchdog.start()
        try:
            while b"%|" not in seen:
                seen += screen.read(1000)
        finally:
            process.send_signal(signal.SIGINT)
        while b"interrupted" not in seen:
            seen += screen.read(1000)
    watchdog.cancel()
    assert process.returncode == 130 and b"Traceback" not in seen
