"""From a config to a plan that may be run."""

import difflib
import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from saepipe._errors import InputError
from saepipe.options.reading import is_there
from saepipe.pipeline.config.model import TopLevel
from saepipe.pipeline.notebooks import check_notebooks
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.provenance import write_json
from saepipe.pipeline.stamps import Staleness

LAUNCHER = "SAEPIPE_LAUNCHER"  # in the environment of Snakemake, the process of the `saepipe run` that started it


class Problems(InputError):
    """All that is wrong with a study, one in each of `args`."""


def _as_named(file: str | Path) -> str:
    path = Path(os.path.abspath(file))
    return (path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path).as_posix()


def parsed_plan(values: Mapping[str, Any], files: Sequence[str | Path], needs_files: bool = True) -> Plan:
    """With the values as the jobs will find them in the snapshot, where every key is text."""
    plan = Plan(json.loads(json.dumps(values, default=str)), [_as_named(file) for file in files], needs_files)
    check_notebooks(plan.study)
    return plan


def sound(plan: Plan) -> Plan:
    if plan.study.problems:
        raise Problems(*plan.study.problems)
    return plan


def checked_plan(values: Mapping[str, Any], files: Sequence[str | Path]) -> Plan:
    """With the columns looked up too, unless the study has run to its end as it stands."""
    plan = parsed_plan(values, files)
    if plan.study.problems or Staleness(plan).behind(("provenance",)):
        from saepipe.pipeline.config.columns import check_columns, quick_headers

        check_columns(plan.study, quick_headers(plan))
    return sound(plan)


def guest_plan(values: Mapping[str, Any], files: Sequence[str | Path], may_write: bool) -> Plan:
    """Within a user's workflow, whose config has keys of its own, and whose rules may make or remake any source."""
    ours = {
        key: value
        for key, value in values.items()
        if difflib.get_close_matches(str(key), TopLevel.model_fields, 1, 0.8)
    }
    plan = sound(parsed_plan(ours, files, needs_files=False))
    if may_write and (missing := {path for path in plan.own_sources.values() if not is_there(path)}):
        known = json.loads(plan.awaited_list.read_bytes()) if plan.awaited_list.exists() else []
        write_json(sorted(missing.union(known)), plan.awaited_list)
    return plan


def save_snapshot(plan: Plan, name: str | None = None) -> Path:
    """Named after its content, unless a run needs one of its own."""
    snapshot = plan.snapshot()
    name = name or hashlib.sha256(json.dumps(snapshot).encode()).hexdigest()[:12]
    write_json(snapshot, path := Path(plan.work, "runs", f"{name}.json"), ascii_only=True)  # whatever the locale
    return path
