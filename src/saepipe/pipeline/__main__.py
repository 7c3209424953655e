"""One job of the workflow. It ends with the Snakemake that started it, even if that is killed."""

import argparse
import contextlib
import gc
import io
import json
import os
import sys
import traceback
from pathlib import Path

from saepipe._errors import InputError
from saepipe._processes import end_with
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.logs import DONE, FAILED, last_words
from saepipe.pipeline.plan import Job, Plan
from saepipe.pipeline.steps import run_step
from saepipe.pipeline.user_code import watched

TAKEN_OVER = "A later run has taken over the results folder."


def _do(plan: Plan, job: Job, cpus: int, snapshot: Path) -> None:
    if plan.study.problems:
        raise InputError("\n".join(plan.study.problems))
    record = Record(plan, job)
    try:
        with watched(plan.study.modules, Path(plan.work, "dependencies", f"{'.'.join(job)}.read")) as code_read:
            run_step(record, cpus)
    finally:
        record.refuse_changed_sources()  # the likely cause of any other error
    record.add_code(code_read)
    if not snapshot.exists():
        raise InputError(TAKEN_OVER)
    record.save()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m saepipe.pipeline", description=__doc__)
    parser.add_argument("--snapshot", type=Path, required=True, help="the config, as the run found it")
    parser.add_argument("--end-with", type=int, required=True, help="the id of Snakemake's process")
    parser.add_argument("job", nargs="+", help="the step, and its wildcards")
    parser.add_argument("--cpus", type=int, default=1)
    given = parser.parse_args()
    end_with(given.end_with)
    os.environ.pop("PYTHONSAFEPATH", None)  # it is for Snakemake's sake, and would change a user's own scripts
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", line_buffering=True)
    job = tuple(given.job)
    print(f"saepipe: {' '.join(job)}")
    if not given.snapshot.exists():
        print(f"{FAILED}{job[0]}: {TAKEN_OVER}")
        return 1
    plan = Plan.from_snapshot(json.loads(given.snapshot.read_bytes()))
    try:
        _do(plan, job, given.cpus, given.snapshot)
    except (Exception, SystemExit) as error:
        with contextlib.suppress(OSError):
            print("" if isinstance(error, InputError) else traceback.format_exc(), last_words(plan, job, error), sep="")
        return 1
    print(DONE)
    return 0


if __name__ == "__main__":
    gc.set_threshold(100_000, 50, 100)  # imports make many objects and little garbage
    code = main()
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(code)  # and taking them apart again would cost a tenth of a short job
