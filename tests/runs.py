"""Running a study for real, and asking what a run would do."""

import contextlib
import subprocess
import sys

import yaml
from helpers import ROOT

from saepipe.pipeline.launch import Launch
from saepipe.pipeline.layout import log_of


def write_config(folder, values, name="config.yaml"):
    (folder / name).write_text(yaml.dump(values, sort_keys=False))


def snakemake_command(*arguments):
    options = ["--cores", "2", "--configfile", "config.yaml"]
    return [sys.executable, "-P", "-m", "snakemake", "-s", ROOT / "Snakefile", *arguments, *options]


def snakemake(folder, values, *arguments):
    write_config(folder, values)
    command = snakemake_command(*arguments)
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def due(folder, values=None, target="all"):
    """The jobs that are out of date, by the names of their logs."""
    if values:
        write_config(folder, values, "changed.yaml")
    with contextlib.chdir(folder):
        launch = Launch(["changed.yaml" if values else "config.yaml"], {})
        jobs = launch.jobs.ancestry(launch.jobs.targets(target)) - launch.current
    return {log_of(launch.plan, job).partition("/logs/")[2].removesuffix(".log") for job in jobs}
