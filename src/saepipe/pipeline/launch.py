"""A run as the main process sees it: the config and its sources, what is out of date, and the start and the end."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from saepipe._errors import InputError
from saepipe.inputs.files import source_files
from saepipe.pipeline.contents import Contents
from saepipe.pipeline.jobs import Jobs
from saepipe.pipeline.layout import JobId
from saepipe.pipeline.leftovers import users_files_kept
from saepipe.pipeline.lock import locked
from saepipe.pipeline.plan import WORKFLOW_ROOT, Plan, Snapshot
from saepipe.pipeline.receipts import current_jobs
from saepipe.pipeline.run import Runner
from saepipe.pipeline.yaml_file import merged, read_config

DEMO_CONFIG = WORKFLOW_ROOT / "config" / "config.yaml"


class Problems(InputError):
    """All that is wrong with a study, one in each of `args`."""


def unread_plan(config_files: Sequence[str | Path], changes: Mapping[str, Any]) -> Snapshot:
    """A sound config, before any of its sources is read."""
    values = merged(read_config(config_files), changes)
    plan = Snapshot(values, {}, [_as_named(file) for file in config_files])
    if plan.study.problems:
        _check_columns(Plan(plan.study))  # so that all problems are told at once
    return plan


class Launch:
    def __init__(self, config_files: Sequence[str | Path], changes: Mapping[str, Any]) -> None:
        draft = unread_plan(config_files, changes)
        self._is_new = not Path(draft.work).exists()
        if self._is_new:
            _check_columns(Plan(draft.study))  # before the wait for a large census's hash
        self.contents = Contents(Path(draft.work, "contents.json"))
        own = {name: path for name, path in draft.sources.items() if name not in draft.demo_sources}
        found = {name: self.contents.of(path, source_files(path)) for name, path in own.items()}
        self.plan = Snapshot(draft.values, found, draft.config_files)
        self.jobs = Jobs(self.plan)
        self.runner = Runner(self.jobs, Path(self.plan.work, "runs", secrets.token_hex(4)))

    @cached_property
    def current(self) -> set[JobId]:
        """The jobs that need not be done, as it was when first asked."""
        return self.current_by_now()

    def current_by_now(self) -> set[JobId]:
        current = current_jobs(self.jobs, self.contents.digest)
        self.contents.save()
        return current

    def check(self) -> None:
        """A study that has run to its end as it stands needs no second look."""
        if not self._is_new and ("provenance",) not in self.current_by_now():
            _check_columns(self.plan)

    def changed_since_start(self) -> list[str]:
        """The sources that are not as the run found them."""
        changed = []
        for name, content in self.plan.contents.items():
            path = self.plan.sources[name]
            try:
                if self.contents.of(path, source_files(path)).identity != content.identity:
                    changed.append(path)
            except (InputError, OSError):
                changed.append(path)
        return changed

    @contextmanager
    def holding_folder(self) -> Iterator[bool]:
        """Tells whether the folder could be locked."""
        with locked(self.plan) as is_locked:
            # Jobs that an earlier run left in a queue find their snapshot gone, and end before they touch a file.
            if is_locked:
                shutil.rmtree(self.runner.folder.parent, ignore_errors=True)
            self.plan.save(self.runner.snapshot)
            if ("provenance",) not in self.current:
                Path(self.plan.results, "provenance.json").unlink(missing_ok=True)
            with users_files_kept(self.plan):
                try:
                    yield is_locked
                finally:
                    self.runner.workers.stop()


def _as_named(file: str | Path) -> str:
    path = Path(os.path.abspath(file))
    return (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()


def _check_columns(plan: Plan) -> None:
    from saepipe.pipeline.columns import check_columns, quick_headers

    check_columns(plan.study, quick_headers(plan))
    if plan.study.problems:
        raise Problems(*plan.study.problems)
