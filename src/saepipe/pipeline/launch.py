"""What the Snakefile calls: loading the config, and the messages at the start and the end of a run."""

import json
import os
import shutil
import sys
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from saepipe._errors import InputError, counted
from saepipe.pipeline.plan import WORKFLOW_ROOT, Plan
from saepipe.pipeline.provenance import write_json
from saepipe.pipeline.study import merged, parse_study
from saepipe.pipeline.yaml_file import read_yaml

CONFIG_VARIABLE = "SAEPIPE_CONFIG"  # how `saepipe run` names its files, past Snakemake's less forgiving reader
DEMO_CONFIG = WORKFLOW_ROOT / "config" / "config.yaml"


def read_config(files: Iterable[str | Path]) -> dict[str, Any]:
    return reduce(merged, map(read_yaml, files))


def problem_text(problems: Iterable[str]) -> str:
    problems = list(dict.fromkeys(problems))
    return "\n".join([f"saepipe found {counted(len(problems), 'problem')}:", *(f"- {problem}" for problem in problems)])


class Run(Plan):
    """The plan of this run of Snakemake."""

    def __init__(self, config_files: Sequence[Path], changes: Mapping[str, Any], is_main_process: bool) -> None:
        """The demo's config is read only if no other is given, so that it cannot leak into one."""
        named = os.environ.get(CONFIG_VARIABLE)
        files: Sequence[str | Path] = config_files or (named.split(os.pathsep) if named else [DEMO_CONFIG])
        try:
            self.values = merged(read_config(files), changes)
            super().__init__(parse_study(self.values))
            if is_main_process:
                from saepipe.pipeline.check import check_columns

                check_columns(self)
            problems = self.study.problems
        except InputError as error:
            problems = str(error).splitlines()
        if problems:
            sys.exit(problem_text(problems))

    def start(self) -> None:
        """Jobs read this copy of the config, so that editing the file during a run cannot mix two versions."""
        shutil.rmtree(self.errors, ignore_errors=True)
        write_json(self.values, self.snapshot)

    def report_failure(self) -> None:
        if errors := [file.read_text(encoding="utf-8") for file in sorted(self.errors.glob("*.txt"))]:
            print(f"\n{problem_text(errors)}\n", file=sys.stderr)
        else:
            print(f"\nsaepipe: a job failed; its log is in {self.work}/logs.\n", file=sys.stderr)

    def report_success(self) -> None:
        for name in self.study.analyses:
            summary, of_maps = (
                Path(self.results, name, "summary.json"),
                Path(self.results, name, "maps", "warnings.json"),
            )
            warnings = json.loads(summary.read_bytes())["warnings"] if summary.exists() else []
            warnings += json.loads(of_maps.read_bytes()) if self.study.has_maps(name) and of_maps.exists() else []
            for warning in warnings:
                print(f"Warning in {name}: {warning}", file=sys.stderr)
        if (index := Path(self.results, "index.html")).exists():
            print(f"\nThe reports start at {index}\n", file=sys.stderr)
