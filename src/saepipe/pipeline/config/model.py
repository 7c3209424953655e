"""The keys of the config. An analysis takes the options of its estimator, and a few more."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, create_model

from saepipe._errors import suggestion
from saepipe.options.assess import Benchmark, CrossValidation
from saepipe.options.base import Count, Domains, Name, Names, Options, Switch, Whole, one_of
from saepipe.options.estimators import ESTIMATORS, Estimator
from saepipe.options.prepare import DerivedTable
from saepipe.options.presentation import CV_LIMITS, CvLimits, MapOptions
from saepipe.options.reading import ReadOptions, existing_path

DEMO_PREFIX = "demo:"
_TITLE = "Small area estimates"
_PLAIN_DEMO = ("survey.parquet", "census.parquet", "truth.parquet", "districts.gpkg")
_REALISTIC_DEMO = tuple(f"realistic/{file}" for file in (*_PLAIN_DEMO, "lights.parquet"))
DEMO_FILES = {file.partition(".")[0]: file for file in (*_PLAIN_DEMO, *_REALISTIC_DEMO)}


def _portable(path: str) -> str:
    if not path.strip() or re.search(r"[{}\x00-\x1f]", path):
        raise ValueError(f"{path!r} is empty, or has braces or control characters. Rename the file or folder.")
    return path.replace("\\", "/")


def _source(path: str) -> str:
    if not path.startswith(DEMO_PREFIX):
        return Path(path).expanduser().as_posix()
    if path.removeprefix(DEMO_PREFIX) not in DEMO_FILES:
        raise ValueError(
            f"'{path}' is not in the demo. {suggestion(path, [DEMO_PREFIX + name for name in DEMO_FILES])}"
        )
    return path


def _folds(value: Any) -> Any:
    """A number stands for so many folds."""
    return {"folds": value} if isinstance(value, int | float) and not isinstance(value, bool) else value


def _codes(codes: list[str]) -> list[str]:
    if codes:
        from saepipe.checks.catalogue import CHECKS

        for code in codes:
            if code not in CHECKS:
                raise ValueError(f"no finding has the code '{code}'. {suggestion(code, list(CHECKS))}")
    return codes


def _unless_blank(title: Any) -> Any:
    return None if isinstance(title, str) and not title.strip() else title


Title = Annotated[Name | None, BeforeValidator(_unless_blank)]
AnyPath = Annotated[Name, AfterValidator(_portable)]
SourcePath = Annotated[AnyPath, AfterValidator(_source)]  # which a user's rule may have yet to make
FilePath = Annotated[AnyPath, AfterValidator(lambda path: existing_path(path).as_posix())]


class FileTable(ReadOptions):
    path: SourcePath


TableSpec = FileTable | DerivedTable


def _with_files_apart(tables: dict[str, Any]) -> dict[str, Any]:
    """A file in `from` that has reading options, inside that key or beside it, becomes a table of its own."""
    apart: dict[str, Any] = {}
    for name, entry in tables.items():
        source = entry.get("from") if isinstance(entry, Mapping) else None
        beside = {key: entry[key] for key in ReadOptions.model_fields if key in entry} if source else {}
        if isinstance(source, str) and beside and source not in tables:
            source = {"path": source}
        if not isinstance(source, Mapping):
            apart[name] = entry
            continue
        file = f"{name}-file"
        while file.casefold() in map(str.casefold, tables):
            file += "_"
        apart[file] = {**beside, **source}
        apart[name] = {key: value for key, value in entry.items() if key not in beside} | {"from": file}
    return apart


class Shapes(Options):
    path: SourcePath
    domain: Domains
    name: Name | None = None  # the column of the domains' names
    levels: dict[Domains, Domains] = {}  # for a level of the analyses, the polygons' column of its ids
    layer: Name | None = None
    map_tab: Name | None = None
    islands: Annotated[str, one_of("isolated", "nearest")] = "isolated"


class Presentation(Options):
    """Set at the top for all analyses, or in an analysis for that one."""

    maps: Annotated[MapOptions | None, Switch] = MapOptions()
    cv_limits: CvLimits = CV_LIMITS
    report_indicators: Names = ["all"]
    notebook: FilePath | None = None
    accept: Annotated[Names, AfterValidator(_codes)] = []  # an analysis adds to those at the top
    strict: bool = False


class Analysis(Presentation):
    """The keys that every analysis has. `analysis_model` adds those of its estimator."""

    estimator: str
    title: Title = None
    shards: Count | None = None
    compare_with: Name | None = None
    benchmark: Benchmark | None = None
    cross_validate: Annotated[CrossValidation | None, Switch, BeforeValidator(_folds)] = None

    @property
    def row(self) -> Estimator:
        return ESTIMATORS[self.estimator]

    @property
    def options(self) -> Any:
        """The part that the estimator takes."""
        return self.row.options.model_construct(**{key: getattr(self, key) for key in self.row.options.model_fields})

    @property
    def benchmark_analysis(self) -> str | None:
        return self.benchmark.analysis if self.benchmark else None

    @property
    def levels_named(self) -> list[str]:
        return getattr(self, "levels", None) or []

    @property
    def area_columns(self) -> list[str]:
        """The columns of its domains and of its levels."""
        keys = ("smp_domains", "pop_domains", "aggregate_to", "domains", "breakdown")
        return [name for key in keys if (name := getattr(self, key, None))] + self.levels_named

    @property
    def region_table(self) -> str | None:
        """pop_data, if a benchmark takes its regions from there. The result itself knows those of its levels."""
        region = self.benchmark.region if self.benchmark else None
        is_level = region in self.levels_named
        return self.tables.get("pop_data") if region and not is_level else None

    @property
    def folds(self) -> int:
        return self.cross_validate.folds if self.cross_validate else 0

    @property
    def tables(self) -> dict[str, str]:
        return {key: name for key in (*self.row.tables, *self.row.optional_tables) if (name := getattr(self, key))}


@cache
def analysis_model(estimator: str) -> type[Analysis]:
    row = ESTIMATORS[estimator]
    tables: dict[str, Any] = dict.fromkeys(row.tables, (Name, ...)) | dict.fromkeys(
        row.optional_tables, (Name | None, None)
    )
    bases: Any = (row.options, Analysis)
    return create_model(f"Analysis_{estimator}", __base__=bases, **tables)


class TopLevel(Presentation):
    results: AnyPath = "results"
    title: Annotated[Name, BeforeValidator(lambda title: _unless_blank(title) or _TITLE)] = _TITLE
    seed: Whole = 123
    tables: Annotated[dict[Name, Any], AfterValidator(_with_files_apart)] = {}
    shapes: Shapes | None = None
    truth: Name | None = None
    min_sample: Count | None = None
    analyses: Annotated[dict[Name, Any], Field(min_length=1)]
