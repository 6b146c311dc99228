"""Stores, resumption and reports."""

import csv
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread

import gpu_pricer as gp
from gpu_pricer.experiments.plan import Job

from .contracts import CONTRACTS, truth
from .helpers import DATA, PAPER, PAPER_PRICE, ROOT, SWEEP, query


@pytest.fixture
def store(tmp_path):
    gp.sweep(*PAPER, out=tmp_path / "store", **SWEEP)
    return tmp_path / "store"


def test_order_and_extension_change_no_number(store, tmp_path):
    other = tmp_path / "a file? #1%.sqlite"
    gp.sweep(*PAPER, out=other, **SWEEP | {"eps": 0.4, "reps": 1, "estimator": "multilevel"})
    first = query(other, "SELECT * FROM repetitions")
    gp.sweep(*PAPER, out=other, **SWEEP | {"eps": [0.4, 0.8, 0.4], "seed": None})
    assert query(other) == query(store) and len({row[-1] for row in query(store)}) == 12
    assert first[0] in query(other, "SELECT * FROM repetitions"), "a finished repetition was run again"
    assert query(other, "SELECT DISTINCT version, backend, device != '' FROM repetitions") == [
        (gp.__version__, "numba", 1)
    ]


def test_an_interrupt_keeps_what_finished_and_leaves_the_library_usable(tmp_path, monkeypatch):
    settings, run, started = SWEEP | {"method": "regression"}, Job.run, []
    gp.sweep(*PAPER, out=tmp_path / "whole", **settings)

    def interrupted(job, task):
        started.append(task.cell)
        if len(started) == 6:
            assert sum(row.reps for row in gp.report(tmp_path / "cut").rows) == 5, "a reader sees each one as it ends"
            raise KeyboardInterrupt
        return run(job, task)

    monkeypatch.setattr(Job, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        gp.sweep(*PAPER, out=tmp_path / "cut", **settings)
    gp.sweep(*PAPER, out=tmp_path / "cut", **settings)
    assert query(tmp_path / "cut") == query(tmp_path / "whole") and len(started) == 13
    assert started[0] == ("regression", "multilevel", 0.4), "the longest comes first"


def test_with_no_seed_a_sweep_joins_one_that_began_meanwhile(store, tmp_path, monkeypatch):
    planned = Job.planned

    def overtaken(job, *arguments):
        monkeypatch.setattr(Job, "planned", planned)
        gp.sweep(*PAPER, out=tmp_path / "shared", **SWEEP | {"reps": 1})
        return planned(job, *arguments)

    monkeypatch.setattr(Job, "planned", overtaken)
    gp.sweep(*PAPER, out=tmp_path / "shared", **SWEEP | {"seed": None})
    assert query(tmp_path / "shared") == query(store)


@pytest.mark.parametrize(
    ("contract", "change", "message"),
    [
        (PAPER, {"seed": 2}, "seed is 1 there and 2 here"),
        (PAPER, {"dtype": "float64"}, "dtype"),
        (PAPER, {"schedule": "adaptive"}, "schedule"),
        ((replace(PAPER[0], payoff=gp.MaxCall(90)), PAPER[1]), {}, "option.strike is 100.0 there and 90.0 here"),
        ((PAPER[0], replace(PAPER[1], vol=[0.2] * 4 + [0.3])), {}, r"model.vol\[4\]"),
    ],
)
def test_another_sweep_is_refused_and_nothing_is_lost(store, contract, change, message):
    before = store.read_bytes()
    with pytest.raises(gp.InputError, match=message):
        gp.sweep(*contract, out=store, **SWEEP | change)
    assert store.read_bytes() == before


def test_a_changed_function_is_another_contract(tmp_path):
    def run(strike):
        return gp.sweep(gp.Bermudan(lambda s: s.max(axis=1) - strike, 3, 3), PAPER[1], out=tmp_path / "own", **SWEEP)

    assert run(100).rows == run(100).rows
    with pytest.raises(gp.InputError, match="payoff gives other values"):
        run(101)


def test_other_files_are_never_overwritten(store, tmp_path):
    (tmp_path / "text").write_text("x")
    query(tmp_path / "foreign", "CREATE TABLE mine (x)")
    query(store, "PRAGMA user_version = 2")
    for name, message in (("text", "not a database"), ("foreign", "something else"), ("store", "newer")):
        before = (tmp_path / name).read_bytes()
        with pytest.raises(gp.InputError, match=message):
            gp.sweep(*PAPER, out=tmp_path / name, **SWEEP)
        assert (tmp_path / name).read_bytes() == before
    with pytest.raises(gp.InputError, match="does not exist"):
        gp.report(tmp_path / "absent")
    assert not (tmp_path / "absent").exists()


def test_a_job_past_the_limit_is_refused_before_anything_is_written(tmp_path):
    with pytest.raises(gp.InputError, match=r"local, standard, eps = 0.01: the job is too large: train = 2.99e\+12"):
        gp.sweep(*PAPER, out=tmp_path / "store", **SWEEP | {"method": "local", "eps": [0.8, 0.01]})
    assert not list(tmp_path.iterdir())


def test_the_plan_is_what_runs(store):
    plan = gp.plan_sweep(*PAPER, out=store, **SWEEP | {"reps": 5})
    assert {(cell.estimator, cell.eps): cell.cost for cell in plan.cells} == {
        (row.estimator, row.eps): row.cost for row in gp.report(store).rows
    }
    assert all(cell.missing == (3, 4) and cell.seconds > 0 and cell.memory > 0 for cell in plan.cells)
    assert {task.reps for task in replace(plan, batch_work=0).tasks(1)} == {(3, 4)}, "small repetitions travel together"


def test_the_reports_statistics(store):
    report = gp.report(store)
    assert report.reference == PAPER_PRICE
    for row in report.rows:
        prices = np.array([found[-1] for found in query(store) if found[1:3] == (row.estimator, row.eps)])
        rmse = np.sqrt(np.mean((prices - PAPER_PRICE) ** 2))
        expected = (3, prices.mean(), prices.mean() - PAPER_PRICE, prices.var(ddof=1), rmse, rmse / row.eps)
        assert (row.reps, row.mean, row.bias, row.variance, row.rmse, row.rmse_over_eps) == pytest.approx(expected)
    assert gp.report(store, reference=25).rows[0].bias == pytest.approx(report.rows[0].mean - 25)


def test_with_no_reference_there_is_the_spread_alone(tmp_path):
    report = gp.sweep(
        replace(PAPER[0], payoff=gp.MaxCall(90)), PAPER[1], eps=0.2, reps=3, out=tmp_path / "store", seed=1
    )
    assert report.rows[0].rmse is None and report.rows[0].variance > 0 and report.rows[0].converged == 3
    assert "none is known" in str(report) and "RMSE/eps" not in str(report)


def test_text_in_a_store_stays_text(store, tmp_path):
    query(store, "UPDATE repetitions SET method = '=1+1<b>' || char(27)")
    report = gp.report(store)
    report.to_csv(tmp_path / "rows.csv")
    rows = list(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    assert rows[0]["method"].startswith("'=1+1") and float(rows[0]["bias"]) == report.rows[0].bias
    assert "<b>" not in report._repr_html_() and "\x1b" not in str(report)
    with pytest.raises(gp.InputError, match="is a database"):
        report.to_csv(store)


def test_a_version_1_store_reads_and_extends(tmp_path):
    path = shutil.copy(DATA / "sweep-v1.sqlite", tmp_path)
    before = query(path)
    assert [row.reps for row in gp.report(path).rows] == [2] * 4
    with pytest.warns(gp.InputWarning, match="8 by 0.1.0"):
        assert [row.reps for row in gp.sweep(*PAPER, out=path, **SWEEP).rows] == [3] * 4
    assert set(before) < set(query(path))


def test_a_store_that_predates_a_methods_switch_extends(tmp_path):
    store, settings = tmp_path / "store", SWEEP | {"method": "regression", "estimator": "standard", "eps": 0.8}
    gp.sweep(*PAPER, out=store, **settings)
    query(store, "UPDATE settings SET value = json_remove(value, '$.regression.per_asset') WHERE name = 'methods'")
    assert "per_asset" not in gp.report(store).methods["regression"]
    assert gp.sweep(*PAPER, out=store, **settings | {"reps": 4}).rows[0].reps == 4


def whole(store):
    """All that a store holds, but for the times."""
    columns = "method, estimator, eps, rep, price, cost, version, json_remove(result, '$.seconds')"
    tables = f"{columns} FROM repetitions", "* FROM cells", "* FROM settings"
    return [sorted(query(store, f"SELECT {table}")) for table in tables]


@pytest.mark.integration
@pytest.mark.parametrize("numbers", [range(3), range(1, 4), range(1, 8)], ids=str)
def test_merged_shards_equal_an_unbroken_run(tmp_path, numbers):
    settings, parts = SWEEP | {"method": ["mesh", "regression"], "reps": 5}, [tmp_path / str(i) for i in numbers]
    gp.sweep(*PAPER, out=tmp_path / "whole", **settings)
    for number, part in zip(numbers, parts, strict=True):
        gp.sweep(*PAPER, out=part, shard=f"{number}/{len(parts)}", **settings)
    sizes = [len(query(part)) for part in parts]
    assert sum(sizes) == 40 and max(sizes) - min(sizes) <= 2
    assert sum(row.reps for row in gp.merge(parts[1:], tmp_path / "merged").rows) == 40 - sizes[0]
    gp.merge([*parts, tmp_path / "merged"], tmp_path / "merged")
    assert whole(tmp_path / "merged") == whole(tmp_path / "whole")


def test_a_merge_of_different_sweeps_changes_nothing(store, tmp_path):
    before, other, more = store.read_bytes(), tmp_path / "other", tmp_path / "more"
    gp.sweep(*PAPER, out=other, **SWEEP | {"seed": 2})
    gp.sweep(*PAPER, out=more, **SWEEP | {"reps": 4})
    for parts, out in (
        ([more, other], store),
        ([other], store),
        ([more, other], tmp_path / "new"),
        ([tmp_path / "absent"], store),
    ):
        with pytest.raises(gp.InputError, match=r"seed is \d there and \d here|does not exist"):
            gp.merge(parts, out)
    assert store.read_bytes() == before and not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"shard": "4/3"}, "number is 4"),
        ({"shard": "1of3"}, "I/N"),
        ({"shard": (1, 0)}, "shards"),
        ({"shard": "1/2", "seed": None}, "seed"),
    ],
)
def test_bad_shards_are_named(tmp_path, change, message):
    with pytest.raises(gp.InputError, match=message):
        gp.sweep(*PAPER, out=tmp_path / "store", **SWEEP | change)


def test_a_computed_reference_is_narrow_kept_and_counted(tmp_path, monkeypatch):
    name, store = "spread-call, correlation 0.4", tmp_path / "store"
    settings = {"eps": [0.2, 0.05], "reps": 4, "seed": 1, "out": store, "reference": "auto"}
    summary = gp.sweep(*CONTRACTS[name][:2], **settings)
    low, high = summary.reference_bracket
    assert high - low <= 0.025 and abs(summary.reference - truth(name)) < high - low  # four standard errors or more
    exact = gp.report(store, reference=summary.reference)
    for row, plain in zip(summary.rows, exact.rows, strict=True):
        assert row.bias_error == pytest.approx(np.hypot(row.mean_error, (high - low) / 12**0.5))
        assert row.rmse == plain.rmse and row.rmse_error > plain.rmse_error
    monkeypatch.setattr(Job, "reference", lambda *_: pytest.fail("the stored bracket is narrow enough"))
    assert gp.sweep(*CONTRACTS[name][:2], **settings | {"reps": 5}).reference_bracket == (low, high)
    assert gp.sweep(*CONTRACTS[name][:2], **settings | {"reference": 11.1}).reference_bracket is None


def test_a_default_sweeps_report_and_progress(tmp_path, capsys):
    summary = gp.sweep(*PAPER, eps=[0.2, 0.1], reps=3, seed=1, out=tmp_path / "store", progress=True)
    text, log = str(summary), capsys.readouterr().err
    assert text.startswith("regression, standard estimator (auto)") and "mean price" in text
    assert max(map(len, text.splitlines())) <= 100
    assert "eps = 0.1: 3 of 3 done; 1 of 2 cells" in log and "2 of 2 cells, 0:00:00 left" in log
    width, height = imread(gp.plots.save_sweep_figures(summary, tmp_path)[1]).shape[1::-1]
    assert width < 1.5 * height, "cost.png has no panel for a gain that was not measured"


def test_the_store_keeps_to_the_sqlite_of_older_servers():
    """RHEL 8 has 3.26. An upsert with no target needs 3.35, and the other words here are later than 3.26 too."""
    source = (ROOT / "gpu_pricer" / "experiments" / "store.py").read_text()
    assert "ON CONFLICT (" in source
    assert not re.search(r"ON CONFLICT DO|RETURNING|STRICT|VACUUM INTO|IIF\(|sqlite_schema|DROP COLUMN", source)
