"""What a job was made from. Like a compiler, each job notes what it really reads, and leaves that in a file."""

import json
import secrets
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from saepipe._errors import InputError, listing
from saepipe.pipeline.contents import Content, Contents
from saepipe.pipeline.plan import Job, Plan
from saepipe.pipeline.provenance import write_json
from saepipe.pipeline.settings import settings_digest

CHANGED = "changed during the run, so its results could mix two versions. Run the same command again."


@dataclass
class Dependencies:
    """`sources` and `code` include those of all jobs before."""

    settings: str
    run: str = field(default_factory=lambda: secrets.token_hex(8))  # tells this run of the job from any other
    after: dict[str, str] = field(default_factory=dict)  # the jobs whose outputs it read, and which run of each
    sources: dict[str, Any] = field(default_factory=dict)  # by name, the identity of the content
    code: dict[str, str] = field(default_factory=dict)  # by path, digests of the user's code and what that opened
    written: list[str] = field(default_factory=list)  # what it published, within the results


def dependency_file(plan: Plan, job: Job) -> Path:
    return Path(plan.work, "dependencies", f"{'.'.join(job)}.json")


def dependencies_of(plan: Plan, job: Job) -> Dependencies | None:
    """None for a job that has not run to its end."""
    try:
        return Dependencies(**json.loads(dependency_file(plan, job).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


class Record:
    """The dependencies of a job under way. Nothing that it reads may change under it, or differ from earlier jobs'."""

    def __init__(self, plan: Plan, job: Job) -> None:
        self.plan, self.job = plan, job
        self.found = Dependencies(settings_digest(plan, job))
        self._contents = Contents(plan.work)
        self._opened: dict[str, Content] = {}

    def follow(self, job: Job) -> None:
        """Before the outputs of that job are read."""
        if not (earlier := dependencies_of(self.plan, job)):
            raise InputError(f"The step '{' '.join(job)}' before it has not finished. Run the whole study.")
        self.found.after[".".join(job)] = earlier.run
        for name, identity in earlier.sources.items():
            self._add_source(name, identity)
        self.add_code(list(earlier.code.items()))

    def source(self, name: str) -> str:
        """The path of a source that is about to be read."""
        path = self.plan.sources[name]
        if name not in self._opened:
            self._opened[name] = self._contents.of(path)
            self._add_source(name, self._opened[name].identity)
        return path

    def _add_source(self, name: str, identity: Any) -> None:
        if self.found.sources.setdefault(name, identity) != identity:
            raise InputError(f"'{self.plan.sources.get(name, name)}' {CHANGED}")

    def add_code(self, digests: list[tuple[str, str]]) -> None:
        if mixed := {path for path, digest in digests if self.found.code.setdefault(path, digest) != digest}:
            raise InputError(f"{listing(sorted(mixed))} {CHANGED}")

    def described(self, name: str) -> dict[str, Any]:
        """A source as the results saw it, which need not be as it is now."""
        path = self.plan.sources[name] if name in self.found.sources else self.source(name)
        sha256, sizes = self.found.sources[name]
        return {"path": path, "file": Path(path).name, "bytes": sum(sizes.values()), "sha256": sha256}

    def refuse_changed_sources(self) -> None:
        """Even one that was put back: the job may have read what was there meanwhile."""
        for name, before in self._opened.items():
            now = self._contents.of(self.plan.sources[name])
            if (now.identity, now.times) != (before.identity, before.times):
                raise InputError(f"'{self.plan.sources[name]}' {CHANGED}")

    def save(self) -> None:
        write_json(asdict(self.found), dependency_file(self.plan, self.job))
