"""Where a study's files are, and how its work is divided."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from saepipe._version import __version__
from saepipe.inputs.files import source_files
from saepipe.options.base import plain
from saepipe.options.prepare import TreatedTable
from saepipe.options.reading import ReadOptions
from saepipe.pipeline.config import DEMO_FILES, DEMO_PREFIX, FileTable
from saepipe.pipeline.contents import Content
from saepipe.pipeline.provenance import write_json
from saepipe.pipeline.study import SHAPES, Study, parse_study

_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel carries the workflow inside the package; in a checkout it is at the top.
WORKFLOW_ROOT = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").exists() else _PACKAGE.parents[1]
BUILT_IN_NOTEBOOK = WORKFLOW_ROOT / "notebooks" / "report.ipynb"
SHARD_WORK = 5000  # megabytes of census times replicates: about half a minute
SPLIT_WORK = 500  # less is not worth a second job
MAX_SHARDS = 64


def fingerprint(*settings: Any) -> str:
    return json.dumps([__version__, *map(plain, settings)], default=str)


def any_of(names: Iterable[str]) -> str:
    """A wildcard's constraint."""
    return "|".join(map(re.escape, names)) or "(?!)"


class Plan:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.results = Path(study.top.results).expanduser().as_posix()
        self.work = f"{self.results}/intermediate"
        self.demo_files = {name: f"{self.work}/demo/{file}" for name, file in DEMO_FILES.items()}
        specs = {**study.tables, SHAPES: study.shapes}
        paths = {name: str(spec.path) for name, spec in specs.items() if spec is not None and hasattr(spec, "path")}
        self.demo_sources = {
            name: path.removeprefix(DEMO_PREFIX) for name, path in paths.items() if path.startswith(DEMO_PREFIX)
        }
        self.sources = paths | {name: self.demo_files[demo] for name, demo in self.demo_sources.items()}

    @cached_property
    def sizes(self) -> dict[str, dict[str, int]]:
        """The files of each of the user's sources, with their bytes."""
        own = {name: path for name, path in self.sources.items() if name not in self.demo_sources}
        return {
            name: {file.as_posix(): file.stat().st_size for file in source_files(path)} for name, path in own.items()
        }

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

    def tables_of_kind(self, kind: type) -> str:
        return any_of(
            name
            for name, spec in self.study.tables.items()
            if isinstance(spec, kind) and not self.is_read_in_place(name)
        )

    def table_path(self, name: str) -> str:
        return self.sources[name] if self.is_read_in_place(name) else f"{self.work}/tables/{name}.parquet"

    def read_options(self, name: str) -> ReadOptions:
        """A copy is as uninterpreted as its source, so the source's options still apply to it."""
        spec = self.study.tables.get(name)
        if isinstance(spec, TreatedTable):
            return self.read_options(spec.treat_outliers)
        return ReadOptions.among(dict(spec)) if isinstance(spec, FileTable) else ReadOptions()

    def fit_path(self, name: str) -> str:
        return f"{self.work}/analyses/{name}/fit"

    def shard_path(self, name: str, shard: int | str, shards: int | str) -> str:
        return f"{self.work}/analyses/{name}/shard-{shard}-of-{shards}.parquet"

    def fold_path(self, name: str, fold: int | str, folds: int | str) -> str:
        return f"{self.work}/analyses/{name}/fold-{fold}-of-{folds}.parquet"

    def result_path(self, name: str) -> str:
        """The result with nothing withheld, which other analyses read."""
        return f"{self.work}/analyses/{name}/result"

    def treated_tables(self, name: str) -> list[str]:
        return [table for table in self.study.lineage(name) if isinstance(self.study.tables.get(table), TreatedTable)]

    def checksum_paths(self, name: str | None = None) -> dict[str, str]:
        """For all sources, or for those of one analysis."""
        used = list(self.sources)
        if name is not None:
            behind = [name, self.study.analyses[name].benchmark_analysis, SHAPES if self.study.has_maps(name) else None]
            used = [older for part in filter(None, behind) for older in self.study.lineage(part)]
        return {source: f"{self.work}/checksums/{source}.json" for source in used if source in self.sources}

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


class Snapshot(Plan):
    """The config and the sources as a run found them. Its jobs know no others, whatever is edited meanwhile."""

    def __init__(self, values: Mapping[str, Any], contents: Mapping[str, Content], config_files: list[str]) -> None:
        super().__init__(parse_study(values))
        self.values, self.contents, self.config_files = values, contents, config_files
        self.sizes = {name: content.sizes for name, content in contents.items()}

    def save(self, path: Path) -> None:
        contents = {name: asdict(content) for name, content in self.contents.items()}
        write_json({"values": self.values, "contents": contents, "config_files": self.config_files}, path)

    @classmethod
    def load(cls, path: Path) -> Self:
        stored = json.loads(path.read_bytes())
        contents = {name: Content(**fields) for name, fields in stored["contents"].items()}
        return cls(stored["values"], contents, stored["config_files"])
