"""How a job's log begins and ends. It is all that the end of a run has to tell what failed, on whatever node."""

import errno
import shutil
from pathlib import Path

from saepipe._errors import InputError
from saepipe.pipeline.plan import Job, Plan

DONE, FAILED = "saepipe: done", "saepipe: failed in "
KILLED = "The job's process was killed, as happens when memory or a cluster's time runs out."


def _full_disk(plan: Plan, said: object = "") -> str | None:
    """Some libraries report a full disk in words of their own, so the disk is looked at too."""
    if "No space left" not in str(said) and shutil.disk_usage(plan.work).free >= 100_000:
        return None
    return (
        f"There is no space left on the disk of '{plan.results}' or of TMPDIR{f' ({said})' if said else ''}. "
        "Free some space, and run the same command again."
    )


def _cause(plan: Plan, error: BaseException) -> str:
    if getattr(error, "errno", None) == errno.EDQUOT:
        return "The disk quota is used up. Free some space, and run the same command again."
    if full := _full_disk(plan, error):
        return full
    if isinstance(error, MemoryError):
        return "The job ran out of memory. Run fewer jobs at once (--cores 1), or ask the cluster for more."
    if type(error).__name__ == "BrokenProcessPool":
        return KILLED
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def last_words(plan: Plan, job: Job, error: BaseException) -> str:
    name = job[:2][-1]
    part = "analyses." if name in plan.study.analyses else "tables." if name in plan.study.tables else ""
    return f"{FAILED}{part}{name}: {_cause(plan, error)}"


def failures(plan: Plan, since: Path) -> list[str]:
    """Of the jobs that began after a file was written, by the clock of the same file system."""
    found, start = [], since.stat().st_mtime
    for log in sorted(Path(plan.work, "logs").rglob("*.log")):
        if log.stat().st_mtime >= start and DONE not in (text := log.read_text(encoding="utf-8", errors="replace")):
            _, has_failed, said = text.rpartition(FAILED)
            cause = said.strip() if has_failed else _full_disk(plan) or KILLED
            found.append(f"{cause}\n  Its log is {log.as_posix()}")
    return found
