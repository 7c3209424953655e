"""The commands `saepipe run` and `saepipe clean`."""

import contextlib
import os
import re
import secrets
import signal
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO

from saepipe._errors import InputError, Stopped, listing
from saepipe._processes import end_descendants
from saepipe.pipeline.config.yaml_file import merged, read_config
from saepipe.pipeline.dependencies import CHANGED
from saepipe.pipeline.leftovers import leftovers, remove
from saepipe.pipeline.logs import failures
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.run.arguments import config_changes, for_snakemake, split
from saepipe.pipeline.run.console import Console
from saepipe.pipeline.run.lock import can_lock, lock
from saepipe.pipeline.run.messages import closing_text, failure_text, leftover_lines, refusal_text
from saepipe.pipeline.run.start import LAUNCHER, checked_plan, parsed_plan, save_snapshot, sound

_ERROR_LINES = 40  # of Snakemake's account, where a failure is none of a job's
_PATIENCE = 30  # seconds for Snakemake to cancel a cluster's jobs


def _stop(snakemake: subprocess.Popen[str], has_been_told: bool) -> None:
    """Ctrl-C reaches all of a run's processes. Another signal reaches this one alone."""
    with contextlib.suppress(subprocess.TimeoutExpired):
        snakemake.wait(5 if has_been_told else 0)
    if snakemake.poll() is None and os.name == "posix":
        end_descendants(snakemake.pid)
        snakemake.send_signal(signal.SIGINT)
        with contextlib.suppress(subprocess.TimeoutExpired):
            snakemake.wait(_PATIENCE)
    snakemake.kill()


def _listen(output: IO[str], console: Console) -> None:
    for line in output:
        console.read(line)


def _snakemake(arguments: list[str], folder: Path, console: Console) -> int:
    """-P keeps the working directory off the path, where a user's statistics.py would hide Python's."""
    command = [sys.executable, "-P", "-m", "saepipe.pipeline.run", *arguments]
    environment = os.environ | {LAUNCHER: str(os.getpid())}
    process = subprocess.Popen(
        command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True, errors="replace"
    )
    listener = threading.Thread(target=_listen, args=(process.stderr, console), daemon=True)
    listener.start()
    try:
        return process.wait()
    except KeyboardInterrupt as interruption:
        _stop(process, has_been_told=not isinstance(interruption, Stopped))
        raise
    finally:
        listener.join(5)
        console.close()


def _first_error(account: list[str]) -> str:
    starts = (
        at
        for at, line in enumerate(account)
        if re.match(r"saepipe found|Traceback|\w*(Error|Exception)|.*: error:", line)
    )
    start = next(starts, max(len(account) - _ERROR_LINES, 0))
    return "\n".join([*account[start : start + _ERROR_LINES], "--verbose shows all that Snakemake said."])


def _attempt(plan: Plan, arguments: list[str], started_in: Path, verbose: bool) -> tuple[int, bool]:
    """The exit code, and whether all that failed was that files changed under the jobs."""
    console, snapshot = Console(sys.stderr, verbose), save_snapshot(plan, secrets.token_hex(4)).absolute()
    try:
        code = _snakemake(for_snakemake(arguments, snapshot, can_lock(plan)), started_in, console)
    finally:
        if not console.has_jobs:
            snapshot.unlink(missing_ok=True)
    if code == 0 and (console.has_jobs or console.has_nothing_to_do):
        console.say("Nothing to be done." if console.has_nothing_to_do and not verbose else "")
        console.say(closing_text(plan, verbose))
    elif code < 0:
        console.say("Snakemake was killed, as happens when memory runs out. The same command resumes the run.")
    elif code and (said := failure_text(plan, snapshot)) and not any("is locked" in line for line in console.account):
        console.say(said)
        return 1, all(CHANGED in error for error in failures(plan, snapshot))
    elif not verbose:  # a dry run, say, or a cluster's refusal
        console.say(_first_error(console.account) if code else "\n".join(console.account))
    return int(code != 0), False


def run(files: list[str], arguments: list[str], verbose: bool) -> int:
    """Checks the study and hands it to Snakemake; a second time, if its files changed under the jobs."""
    ours, others = split(arguments)
    files, started_in = [os.path.abspath(file) for file in ours.configfiles or files], Path.cwd()
    if ours.directory:
        ours.directory.mkdir(parents=True, exist_ok=True)
        others += ["--directory", str(ours.directory)]
    with contextlib.chdir(ours.directory or started_in):
        for may_start_again in (True, False):
            try:
                plan = checked_plan(merged(read_config(files), config_changes(ours.config)), files)
            except InputError as error:
                print(refusal_text(error), file=sys.stderr)
                return 1
            code, have_inputs_changed = _attempt(plan, others, started_in, verbose)
            if not (have_inputs_changed and may_start_again):
                break
            print("Starting again, with the files as they are now.", file=sys.stderr)
    return code


def clean(files: list[str], dry_run: bool) -> int:
    try:
        plan = sound(parsed_plan(read_config(files), files))
    except InputError as error:
        print(refusal_text(error), file=sys.stderr)
        return 1
    with contextlib.ExitStack() as stack:
        if Path(plan.work).exists() and (held := lock(plan, os.getpid())) is not None:
            stack.callback(os.close, held)
        found = leftovers(plan).parts
        for folder, (name, parts) in found.items():
            if dry_run:
                print(f"Would remove the results in '{folder}'.")
            elif kept := remove(plan, folder, name, parts):
                print(f"Removed the results in '{folder}', and kept what you added or altered: {listing(kept)}.")
            else:
                print(f"Removed '{folder}'.")
        if not found:
            print("Nothing to remove.")
        for line in leftover_lines(plan, removable=False):
            print(line)
    return 0
