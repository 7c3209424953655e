"""Where a study's files are, and how its work is divided."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from saepipe.inputs.files import source_files
from saepipe.options.prepare import TreatedTable
from saepipe.options.reading import ReadOptions, is_there
from saepipe.pipeline.config.model import DEMO_FILES, DEMO_PREFIX, FileTable
from saepipe.pipeline.config.study import SHAPES, parse_study

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the workflow inside the package; in a checkout it is at the top.
WORKFLOW_ROOT = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").exists() else _PACKAGE.parents[1]
BUILT_IN_NOTEBOOK = WORKFLOW_ROOT / "notebooks" / "report.ipynb"
DEMO_CONFIG = WORKFLOW_ROOT / "config" / "config.yaml"
SNAPSHOT = "saepipe_snapshot"  # the only key of a snapshot, which Snakemake can thus be given as a config
FOLDS = "folds.parquet"  # in the folder of a fit that is not split
SHARD_WORK = 5000  # megabytes of census times replicates: about half a minute
SPLIT_WORK = 500  # less is not worth a second job
MAX_SHARDS = 64

Job = tuple[str, ...]  # a step, and its rule's wildcards


class Plan:
    def __init__(self, values: Mapping[str, Any], config_files: Sequence[str] = (), needs_files: bool = True) -> None:
        """Without `needs_files`, a source may be one that a rule of the user's has yet to make."""
        self.values, self.config_files = values, list(config_files)
        self.study = study = parse_study(values, needs_files)
        self.results = Path(study.top.results).expanduser().as_posix()
        self.work = f"{self.results}/intermediate"
        self.demo_files = {name: f"{self.work}/demo/{file}" for name, file in DEMO_FILES.items()}
        specs = {**study.tables, SHAPES: study.shapes}
        paths = {name: str(spec.path) for name, spec in specs.items() if spec is not None and hasattr(spec, "path")}
        self.demo_sources = {
            name: path.removeprefix(DEMO_PREFIX) for name, path in paths.items() if path.startswith(DEMO_PREFIX)
        }
        self.own_sources = {name: path for name, path in paths.items() if name not in self.demo_sources}
        self.sources = paths | {name: self.demo_files[demo] for name, demo in self.demo_sources.items()}

    def snapshot(self) -> dict[str, Any]:
        """The config and the sizes as a run found them. Its jobs know no others, whatever is edited meanwhile."""
        return {SNAPSHOT: {"values": self.values, "config_files": self.config_files, "sizes": self.sizes}}

    @classmethod
    def from_snapshot(cls, snapshot: Mapping[str, Any]) -> Self:
        stored = snapshot[SNAPSHOT]
        plan = cls(stored["values"], stored["config_files"], needs_files=False)
        plan.sizes = stored["sizes"]
        return plan

    @property
    def awaited_list(self) -> Path:
        """Lists the sources that a run has waited for. It must be planned alike when they are there."""
        return Path(self.work, "awaited.json")

    @cached_property
    def sizes(self) -> dict[str, dict[str, int]]:
        """The files of each of the user's sources, with their bytes. An awaited source counts as one empty file."""
        awaited = json.loads(self.awaited_list.read_bytes()) if self.awaited_list.exists() else []
        return {name: {path: 0} if path in awaited else file_sizes(path) for name, path in self.own_sources.items()}

    def source_files(self, name: str) -> list[str]:
        return [self.sources[name]] if name in self.demo_sources else list(self.sizes[name])

    def demo_country(self, realistic: bool) -> dict[str, str]:
        """The paths of one country's tables."""
        return {name.rpartition("/")[2]: path for name, path in self.demo_files.items() if ("/" in name) == realistic}

    def is_read_in_place(self, name: str) -> bool:
        """A Parquet source needs no copy."""
        if name == SHAPES or name not in self.sources:
            return False
        return all(file.lower().endswith((".parquet", ".pq")) for file in self.source_files(name))

    def table_path(self, name: str) -> str:
        return self.sources[name] if self.is_read_in_place(name) else f"{self.work}/tables/{name}.parquet"

    def read_options(self, name: str) -> ReadOptions:
        """A copy is as uninterpreted as its source, so the source's options still apply to it."""
        spec = self.study.tables.get(name)
        if isinstance(spec, TreatedTable):
            return self.read_options(spec.treat_outliers)
        return ReadOptions.among(dict(spec)) if isinstance(spec, FileTable) else ReadOptions()

    def path_of(self, job: Job) -> str:
        """The output of a job that estimates."""
        step, name, *part = job
        if step in ("fit", "merge"):
            return f"{self.work}/analyses/{name}/{'fit' if step == 'fit' else 'result'}"
        return f"{self.work}/analyses/{name}/{'fold' if step == 'fold' else 'shard'}-{part[0]}-of-{part[1]}.parquet"

    def shard_jobs(self, name: str) -> list[Job]:
        """None where the work is so little that `fit` does it all."""
        return _numbered("replicates", name, shards) if (shards := self.shards(name)) > 1 else []

    def fold_jobs(self, name: str) -> list[Job]:
        """A fold repeats the whole analysis, so it has a job of its own where that is split."""
        return _numbered("fold", name, self.study.analyses[name].folds) if self.shard_jobs(name) else []

    def result_job(self, name: str) -> Job:
        """The job that leaves the result with nothing withheld, which other analyses read."""
        return ("merge" if self.shard_jobs(name) or self.study.analyses[name].benchmark else "fit", name)

    def treated_tables(self, name: str) -> list[str]:
        return [table for table in self.study.lineage(name) if isinstance(self.study.tables.get(table), TreatedTable)]

    def sources_behind(self, name: str) -> list[str]:
        """Those that an analysis's report lists."""
        behind = [name, self.study.analyses[name].benchmark_analysis, SHAPES if self.study.has_maps(name) else None]
        used = [older for part in filter(None, behind) for older in self.study.lineage(part)]
        return [source for source in dict.fromkeys(used) if source in self.sources]

    def notebook(self, name: str) -> str:
        return self.study.analyses[name].notebook or BUILT_IN_NOTEBOOK.as_posix()

    def megabytes(self, name: str) -> float:
        """The size of the files that a table or an analysis comes from. The demo's count as nothing."""
        return sum(sum(self.sizes.get(source, {}).values()) for source in self.study.lineage(name)) / 1e6

    def replicate_work(self, name: str) -> float:
        options = self.study.analyses[name].options
        return self.megabytes(name) * options.replicate_cost * options.planned_replicates

    def shards(self, name: str) -> int:
        """By default from the inputs alone, so that another --cores reruns nothing. Even, to fill cores in pairs."""
        analysis, work = self.study.analyses[name], self.replicate_work(name)
        pairs = math.ceil(work / SHARD_WORK / 2)
        default = min(2 * pairs, MAX_SHARDS) if work > SPLIT_WORK else 1
        return min(analysis.shards or default, analysis.options.planned_replicates)


def snakefile() -> str:
    """The path of saepipe's Snakefile, for `module` or `include` in a Snakefile of your own."""
    return (WORKFLOW_ROOT / "Snakefile").as_posix()


def file_sizes(path: str) -> dict[str, int]:
    """A source that is not there counts as one empty file."""
    if not is_there(path):
        return {path: 0}
    return {file.as_posix(): file.stat().st_size for file in source_files(path)}


def _numbered(step: str, name: str, count: int) -> list[Job]:
    return [(step, name, str(number + 1), str(count)) for number in range(count)]
