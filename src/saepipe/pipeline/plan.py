"""What the rules need to know: where each file is, which settings it depends on, and what its job costs."""

import json
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from saepipe._version import __version__
from saepipe.options.base import plain
from saepipe.options.prepare import TreatedTable
from saepipe.options.reading import DELIMITED, ReadOptions
from saepipe.pipeline.config import DEMO_FILES, DEMO_PREFIX, FileTable
from saepipe.pipeline.study import SHAPES, Study

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the workflow inside the package; in a checkout it is at the top.
WORKFLOW_ROOT = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").exists() else _PACKAGE.parents[1]
BASE_MEMORY_MB = 1000
SHARD_WORK = 5000  # megabytes of census times replicates: about half a minute
MAX_SHARDS = 64


def fingerprint(*settings: Any) -> str:
    """Snakemake reruns a job when this changes."""
    return json.dumps([__version__, *map(plain, settings)], default=str)


def any_of(names: Iterable[str]) -> str:
    """A wildcard's constraint."""
    return "|".join(map(re.escape, names)) or "(?!)"


def files_of(path: str) -> list[Path]:
    """A source's files: those of a folder, or a shapefile with its companions."""
    source = Path(path)
    if source.is_dir():
        return sorted(file for file in source.rglob("*") if file.is_file())
    companions = (
        [source.with_suffix(ending) for ending in (".dbf", ".shx", ".prj", ".cpg")] if source.suffix == ".shp" else []
    )
    return [source, *filter(Path.exists, companions)]


class Plan:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.results = Path(study.top.results).expanduser().as_posix()
        self.work = f"{self.results}/intermediate"
        self.snapshot = f"{self.work}/config.json"
        self.errors = Path(self.work, "errors")
        self.demo_files = {name: f"{self.work}/demo/{file}" for name, file in DEMO_FILES.items()}
        specs = {**study.tables, SHAPES: study.shapes}
        paths = {name: str(spec.path) for name, spec in specs.items() if spec is not None and hasattr(spec, "path")}
        self.sources = {
            name: self.demo_files[path.removeprefix(DEMO_PREFIX)] if path.startswith(DEMO_PREFIX) else path
            for name, path in paths.items()
        }

    def source_files(self, name: str) -> list[str]:
        return [file.as_posix() for file in files_of(self.sources[name])]

    def is_read_in_place(self, name: str) -> bool:
        """A Parquet source needs no copy."""
        return (
            name != SHAPES
            and name in self.sources
            and (Path(self.sources[name]).is_dir() or self.sources[name].lower().endswith(".parquet"))
        )

    def tables_of_kind(self, kind: type) -> str:
        return any_of(
            name
            for name, spec in self.study.tables.items()
            if isinstance(spec, kind) and not self.is_read_in_place(name)
        )

    def table_path(self, name: str) -> str:
        return self.sources[name] if self.is_read_in_place(name) else f"{self.work}/tables/{name}.parquet"

    def stored(self, analysis: str) -> list[str]:
        return [f"{self.results}/{analysis}/{file}" for file in ("estimates.parquet", "summary.json")]

    def files(self, *names: str | None) -> list[str]:
        """The files that hold these tables and analyses."""
        found = []
        for name in filter(None, names):
            in_place = self.is_read_in_place(name)
            found += (
                self.stored(name)
                if name in self.study.analyses
                else self.source_files(name)
                if in_place
                else [self.table_path(name)]
            )
        return found

    def read_options(self, name: str) -> ReadOptions:
        """A copy is as uninterpreted as its source, so the source's options still apply to it."""
        spec = self.study.tables.get(name)
        if isinstance(spec, TreatedTable):
            return self.read_options(spec.treat_outliers)
        return ReadOptions.among(dict(spec)) if isinstance(spec, FileTable) else ReadOptions()

    def table_settings(self, name: str) -> str:
        spec = self.study.shapes if name == SHAPES else self.study.tables[name]
        return fingerprint(spec, *map(self.read_options, self.study.parents(name)))

    def fit_inputs(self, name: str) -> list[str]:
        code = [function.file.as_posix() for function in self.study.analyses[name].options.functions if function.file]
        return self.files(*self.study.parents(name)) + code

    def fit_settings(self, name: str) -> str:
        analysis = self.study.analyses[name]
        extras = analysis.estimator, analysis.tables
        return fingerprint(
            analysis.options.result_settings(), *extras, *map(self.read_options, self.study.parents(name))
        )

    def fit_path(self, name: str) -> str:
        return f"{self.work}/analyses/{name}/fit"

    def shard_paths(self, name: str) -> list[str]:
        count = self.shards(name)
        return [f"{self.work}/analyses/{name}/shard-{shard + 1}-of-{count}.parquet" for shard in range(count)]

    def region_table(self, name: str) -> str | None:
        """The census, if a benchmark takes its regions from there."""
        analysis = self.study.analyses[name]
        by_region = analysis.benchmark and analysis.benchmark.region
        return analysis.tables[analysis.row.census] if analysis.row.census and by_region else None

    def treated_tables(self, name: str) -> list[str]:
        return [table for table in self.study.lineage(name) if isinstance(self.study.tables.get(table), TreatedTable)]

    def checksum_paths(self, name: str | None = None) -> dict[str, str]:
        """For all sources, or for those of one analysis."""
        used = self.sources if name is None else self.study.lineage(name) + [SHAPES] * self.study.has_maps(name)
        return {source: f"{self.work}/checksums/{source}.json" for source in used if source in self.sources}

    def notebook(self, name: str) -> str:
        return self.study.analyses[name].notebook or (WORKFLOW_ROOT / "notebooks" / "report.ipynb").as_posix()

    def megabytes(self, name: str) -> float:
        """The size of the files that a table or an analysis comes from. The demo's count as nothing."""
        sources = [self.sources[source] for source in self.study.lineage(name) if source in self.sources]
        real = [path for path in sources if path not in self.demo_files.values()]
        return sum(file.stat().st_size for path in real for file in files_of(path)) / 1e6

    def replicates(self, name: str) -> int:
        return self.study.analyses[name].options.planned_replicates

    def _work_per_replicate(self, name: str) -> float:
        return self.megabytes(name) * self.study.analyses[name].options.replicate_cost

    def shards(self, name: str) -> int:
        """By default from the inputs alone, so that another --cores reruns nothing. Even, to fill cores in pairs."""
        analysis, replicates = self.study.analyses[name], self.replicates(name)
        pairs = math.ceil(self._work_per_replicate(name) * replicates / SHARD_WORK / 2)
        default = min(max(2 * pairs, 2), MAX_SHARDS) if analysis.row.census or pairs > 1 else 1
        return min(analysis.shards or default, replicates)

    def memory_mb(self, name: str | None, attempt: int) -> int:
        """A census streams, so it costs little; the other files are read whole, and grow in memory."""
        analysis, factor = self.study.analyses.get(name or ""), 15.0
        if analysis:
            factor = analysis.options.memory_factor
        elif name in self.study.tables and (name not in self.sources or self.sources[name].lower().endswith(DELIMITED)):
            factor = 0.5 if not isinstance(self.study.tables[name], TreatedTable) else factor
        workers = analysis.options.cpus if analysis else 1
        return attempt * math.ceil(
            BASE_MEMORY_MB + 300 * (workers - 1) + factor * (self.megabytes(name) if name else 0)
        )

    def minutes(self, name: str | None, attempt: int, shards: int = 0) -> int:
        """Several times what a current core needs."""
        work = 10 * self.megabytes(name) if name else 0
        if name and shards:
            work += self._work_per_replicate(name) * self.replicates(name) / shards
        return attempt * math.ceil(10 + work / 1000)
