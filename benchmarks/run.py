"""Time saepipe beside its peers, each in a process of its own, and print a table.

usage: python benchmarks/run.py [PATTERN] [--no-peers] [--against COMMIT]
"""

import argparse
import atexit
import compileall
import contextlib
import json
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import cache
from importlib import import_module
from pathlib import Path

import cases
import pandas as pd
from workloads import FOLDER, SHARED

HERE = Path(__file__).parent
MODULES = [cases, *(import_module(path.stem) for path in sorted(HERE.glob("cases_*.py")))]
CASES = {name: case for module in MODULES for name, case in module.CASES.items()}
SVY_PYTHON = Path(".venv-svy/bin/python")


def peak_gigabytes():
    """Of this process or its largest descendant. Linux's own figure, since a new process inherits getrusage's."""
    status = Path("/proc/self/status")
    own = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    unit = 1 if sys.platform == "darwin" else 1024
    usage = [resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    return max(int(own[1]) if own else usage[0], usage[1]) * unit / 1e9


def measure(name):
    warnings.simplefilter("ignore")
    call, times = CASES[name].setup(), []
    for _ in range(CASES[name].repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    print(json.dumps({"seconds": min(times), "first": times[0], "gigabytes": peak_gigabytes()}))


def outcome(*command, cwd=None, **environment):
    words = list(map(str, command))
    done = subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True, cwd=cwd, env=os.environ | environment)
    return json.loads(done.stdout.splitlines()[-1])


@cache
def release(commit):
    """Its files, compiled as an installation's are, and with our workloads where it looks for its own."""
    (folder := Path(tempfile.mkdtemp(), commit)).mkdir()
    atexit.register(shutil.rmtree, folder.parent)
    archive = subprocess.run(["git", "archive", commit], cwd=HERE.parent, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "--extract", "--directory", folder], input=archive, check=True)
    compileall.compile_dir(folder / "src", quiet=1)
    for place in (FOLDER, SHARED):
        (folder / place).parent.mkdir(exist_ok=True)
        (folder / place).symlink_to(place.absolute())
    return folder


def in_release(commit, name):
    """The case as that release has it, with that release's code."""
    folder = release(commit)
    with contextlib.suppress(subprocess.CalledProcessError):  # it has no such case
        script = folder / "benchmarks" / "run.py"
        yield commit, outcome(sys.executable, script, "--measure", name, cwd=folder, PYTHONPATH=str(folder / "src"))


def r_has(package):
    command = ["Rscript", "-e", f"library({package})"]
    return shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode


def peers(case):
    if case.svy_sae and SVY_PYTHON.exists():
        yield "svy-sae", outcome(SVY_PYTHON, HERE / "peers" / "time_svy_sae.py", json.dumps(case.svy_sae()))
    if case.laeken and r_has("laeken"):
        FOLDER.mkdir(parents=True, exist_ok=True)
        pd.read_parquet(SHARED / "eusilc.parquet").to_csv(FOLDER / "eusilc.csv")
        yield "laeken", outcome("Rscript", HERE / "peers" / "time_laeken.R", FOLDER / "eusilc.csv", case.laeken)
    if case.emdi and r_has("emdi"):
        yield "emdi", outcome("Rscript", HERE / "peers" / "time_emdi.R", case.emdi)
    if case.survey and r_has("survey"):
        yield "survey", outcome("Rscript", HERE / "peers" / "time_survey.R", *case.survey())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--against", metavar="COMMIT", help="time an earlier release too, as a peer")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    FOLDER.mkdir(parents=True, exist_ok=True)
    if options.measure:
        return measure(options.measure)
    print("| Case | Seconds | First call | Peak GB | Peer | Ratio |\n| --- | --- | --- | --- | --- | --- |")
    for name, case in CASES.items():
        if not re.search(options.pattern, name):
            continue
        if case.shared and not SHARED.exists():
            print(f"| {name} | skipped: needs {SHARED} | | | | |")
            continue
        if name.startswith(("census", "pipeline", "flex", "prepare")):
            case.setup()  # writes the files here, so that making them is not counted as the case's memory
        ours = outcome(sys.executable, __file__, "--measure", name)
        others = {} if options.no_peers else dict(peers(case))
        others |= dict(in_release(options.against, name)) if options.against else {}
        times = "; ".join(f"{who} {theirs['seconds']:.3g} s{theirs.get('note', '')}" for who, theirs in others.items())
        ratios = "; ".join(f"{theirs['seconds'] / ours['seconds']:.3g}×" for theirs in others.values())
        beside = f"{times} | {ratios}"
        print(
            f"| {name} | {ours['seconds']:.3g} | {ours['first']:.3g} | {ours['gigabytes']:.2f} | {beside} |", flush=True
        )


if __name__ == "__main__":
    main()
