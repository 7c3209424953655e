"""Results follow the content of inputs, settings and the user's code, and a run survives what befalls it."""

import contextlib
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import column, saepipe
from runs import due, outcome, snakemake, snakemake_command, write_config

import saepipe as sp
from saepipe.pipeline import contents
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.plan import Plan

OWN = """
import sys
sys.path.insert(0, "lib")
import helper

def f(y, weights, threshold):
    import late
    return helper.VALUE * late.VALUE * float(open("factor.txt").read())
"""
# Waits in its first call until it is told to go on.
SLOW = """
import multiprocessing, os, time

def f(y, weights, threshold=None):
    if not os.path.exists("busy"):
        open("busy", "w").write(str(os.getpid()))
        while not os.path.exists("go"):
            time.sleep(0.02)
    return 1.0

def in_child(*arguments):
    return f(*arguments) if multiprocessing.parent_process() else 1.0
"""
FROM_DATABASE = """
import sqlite3

def f(y, weights, line):
    return sqlite3.connect("p.db").execute("select v from t").fetchone()[0]
"""
RUN = [sys.executable, "-m", "saepipe", "run", "estimates", "--cores", "2"]
ESTIMATION = {"direct/fit", "direct/store", "provenance"}

pytestmark = pytest.mark.xdist_group("reruns")


def survey_of(factor=1):
    return pd.DataFrame({"d": np.arange(400) % 8, "y": factor * np.linspace(1000, 4900, 400).round()})


def config(survey="survey.csv", name="direct", **options):
    analysis = {"estimator": "direct", "smp_data": "survey", "y": "y", "smp_domains": "d", "threshold": 2000}
    analysis |= {"custom_indicator": {"F": "own.py:f"}}
    return {"tables": {"survey": survey}, "analyses": {name: analysis | options}}


def overall(folder, indicator, name="direct"):
    return sp.load(folder / "results" / name).overall.set_index("indicator")["estimate"][indicator]


def rewrite(path, old, new):
    """Keeping the size and the time of modification."""
    before = path.stat()
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert path.stat().st_size == before.st_size


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    (folder / "lib").mkdir()
    files = {"own.py": OWN, "lib/helper.py": "VALUE = 2.0", "late.py": "VALUE = 3.0", "factor.txt": "5"}
    for name, text in (files | {"statistics.py": "raise RuntimeError", "json.py": "raise RuntimeError"}).items():
        (folder / name).write_text(text)
    subprocess.run([sys.executable, "-P", "-m", "py_compile", "lib/helper.py"], cwd=folder, check=True)
    survey_of().to_csv(folder / "survey.csv", index=False)
    write_config(folder, config())
    done = saepipe(folder, "run", "estimates", "--cores", "1")
    assert done.returncode == 0, done.stdout
    assert "Finished direct" in done.stdout
    assert len(done.stdout.splitlines()) < 8
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    """Without hidden files, so that Snakemake remembers nothing."""
    return shutil.copytree(finished, tmp_path / "copy", ignore=shutil.ignore_patterns(".*"))


def test_a_study_that_was_moved_is_up_to_date(copy):
    assert overall(copy, "F") == 30
    assert "Nothing to be done" in saepipe(copy, "run", "estimates").stdout
    assert set(json.loads((copy / "results" / "provenance.json").read_text())["code"]) == {
        "own.py",
        "lib/helper.py",
        "late.py",
        "factor.txt",
    }


@pytest.mark.parametrize(
    ("file", "old", "new", "also"),
    [
        ("survey.csv", "4900", "4901", {"tables/survey"}),
        ("config.yaml", "2000", "5000", set()),
        ("own.py", "* late", "+ late", set()),
        ("lib/helper.py", "2", "4", set()),
        ("late.py", "3", "4", set()),
        ("factor.txt", "5", "4", set()),
    ],
)
def test_an_edit_that_keeps_size_and_time(copy, file, old, new, also):
    rewrite(copy / file, old, new)
    assert due(copy, target="estimates") == ESTIMATION | also


def test_files_from_a_clock_that_is_ahead(copy):
    tomorrow = time.time() + 86_400
    for path in copy.rglob("*"):
        os.utime(path, (tomorrow, tomorrow))
    rewrite(copy / "late.py", "3", "4")
    done = saepipe(copy, "run", "estimates")
    assert done.returncode == 0, done.stdout
    assert overall(copy, "F") == 40
    assert due(copy, target="estimates") == set()


def test_a_forced_refit_reaches_every_file(copy):
    """Of a function that reads a database, which no file of the study shows."""
    with contextlib.closing(sqlite3.connect(copy / "p.db")) as database:
        (copy / "own.py").write_text(FROM_DATABASE)
        database.executescript("create table t(v); insert into t values (111)")
        assert saepipe(copy, "run", "results/direct/estimates.csv").returncode == 0
        database.executescript("update t set v = 222")
    assert "out of date" in saepipe(copy, "run", "estimates", "--forcerun", "fit").stdout
    os.utime(copy / "results" / "direct" / "estimates.parquet", (1e9, 1e9))  # no time tells that it is new
    assert saepipe(copy, "run", "results/direct/estimates.csv").returncode == 0
    tables = sp.load(copy / "results" / "direct").estimates, pd.read_csv(copy / "results" / "direct" / "estimates.csv")
    assert [set(table.query("indicator == 'F'")["estimate"]) for table in tables] == [{222}, {222}]


def test_plain_snakemake_follows_edits_and_names_what_is_left_over(copy):
    shutil.copytree(copy / "results" / "direct", copy / "results" / "draft")
    (copy / "results" / "intermediate" / "analyses" / "draft").mkdir()
    (mine := copy / "results" / "direct" / "tables" / "mine.parquet").write_text("mine")
    rewrite(copy / "lib" / "helper.py", "2", "4")
    done = snakemake(copy, config(threshold=5000), "estimates")
    assert done.returncode == 0, done.stdout
    assert (overall(copy, "F"), overall(copy, "Head_Count")) == (60, 1)
    assert "'results/draft'" in done.stdout
    assert mine.read_text() == "mine"


def test_a_missing_file_is_made_again_only_if_it_is_needed(copy):
    shutil.rmtree(copy / "results" / "intermediate" / "analyses")
    assert due(copy, target="estimates") == set()
    (copy / "results" / "direct" / "tables" / "overall.parquet").unlink()
    assert due(copy, target="estimates") == ESTIMATION


@pytest.mark.parametrize(
    ("source", "other"),
    [("a.SHP", "A.Dbf"), ("a.sas7bdat", "a.SAS7BCAT"), ("parts", "parts/2.csv"), ("parts/*.csv", "parts/2.csv")],
)
def test_companions_and_parts_count(tmp_path, monkeypatch, source, other):
    monkeypatch.chdir(tmp_path)
    Path("parts").mkdir()
    for name in ("a.SHP", "a.sas7bdat", "parts/1.csv", "own.py"):
        Path(name).write_text("1")
    digests = set()
    for text in (None, "1", "2"):
        if text:
            Path(other).write_text(text)
        digests.add(Record(Plan(config(source)), ("table", "survey")).described("survey")["sha256"])
    assert len(digests) == 3


def test_a_large_file_is_hashed_only_when_it_was_written(tmp_path, monkeypatch):
    hashed, sha256_of = [], contents.sha256_of
    monkeypatch.setattr(contents, "sha256_of", lambda *files: hashed.append(files) or sha256_of(*files))

    def digest():
        return contents.Contents(tmp_path).of(str(census)).sha256

    (census := tmp_path / "census.csv").write_text("1\n" * 1_000_000)
    first = digest()
    assert (digest(), len(hashed)) == (first, 1)
    rewrite(census, "1", "2")
    assert digest() != first


@contextlib.contextmanager
def busy(folder, command, values):
    """A run with a job under way."""
    survey_of().to_parquet(folder / "survey.parquet")
    (folder / "own.py").write_text(SLOW)
    write_config(folder, values)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes) as process:
        try:
            while not (folder / "busy").exists() or not (folder / "busy").read_text():
                assert process.poll() is None, process.stdout.read()
                time.sleep(0.02)
            yield process
        finally:
            (folder / "go").touch()


def has_ended(folder):
    """Whether the process that was busy is gone, or goes in a moment."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(int((folder / "busy").read_text()))
        for _ in range(200):
            if process.status() == psutil.STATUS_ZOMBIE:
                break
            time.sleep(0.05)
        else:
            return False
    return True


def test_a_live_run_holds_the_folder_and_a_killed_one_resumes(tmp_path):
    with busy(tmp_path, RUN, config("survey.parquet")) as first:
        second = outcome(tmp_path, snakemake_command("estimates", "--rerun-incomplete"))
        assert second.returncode == 1
        assert f"another run is using it (process {first.pid}" in second.stdout
        first.kill()
        assert has_ended(tmp_path)
        (mine := tmp_path / "results" / "direct" / "tables" / "annex.txt").parent.mkdir(parents=True)
        mine.write_text("mine")
        done = saepipe(tmp_path, "run", "estimates")
    assert done.returncode == 0, done.stdout
    assert (overall(tmp_path, "F"), mine.read_text()) == (1, "mine")


@pytest.mark.parametrize(
    ("stop", "cause"),
    [
        (lambda run, job: os.killpg(run, signal.SIGINT), "was interrupted"),
        (lambda run, job: os.kill(run, signal.SIGTERM), "was told to stop (SIGTERM)"),
        (lambda run, job: os.kill(job, signal.SIGKILL), "killed"),
    ],
)
def test_a_run_that_is_stopped_says_why_and_leaves_no_process(tmp_path, stop, cause):
    """With `cpus`, the busy process is a child of the job's."""
    model = {"estimator": "flex", "fixed": "y ~ 1", "smp_data": "survey", "pop_data": "survey", "cpus": 2}
    model |= {"smp_domains": "d", "pop_domains": "d", "draws": 200, "custom_indicator": {"F": "own.py:in_child"}}
    with busy(tmp_path, RUN, {"tables": {"survey": "survey.parquet"}, "analyses": {"flex": model}}) as run:
        stop(run.pid, psutil.Process(int((tmp_path / "busy").read_text())).ppid())
        said = run.communicate(timeout=60)[0]
        assert has_ended(tmp_path)
    assert run.returncode
    assert cause in said
    assert "Traceback" not in said


def test_a_file_saved_during_a_job(tmp_path):
    model = {"estimator": "ebp", "fixed": "y ~ 1", "smp_data": "survey", "pop_data": "survey", "transformation": "no"}
    model |= {"smp_domains": "d", "pop_domains": "d", "threshold": "own.py:f", "indicators": ["Mean", "Head_Count"]}
    with busy(tmp_path, RUN, {"tables": {"survey": "survey.parquet"}, "analyses": {"ebp": model}}) as run:
        survey_of(2).to_parquet(tmp_path / "survey.parquet")
        (tmp_path / "go").touch()
        said = run.communicate()[0]
    assert "'survey.parquet' changed during the run" in said
    assert run.returncode == 0, said
    assert column(sp.load(tmp_path / "results" / "ebp")).mean() == pytest.approx(5900, rel=1e-2)
    described = json.loads((tmp_path / "results" / "provenance.json").read_text())["inputs"]["survey"]
    assert described["sha256"] == contents.sha256_of(tmp_path / "survey.parquet")
