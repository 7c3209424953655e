"""What `saepipe run` shows: on a terminal, when asked for more, and when the disk is full."""

import io
import json

import pandas as pd
import pytest
from helpers import saepipe
from runs import write_config

from saepipe.pipeline.run.arguments import for_snakemake
from saepipe.pipeline.run.console import EVENT, Console

FULL_DISK = """
import errno, os

def f(y, weights, threshold):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
"""


def run(folder, *arguments, **options):
    pd.DataFrame({"d": [1, 1, 2, 2], "y": [3.0, 5, 7, 20]}).to_csv(folder / "survey.csv", index=False)
    analysis = {"estimator": "direct", "smp_data": "survey", "y": "y", "smp_domains": "d", "threshold": 4}
    write_config(folder, {"tables": {"survey": "survey.csv"}, "analyses": {"direct": analysis | options}})
    return saepipe(folder, "run", "estimates", "--cores", "1", *arguments)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_only_a_terminal_gets_a_bar(is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    console = Console(stream)

    def tell(**event):
        console.read(f"{EVENT}{json.dumps(event)}\n")

    tell(jobs={"fit": 1, "store": 1, "total": 2})
    for job, rule in enumerate(("fit", "store")):
        assert "Finished" not in stream.getvalue()
        tell(started=job, rule=rule, analysis="flex")
        tell(finished=job)
    console.close()
    assert "Finished flex" in stream.getvalue()
    assert ("1 of 2 jobs" in stream.getvalue()) == is_terminal


def test_verbose_gives_snakemakes_own_output(tmp_path):
    done = run(tmp_path, "--verbose", "--directory", ".", "--config", "results=elsewhere")
    assert done.returncode == 0, done.stdout
    assert "The estimates are in elsewhere" in done.stdout
    assert EVENT not in done.stdout
    assert "Building DAG of jobs" in done.stdout


def test_a_full_disk_is_named_with_the_log(tmp_path):
    (tmp_path / "own.py").write_text(FULL_DISK)
    done = run(tmp_path, custom_indicator={"F": "own.py:f"})
    assert done.returncode == 1
    assert "There is no space left on the disk" in done.stdout
    assert "results/intermediate/logs/direct/" in done.stdout
    assert "Building DAG of jobs" not in done.stdout


def test_the_rules_of_earlier_versions_can_still_be_named():
    given = ["maps", "--forcerun", "figures", "fit", "--set-resources", "maps:mem_mb=9", "--until", "checksum"]
    want = ["maps", "--forcerun", "report", "fit", "--set-resources", "report:mem_mb=9", "--until", "provenance"]
    assert for_snakemake(given, "snapshot.json", has_lock=True)[-len(given) :] == want
