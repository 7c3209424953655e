"""A worker: python -m saepipe.pipeline SNAPSHOT. Each line of its input is a job, which a line answers."""

import contextlib
import errno
import gc
import json
import multiprocessing
import os
import shutil
import signal
import sys
import threading
import traceback
from pathlib import Path
from queue import SimpleQueue
from typing import IO

from saepipe._errors import InputError
from saepipe.pipeline import steps
from saepipe.pipeline.plan import Snapshot
from saepipe.pipeline.user_code import RECORD_VARIABLE, Watch

LARGE_MB = 600  # a process that has held more is replaced, so that the next job has the memory


def _has_grown() -> bool:
    if sys.platform == "win32":
        return False
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3) > LARGE_MB


def _message(error: BaseException, plan: Snapshot) -> str:
    """Some libraries report a full disk in words of their own, so the disk is looked at too."""
    if getattr(error, "errno", None) == errno.EDQUOT:
        return "The disk quota is used up. Free some space, and run the same command again."
    if "No space left" in str(error) or shutil.disk_usage(plan.work).free < 100_000:
        return (
            f"There is no space left on the disk of '{plan.results}' or of TMPDIR ({error}). "
            "Free some space, and run the same command again."
        )
    if isinstance(error, MemoryError):
        return "The job ran out of memory. Run fewer jobs at once (--cores 1), or ask the cluster for more."
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _do(plan: Snapshot, job: list[str], cpus: int, log: str) -> str | None:
    try:
        with open(log, "wb") as file:
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
        print(f"saepipe: {' '.join(job)}", flush=True)
        if plan.study.problems:
            raise InputError("\n".join(plan.study.problems))
        steps.run(plan, job, cpus)
        sys.stdout.flush()
    except (Exception, SystemExit) as error:
        with contextlib.suppress(OSError):
            print(error if isinstance(error, InputError) else traceback.format_exc(), flush=True)
        return _message(error, plan)
    return None


def _listen(requests: IO[str], waiting: "SimpleQueue[str]") -> None:
    """When the run is gone, even if it was killed, nothing more may be written to its folder."""
    for line in requests:
        waiting.put(line)
    for child in multiprocessing.active_children():
        child.kill()
    os._exit(0)


def main(snapshot: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Copies, so that a job's own reading and printing cannot disturb them.
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    waiting: SimpleQueue[str] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, waiting), daemon=True).start()

    plan = Snapshot.load(Path(snapshot))
    gc.set_threshold(100_000, 50, 100)  # imports make many objects and little garbage
    with Watch(plan.study.modules) as watch:
        while True:
            request = json.loads(waiting.get())
            os.environ[RECORD_VARIABLE] = request["record"]
            error = _do(plan, request["job"], request["cpus"], request["log"])
            # What a user's code has left in the process must not reach another job.
            is_spent = bool(error or watch.modules or _has_grown())
            print(json.dumps({"error": error, "is_spent": is_spent}), file=replies, flush=True)
            gc.collect(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
