"""A run's overhead."""

import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

from cases import Case
from workloads import FOLDER

ROOT = Path(__file__).parents[1]
FIRST_DEMO = ROOT / "tests" / "data" / "demo-0.1.0.yaml"
SAEPIPE = ("saepipe", "run")
SNAKEMAKE = ("snakemake", "--snakefile", ROOT / "Snakefile")


def run(config, program=SAEPIPE, is_finished=False):
    folder = FOLDER / config.stem
    if not is_finished:
        shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-m", *program, "--cores", "2", "--configfile", config]
    call = partial(subprocess.run, command, cwd=folder, check=True, capture_output=True)
    if is_finished:
        call()
    return call


CASES = {
    "run-demo-0.1.0": Case(partial(run, FIRST_DEMO), 1),
    "run-demo-0.1.0-nothing-to-do": Case(partial(run, FIRST_DEMO, is_finished=True), 3),
    "snakemake-demo-0.1.0-nothing-to-do": Case(partial(run, FIRST_DEMO, SNAKEMAKE, is_finished=True), 3),
    "run-demo": Case(partial(run, ROOT / "config" / "config.yaml"), 1),
    "run-demo-nothing-to-do": Case(partial(run, ROOT / "config" / "config.yaml", is_finished=True), 3),
}
