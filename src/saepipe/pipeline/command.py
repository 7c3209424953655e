"""The commands `saepipe run` and `saepipe clean`."""

import argparse
import contextlib
import gc
import io
import os
import re
import subprocess
import sys
from pathlib import Path

from saepipe._errors import InputError, listing
from saepipe.pipeline.console import console
from saepipe.pipeline.launch import Launch, unread_plan
from saepipe.pipeline.leftovers import leftovers, remove
from saepipe.pipeline.lock import locked
from saepipe.pipeline.messages import closing_text, leftover_lines, refusal_text
from saepipe.pipeline.plan import WORKFLOW_ROOT
from saepipe.pipeline.workers import PYTHON

_RESTARTED = "SAEPIPE_RESTARTED"
_ERROR_LINES = 40  # of Snakemake's account, where a failure is none of ours


def _snakemake_arguments(given: list[str]) -> list[str]:
    arguments = [part for word in given for part in (word.split("=", 1) if word.startswith("--profile=") else [word])]
    if "--profile" in arguments[:-1]:
        at = arguments.index("--profile") + 1
        if arguments[at] == "slurm" and not Path("slurm").is_dir():
            arguments[at] = str(WORKFLOW_ROOT / "workflow" / "profiles" / "slurm")
    if not any(word.startswith(("-c", "--cores", "-j", "--jobs", "--profile", "--executor")) for word in arguments):
        arguments += ["--cores", "all"]
    # The default scheduler starts a solver to choose each job, which takes longer than many of the jobs.
    return ["--scheduler", "greedy", "--snakefile", str(WORKFLOW_ROOT / "Snakefile"), *arguments]


def _has_nothing_to_do(files: list[str], arguments: list[str]) -> bool:
    """Says so, for a plain run, in less time than Snakemake takes to start."""
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--cores", "-c", nargs="?")
    others = parser.parse_known_args(arguments)[1]
    if others not in ([], ["all"], ["estimates"]):
        return False
    if not Path(unread_plan(files, {}).work).exists():
        return False
    launch = Launch(files, {})
    with locked(launch.plan):
        if not launch.jobs.ancestry(launch.jobs.targets(*others or ["all"])) <= launch.current:
            return False
        console.say(f"Nothing to be done.\n{closing_text(launch)}")
    return True


def _snakemake(arguments: list[str]) -> int:
    gc.set_threshold(100_000, 50, 100)  # imports make many objects and little garbage
    from snakemake.cli import main

    try:
        main(_snakemake_arguments(arguments))
    except SystemExit as ending:
        if isinstance(ending.code, str):
            console.say(ending.code)
        return int(bool(ending.code))
    return 0


def _snakemake_quietly(arguments: list[str]) -> int:
    """Snakemake's account is shown only if ours is missing: for a dry run, say, or a cluster's refusal."""
    with contextlib.redirect_stderr(io.StringIO()) as account:
        code = _snakemake(arguments)
    if not console.has_explained:
        console.say(_first_error(account.getvalue()) if code else account.getvalue().rstrip())
    return code


def _first_error(account: str) -> str:
    lines = account.splitlines()
    errors = (at for at, line in enumerate(lines) if re.match(r"Traceback|\w*(Error|Exception)|.*: error:", line))
    start = next(errors, max(len(lines) - _ERROR_LINES, 0))
    return "\n".join([*lines[start : start + _ERROR_LINES], "--verbose shows all that Snakemake said."])


def run(files: list[str], arguments: list[str], verbose: bool) -> int:
    console.config_files = [os.path.abspath(file) for file in files]
    console.is_quiet, console.stream = not verbose, sys.stderr
    try:
        if not verbose and _has_nothing_to_do(files, arguments):
            return 0
    except InputError as error:
        console.say(refusal_text(error))
        return 1
    started_in = Path.cwd()
    code = _snakemake(arguments) if verbose else _snakemake_quietly(arguments)
    if console.inputs_changed and _RESTARTED not in os.environ:
        console.say("Starting again, with the files as they are now.")
        options = [word for file in files for word in ("--configfile", file)] + ["--verbose"] * verbose
        command = [*PYTHON, "-m", "saepipe", "run", *arguments, *options]
        return subprocess.call(command, cwd=started_in, env=os.environ | {_RESTARTED: "1"})
    return code


def clean(files: list[str], dry_run: bool) -> int:
    try:
        plan = unread_plan(files, {})
    except InputError as error:
        console.say(refusal_text(error))
        return 1
    with locked(plan) if Path(plan.work).exists() else contextlib.nullcontext():
        found = leftovers(plan).jobs
        for folder, jobs in found.items():
            if dry_run:
                print(f"Would remove the results in '{folder}'.")
            elif kept := remove(plan, folder, jobs):
                print(f"Removed the results in '{folder}', and kept what you added or altered: {listing(kept)}.")
            else:
                print(f"Removed '{folder}'.")
        if not found:
            print("Nothing to remove.")
        for line in leftover_lines(plan, removable=False):
            print(line)
    return 0
