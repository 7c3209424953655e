"""Doing a job so that its receipt is true: nothing that it read may have changed under it."""

import contextlib
from pathlib import Path

from saepipe._errors import InputError, listing
from saepipe.inputs.files import source_files
from saepipe.pipeline.contents import Content, content_of
from saepipe.pipeline.jobs import Jobs
from saepipe.pipeline.layout import JobId, log_of
from saepipe.pipeline.receipts import receipt, write_receipt
from saepipe.pipeline.user_code import recorded
from saepipe.pipeline.workers import Workers

CHANGED = "changed during the run, so its results could mix two versions. Run the same command again."


class Runner:
    """Does the jobs of the run whose folder is given, in the main process or on a cluster's node."""

    def __init__(self, jobs: Jobs, folder: Path) -> None:
        self.jobs, self.plan, self.folder = jobs, jobs.plan, folder
        self.snapshot = folder / "snapshot.json"
        self.workers = Workers(self.snapshot)
        self._errors: dict[JobId, str] = {}  # in case the disk is full

    def run(self, job: JobId, cpus: int) -> str | None:
        """Returns the job's error, if it had one."""
        note = self.folder / f"{'.'.join(job)}.error"
        try:
            self._run(job, cpus)
        except (InputError, OSError) as error:
            self._errors[job] = f"{self._subject(job)}: {error}\n  Its log is {log_of(self.plan, job)}"
            with contextlib.suppress(OSError):
                note.write_text(self._errors[job], encoding="utf-8")
            return self._errors[job]
        self._errors.pop(job, None)
        note.unlink(missing_ok=True)
        return None

    @property
    def errors(self) -> list[str]:
        noted = [file.read_text(encoding="utf-8") for file in sorted(self.folder.glob("*.error"))]
        return list(filter(None, dict.fromkeys([*self._errors.values(), *noted])))

    def _subject(self, job: JobId) -> str:
        name = job[:2][-1]
        part = "analyses." if name in self.plan.study.analyses else "tables." if name in self.plan.study.tables else ""
        return part + name

    def _run(self, job: JobId, cpus: int) -> None:
        record = (self.folder / f"{'.'.join(job)}.read").absolute()
        record.unlink(missing_ok=True)
        before = {name: self._unchanged(name, self.plan.contents[name]) for name in self.jobs[job].sources}
        error = self.workers.run({"job": job, "cpus": cpus, "log": log_of(self.plan, job), "record": str(record)})
        for name, content in before.items():
            # Even if it was put back: the job may have read what was there meanwhile.
            if self._unchanged(name, content).times != content.times:
                raise InputError(f"'{self.plan.sources[name]}' {CHANGED}")
        if error:
            raise InputError(error)
        if not self.snapshot.exists():
            raise InputError("A later run has taken over the results folder.")
        write_receipt(self.jobs, job, self._read_by(job, record))

    def _unchanged(self, name: str, known: Content) -> Content:
        content = content_of(source_files(self.plan.sources[name]), known)
        if content.identity != known.identity:
            raise InputError(f"'{self.plan.sources[name]}' {CHANGED}")
        return content

    def _read_by(self, job: JobId, record: Path) -> dict[str, str]:
        entries = recorded(record)
        for parent in self.jobs[job].parents:
            if not (found := receipt(self.plan, parent)) or found.key != self.jobs[parent].key:
                raise InputError(f"The step '{' '.join(parent)}' before it is out of date. Run the whole study.")
            entries += found.read.items()
        read = dict(entries)
        if mixed := {path for path, digest in entries if read[path] != digest}:
            raise InputError(f"{listing(sorted(mixed))} {CHANGED}")
        return read
