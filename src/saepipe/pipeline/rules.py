"""What the rules in workflow/rules ask of a study. Each function of wildcards serves as an input, param or resource."""

import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from functools import cache, cached_property, partial
from pathlib import Path
from typing import Any

from saepipe._errors import InputError
from saepipe._processes import end_with
from saepipe.pipeline import requests
from saepipe.pipeline.config.study import SHAPES
from saepipe.pipeline.config.yaml_file import merged, read_config, with_strict_values
from saepipe.pipeline.dependencies import dependency_file
from saepipe.pipeline.plan import DEMO_CONFIG, SNAPSHOT, WORKFLOW_ROOT, Job, Plan, snakefile
from saepipe.pipeline.run.lock import take_folder
from saepipe.pipeline.run.messages import closing_text, failure_text, refusal_text
from saepipe.pipeline.run.start import LAUNCHER, checked_plan, guest_plan, save_snapshot
from saepipe.pipeline.settings import settings_digest
from saepipe.pipeline.stamps import Staleness, stamp

Wildcards = Mapping[str, str]
_JOB_WILDCARDS = ("table", "analysis", "shard", "shards", "fold", "folds")


def _job(step: str, wildcards: Wildcards) -> Job:
    return (step, *filter(None, map(wildcards.get, _JOB_WILDCARDS)))


def _any_of(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, names)) or "(?!)"


class Rules:
    def __init__(self, config: Mapping[str, Any], workflow: Any, module: str | None) -> None:
        """`module` is the name under which the Snakefile is used as one."""
        main = Path(workflow.main_snakefile)
        self.stands_alone = main.resolve() == Path(snakefile()).resolve()
        self.has_validation = self.stands_alone and (WORKFLOW_ROOT / "validation").exists()
        self._is_on_node = not workflow.is_main_process
        self._launcher = os.environ.get(LAUNCHER) if SNAPSHOT in config and not self._is_on_node else None
        if self._launcher:
            end_with(int(self._launcher))

        is_included = module is None and not self.stands_alone and main.is_file()
        has_all = is_included and re.search(rb"(?m)^\s*rule\s+all\s*:", main.read_bytes())
        self.all = "saepipe_all" if has_all else "all"
        try:
            self.plan = self._plan(config, workflow.configfiles)
        except (InputError, OSError) as error:
            sys.exit(refusal_text(error))
        self._given_snapshot = Path(workflow.configfiles[0]) if SNAPSHOT in config else None
        self.study, self.results, self.work = self.plan.study, self.plan.results, self.plan.work
        self.analyses = _any_of(self.study.analyses)
        self._stamp = cache(partial(stamp, Staleness(self.plan)))
        self._digest = cache(partial(settings_digest, self.plan))

    def _plan(self, config: Mapping[str, Any], files: list[Any]) -> Plan:
        if SNAPSHOT in config:
            if len(config) > 1:
                raise InputError(
                    "The profile changes the config. Give --config or --configfile to saepipe run instead."
                )
            return Plan.from_snapshot(config)
        if self.stands_alone and not files:  # only then, so that the demo's config cannot leak into another
            values, files = merged(read_config([DEMO_CONFIG]), config), [DEMO_CONFIG]
        else:
            values = with_strict_values(config, files, self.stands_alone)
        if self.stands_alone and not self._is_on_node:
            return checked_plan(values, files)
        return guest_plan(values, files, may_write=not self._is_on_node)

    # How a job is started

    @cached_property
    def _snapshot(self) -> Path:
        return self._given_snapshot or save_snapshot(self.plan)

    def program(self, wildcards: Wildcards, threads: int) -> list[str]:
        """What does a job. It differs from run to run, but a param that depends on `threads` triggers no rerun."""
        python = [sys.executable, "-P"]  # a user's statistics.py must not hide Python's
        run = ["--snapshot", str(self._snapshot.absolute()), "--end-with", str(os.getpid())]
        return [*python, "-m", "saepipe.pipeline", *run, "--cpus", str(threads)]

    def stamp(self, step: str) -> Callable[[Wildcards], list[str]]:
        """A node has been told to do its job, and must not judge any."""

        def path(wildcards: Wildcards) -> list[str]:
            return [] if self._is_on_node else [self._stamp(_job(step, wildcards))]

        return path

    def settings(self, step: str) -> Callable[[Wildcards], str]:
        return lambda wildcards: self._digest(_job(step, wildcards))

    def cpus(self, wildcards: Wildcards) -> int:
        return self.study.analyses[wildcards["analysis"]].options.cpus

    def memory(self, step: str) -> Callable[[Wildcards, int], int]:
        return lambda wildcards, attempt: attempt * requests.memory_mb(self.plan, _job(step, wildcards))

    def minutes(self, step: str) -> Callable[[Wildcards, int], int]:
        return lambda wildcards, attempt: attempt * requests.minutes(self.plan, _job(step, wildcards))

    def tables_with(self, key: str) -> str:
        """A wildcard's constraint: the tables that are made as this key of the config says."""
        specs = {name: spec for name, spec in self.study.tables.items() if not self.plan.is_read_in_place(name)}
        return _any_of(name for name, spec in specs.items() if getattr(spec, "KEY", "path") == key)

    # Inputs

    def _declarable(self, files: Iterable[str]) -> list[str]:
        """Snakemake fails on a name with braces, and on a file dated in the future. The stamp follows those alone."""

        def is_ahead(file: str) -> bool:
            modified = os.path.getmtime(file) if os.path.exists(file) else 0
            return modified > time.time() and modified > self._snapshot.stat().st_mtime  # by the disk's clock too

        return [file for file in files if not (re.search("[{}]", file) or is_ahead(file))]

    def _source(self, name: str) -> list[str]:
        """A folder stands for its files, since a rule of the user's may make it."""
        path = self.plan.sources[name]
        return self._declarable([path] if Path(path).is_dir() else self.plan.source_files(name))

    def _read(self, *names: str | None) -> list[str]:
        """The files of tables, or of results with nothing withheld."""
        files = []
        for name in filter(None, names):
            if name in self.study.analyses:
                files.append(self.plan.path_of(self.plan.result_job(name)))
            else:
                files += self._source(name) if self.plan.is_read_in_place(name) else [self.plan.table_path(name)]
        return files

    def _stored(self, *names: str | None) -> list[str]:
        files = ("estimates.parquet", "summary.json")
        return [f"{self.results}/{name}/{file}" for name in filter(None, names) for file in files]

    def source(self, wildcards: Wildcards) -> list[str]:
        return self._source(wildcards["table"])

    def sources(self, _: Wildcards) -> list[str]:
        return [file for name in self.plan.sources for file in self._source(name)]

    def parent_tables(self, wildcards: Wildcards) -> list[str]:
        return self._read(*self.study.parents(wildcards.get("table") or wildcards["analysis"]))

    def functions(self, wildcards: Wildcards) -> list[str]:
        """The files that the config names. What they import or open is followed by the stamp."""
        functions = self.study.analyses[wildcards["analysis"]].options.functions
        return self._declarable(function.file.as_posix() for function in functions if function.file)

    def shards(self, wildcards: Wildcards) -> list[str]:
        return [self.plan.path_of(job) for job in self.plan.shard_jobs(wildcards["analysis"])]

    def folds(self, wildcards: Wildcards) -> list[str]:
        name = wildcards["analysis"]
        jobs = self.plan.fold_jobs(name) or [("fit", name)] * bool(self.study.analyses[name].folds)
        return [self.plan.path_of(job) for job in jobs]

    def benchmarks(self, wildcards: Wildcards) -> list[str]:
        analysis = self.study.analyses[wildcards["analysis"]]
        return self._read(analysis.region_table, analysis.benchmark_analysis)

    def whole_results(self, wildcards: Wildcards) -> list[str]:
        return self._read(name := wildcards["analysis"], self.study.analyses[name].benchmark_analysis)

    def stored_results(self, wildcards: Wildcards) -> list[str]:
        """An analysis's own and those it is compared with. Without an analysis, all."""
        name = wildcards.get("analysis")
        return self._stored(*([name, self.study.analyses[name].compare_with] if name else self.study.analyses))

    def names(self, _: Wildcards) -> list[str]:
        """The shapes, if they have the domains' names."""
        return self._source(SHAPES) + self._read(*self.study.parents(SHAPES)) if self.study.has_names else []

    def polygons(self, wildcards: Wildcards) -> list[str]:
        if not self.study.has_maps(wildcards["analysis"]):
            return self.names(wildcards)
        return self._source(SHAPES) + self._read(*self.study.parents(SHAPES))

    def pareto_plots(self, wildcards: Wildcards) -> list[str]:
        return [f"{self.work}/tables/{table}.png" for table in self.plan.treated_tables(wildcards["analysis"])]

    def notebook(self, wildcards: Wildcards) -> list[str]:
        own = self.study.analyses[wildcards["analysis"]].notebook
        return self._declarable([own] if own else [])

    def truth(self, _: Wildcards) -> list[str]:
        return self._read(self.study.top.truth)

    def of_each_analysis(self, *files: str) -> list[str]:
        return [f"{self.results}/{name}/{file}" for name in self.study.analyses for file in files]

    def dependency_files(self, *steps: str) -> list[str]:
        """Of every analysis. A target asks for them, so that all is done again if intermediate/ is deleted."""
        return [dependency_file(self.plan, (step, name)).as_posix() for name in self.study.analyses for step in steps]

    # Snakemake's hooks, where ours is the only Snakefile

    def on_start(self) -> None:
        if self._is_on_node:
            return
        try:
            take_folder(self.plan, self._snapshot, int(self._launcher or os.getpid()))
        except (InputError, OSError) as error:
            sys.exit(refusal_text(error))
        os.environ["PYTHONSAFEPATH"] = "1"  # a node starts Snakemake with `python -m`, in the user's folder

    def on_success(self) -> None:
        if not (self._launcher or self._is_on_node):
            print(closing_text(self.plan), file=sys.stderr)

    def on_error(self) -> None:
        if not (self._launcher or self._is_on_node):
            print(failure_text(self.plan, self._snapshot), file=sys.stderr)
