"""A whole config, checked: its parts, and how they refer to each other."""

import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any, TypeVar

from saepipe._errors import InputError, listing, suggestion
from saepipe.checks.finding import Finding, with_accepted
from saepipe.options.base import checked_choice
from saepipe.options.estimators import ESTIMATORS
from saepipe.options.prepare import DERIVED, DerivedTable
from saepipe.options.reading import existing_path
from saepipe.pipeline.config.cross_checks import check_lines, cross_check
from saepipe.pipeline.config.model import (
    DEMO_PREFIX,
    Analysis,
    FileTable,
    Presentation,
    Shapes,
    TableSpec,
    TopLevel,
    analysis_model,
)

SHAPES = "shapes"  # as a table: the neighbours that the polygons imply
_NAME = re.compile(r"\w[\w-]{0,79}")
Part = TypeVar("Part")


@dataclass
class Study:
    top: TopLevel
    tables: dict[str, TableSpec] = field(default_factory=dict)
    analyses: dict[str, Analysis] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)  # the parts at fault are left out

    @property
    def shapes(self) -> Shapes | None:
        return self.top.shapes

    @property
    def has_names(self) -> bool:
        return bool(self.shapes and self.shapes.name)

    @property
    def modules(self) -> list[str]:
        """Those that users' functions are named in."""
        functions = [function for analysis in self.analyses.values() for function in analysis.options.functions]
        return [function.source for function in functions if not function.file]

    @property
    def notes(self) -> list[Finding]:
        """Settings that do no harm, and nothing else either."""
        areas = list(dict.fromkeys(name for analysis in self.analyses.values() for name in analysis.area_columns))
        levels = self.shapes.levels if self.shapes else {}
        if not (unused := [level for level in levels if level.casefold() not in map(str.casefold, areas)]):
            return []
        from saepipe.checks.results import LEVEL_UNUSED

        return with_accepted([LEVEL_UNUSED(level=level, areas=areas) for level in unused], self.top.accept)

    def parents(self, name: str) -> list[str]:
        """The tables and analyses that a table or an analysis is made from."""
        if name == SHAPES:
            return [self.shapes.map_tab] if self.shapes and self.shapes.map_tab else []
        if name in self.analyses:
            return list(self.analyses[name].tables.values())
        spec = self.tables[name]
        return spec.parents if isinstance(spec, DerivedTable) else []

    def lineage(self, name: str) -> list[str]:
        """A name and all that it is made from, the sources first."""
        return list(dict.fromkeys([*(older for parent in self.parents(name) for older in self.lineage(parent)), name]))

    def has_maps(self, name: str) -> bool:
        analysis = self.analyses[name]
        return bool(self.shapes and analysis.maps and analysis.options.has_domains)

    def attempt(self, work: Callable[..., Part], *arguments: Any) -> Part | None:
        try:
            return work(*arguments)
        except InputError as error:
            self.problems += re.split(r"\n(?! )", str(error))
            return None


def _check_name(where: str, name: str, earlier: set[str]) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{where}: {name!r} becomes a file's name, so it may hold only letters, digits, _ and -. Rename it."
        )
    if name.casefold() in earlier:
        raise InputError(f"{where}: the name '{name}' is reserved or already in use. Rename it.")
    earlier.add(name.casefold())


class _Parser:
    def __init__(self, study: Study, needs_files: bool) -> None:
        self.study, self.top, self.needs_files = study, study.top, needs_files
        self.names = {"intermediate", SHAPES}

    def present(self, where: str, spec: Part) -> Part:
        """A table or the shapes, unless their file is missing."""
        path = getattr(spec, "path", DEMO_PREFIX)
        if self.needs_files and not path.startswith(DEMO_PREFIX):
            try:
                existing_path(path)
            except InputError as error:
                raise InputError(f"{where}.path: {error}") from None
        return spec

    def reference(self, where: str, name: str, also: tuple[str, ...] = ()) -> str:
        """The name of a table. A path stands for a table of its own."""
        known = [*self.top.tables, *also]
        if name in known:
            return name
        if not re.search(r"[/\\:]|\.\w+$", name):
            raise InputError(f"{where}: there is no table '{name}'. {suggestion(name, known)}")
        spec = self.present(where, FileTable.checked({"path": name}, where))
        path = PurePosixPath(spec.path)
        stem = re.sub(r"\W", "_", path.stem if re.search(r"\w", path.stem) else path.parent.name or "parts")[:40]
        own = f"{stem}-{hashlib.sha256(spec.path.encode()).hexdigest()[:6]}"
        self.study.tables[own] = spec
        return own

    def table(self, name: str, values: Any) -> None:
        _check_name("tables", name, self.names)
        where, values = f"tables.{name}", values if isinstance(values, Mapping) else {"path": values}
        key = next((key for key in DERIVED if key in values), "path")
        if key not in values:
            raise InputError(
                f"{where}: it has {listing(values)}, but needs one of the keys {listing(['path', *DERIVED])}."
            )
        kind = DERIVED.get(key, FileTable)
        seed = {"seed": self.top.seed} if "seed" in kind.model_fields else {}
        spec = self.present(where, kind.checked({**seed, **values}, where))
        if isinstance(spec, DerivedTable):
            also = tuple(self.top.analyses) if spec.TAKES_ANALYSES else ()
            spec = spec.resolved(lambda key, parent: self.reference(f"{where}.{key}", parent, also))
        self.study.tables[name] = spec

    def _inherited(self, values: Mapping[str, Any]) -> dict[str, Any]:
        inherited = {key: getattr(self.top, key) for key in ("seed", *Presentation.model_fields)} | dict(values)
        if self.top.maps and isinstance(values.get("maps"), Mapping):
            inherited["maps"] = self.top.maps.model_dump(exclude_unset=True) | values["maps"]
        return inherited

    def analysis(self, name: str, values: Any) -> None:
        _check_name("analyses", name, self.names)
        where = f"analyses.{name}"
        if not isinstance(values, Mapping) or "estimator" not in values:
            raise InputError(f"{where}.estimator: this key is required. The choices are {listing(ESTIMATORS)}.")
        kind = checked_choice(f"{where}.estimator", values["estimator"], tuple(ESTIMATORS))
        model, attempt = analysis_model(kind), self.study.attempt
        if values.get("cor_matrix") == SHAPES and not self.top.shapes:
            raise InputError(
                f"{where}.cor_matrix: 'shapes' takes the neighbours from polygons. Add the key shapes at the top."
            )
        tables = {
            key: attempt(self.reference, f"{where}.{key}", str(values[key]), (SHAPES,) * (key == "cor_matrix"))
            for key in (*ESTIMATORS[kind].tables, *ESTIMATORS[kind].optional_tables)
            if values.get(key) is not None
        }
        analysis = model.checked(self._inherited(values) | {"estimator": kind}, where)
        try:
            analysis.options.check_tables(tables)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
        if all(tables.values()):
            accept = list(dict.fromkeys(self.top.accept + analysis.accept))
            self.study.analyses[name] = analysis.model_copy(update={**tables, "accept": accept})

    def unusable(self, name: str, path: tuple[str, ...] = ()) -> bool:
        """Whether it is made from a part at fault, or from itself."""
        if name in path:
            self.study.problems.append(f"'{name}' is made from itself: {' → '.join([*path, name])}. Break the circle.")
            return True
        exists = name == SHAPES or name in self.study.tables or name in self.study.analyses
        if not exists:
            return True
        targets = self.study.analyses[name].benchmark_analysis if name in self.study.analyses else None
        needed = [*self.study.parents(name), *([targets] if targets and targets != name else [])]
        return any(self.unusable(part, (*path, name)) for part in needed)

    def parse(self) -> None:
        """Each part by itself and then their references, so that one mistake does not hide the others."""
        study = self.study
        shapes = study.attempt(self.present, "shapes", self.top.shapes)
        top = self.top = study.top = study.top.model_copy(update={"shapes": shapes})
        for parse, entries in ((self.table, top.tables), (self.analysis, top.analyses)):
            for name, values in entries.items():
                study.attempt(parse, name, values)
        if top.truth:
            study.top = study.top.model_copy(update={"truth": study.attempt(self.reference, "truth", top.truth)})
        if top.shapes and top.shapes.map_tab:
            map_tab = study.attempt(self.reference, "shapes.map_tab", top.shapes.map_tab)
            study.top = study.top.model_copy(update={"shapes": top.shapes.model_copy(update={"map_tab": map_tab})})
        for name in study.analyses:
            study.attempt(cross_check, name, study.analyses, top)
            study.attempt(check_lines, name, study.analyses)
        for name in [name for name in (*study.tables, *study.analyses) if self.unusable(name)]:
            del (study.tables if name in study.tables else study.analyses)[name]


def _top_level(values: Mapping[str, Any], problems: list[str]) -> TopLevel:
    """The top level without the keys at fault, so that the rest can still be checked."""
    try:
        return TopLevel.checked(values)
    except InputError as error:
        problems += str(error).splitlines()
        at_fault = {re.split(r"[.:]", line)[0] for line in problems}
        if "analyses" in at_fault:
            raise
        return TopLevel.checked({key: value for key, value in values.items() if str(key).split(".")[0] not in at_fault})


def parse_study(values: Mapping[str, Any], needs_files: bool = True) -> Study:
    problems: list[str] = []
    study = Study(_top_level(values, problems), problems=problems)
    _Parser(study, needs_files).parse()
    return study
