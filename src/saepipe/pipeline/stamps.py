"""Telling Snakemake of the changes that no file's time shows, such as an input that an older file has replaced.

Every job has a stamp among its inputs. It is dated now if the job's dependency file has become untrue, and else long
ago. So it holds nothing that could be lost, and a dry run with another config leaves no trace in the next run.
"""

import contextlib
import os
import time
from functools import cache
from pathlib import Path

from saepipe._errors import InputError, listing
from saepipe.pipeline.contents import Contents
from saepipe.pipeline.dependencies import Dependencies, dependencies_of, dependency_file
from saepipe.pipeline.plan import Job, Plan
from saepipe.pipeline.settings import settings_digest

LONG_AGO = 946_684_800  # the year 2000, which every file system can hold
EARLIER = LONG_AGO - 86_400


class Staleness:
    """What has changed behind each job since it ran, as of the first asking."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self._contents = plan, Contents(plan.work)
        self._dependencies = cache(lambda job: dependencies_of(plan, job))
        self._identity = cache(self._identity_now)
        self.behind = cache(self._behind)

    def _identity_now(self, path: str) -> list[object] | None:
        with contextlib.suppress(InputError, OSError):
            return self._contents.of(path).identity
        return None

    def files_behind(self, job: Job) -> list[str]:
        """The files that are not as the job read them. A missing source is for its own rule to make."""
        if not (found := self._dependencies(job)):
            return []
        paths = {self.plan.sources[name]: was for name, was in found.sources.items() if name in self.plan.sources}
        changed = [path for path, was in paths.items() if self._identity(path) not in (None, was)]
        return changed + [path for path, was in found.code.items() if self._contents.digest(path) != was]

    def _has_its_settings(self, job: Job, found: Dependencies) -> bool:
        try:
            return found.settings == settings_digest(self.plan, job)
        except (KeyError, OSError):  # the config has no such job any more
            return False

    def _behind(self, job: Job) -> str | None:
        """The change in words, or None for a job that is up to date."""
        if not (found := self._dependencies(job)):
            return "It has not run to its end."
        if not self._has_its_settings(job, found):
            return "Its settings have changed, or saepipe's version."
        if files := self.files_behind(job):
            return f"{listing(files)} changed."
        for name, run in found.after.items():
            earlier = self._dependencies(earlier_job := tuple(name.split(".")))
            if not earlier or earlier.run != run or self.behind(earlier_job):
                return f"The step '{name}' before it has changed."
        missing = [file for file in found.written if not Path(self.plan.results, file).exists()]
        return f"{listing(missing)} was deleted." if missing else None


def stamp(staleness: Staleness, job: Job) -> str:
    """Brings the job's stamp up to date, and returns its path."""
    path, own = Path(staleness.plan.work, "stamps", ".".join(job)), dependency_file(staleness.plan, job)
    change, made = staleness.behind(job), own.stat().st_mtime if own.exists() else 0
    if not change and made < time.time() and path.exists() and path.stat().st_mtime == LONG_AGO:
        return path.as_posix()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)  # only its owner may set a file's time, and colleagues share results
    # With the time, since Snakemake excuses a newer input whose checksum is the same as before.
    path.write_text(f"{change or 'Up to date.'} {time.time_ns()}\n", encoding="utf-8")
    now = path.stat().st_mtime  # by the file system's clock
    if made > now or (change and made == now):
        os.utime(own, (EARLIER, EARLIER))  # outputs from a clock that is ahead would look newer than any change
    if not change:
        os.utime(path, (LONG_AGO, LONG_AGO))
    return path.as_posix()
