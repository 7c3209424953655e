"""The study's tables: read from their files, or derived from other tables."""

from abc import ABC, abstractmethod
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from saepipe.checks.finding import Finding
from saepipe.checks.places import ISLANDS_LINKED
from saepipe.inputs.formats import file_source
from saepipe.inputs.shapes import read_shapes
from saepipe.inputs.source import Source, Traits, frame_source
from saepipe.inputs.table import Table
from saepipe.options.prepare import AggregateTable, CombineTable, DerivedTable, QueryTable, TreatedTable
from saepipe.pipeline.config.study import SHAPES
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.plan import Job, Plan
from saepipe.prepare.aggregate import aggregated
from saepipe.prepare.combine import Part, combined, wide_table
from saepipe.prepare.joining import Joined
from saepipe.results.result import Result, load

if TYPE_CHECKING:
    from saepipe.survey.pareto import ParetoTail


class Tables(ABC):
    """Makes tables. Where their parents come from is up to the subclass."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.study = plan, plan.study

    @abstractmethod
    def source(self, name: str) -> Source: ...

    @abstractmethod
    def result(self, name: str) -> Result: ...

    def path_of(self, source: str) -> str:
        return self.plan.sources[source]

    def _label(self, name: str) -> str:
        """A path that stands for a table has a made-up name, which would tell the user nothing."""
        if name in self.study.top.tables:
            return name
        return PurePosixPath(getattr(self.study.tables.get(name), "path", name)).name

    def open(self, name: str) -> Table:
        if name not in self.study.analyses:
            options = self.plan.read_options(name)
            if isinstance(self.study.tables.get(name), DerivedTable):  # its parents have had their totals removed
                options = options.model_copy(update={"keep_totals": True})
            return Table(self.source(name), f"table '{self._label(name)}'", options)
        return wide_table(self.result(name), f"analysis '{name}'")

    def polygons(self) -> tuple[Any, list[Finding]]:
        shapes = self.study.shapes
        assert shapes is not None
        map_tab = self.open(shapes.map_tab) if shapes.map_tab else None
        return read_shapes(self.path_of(SHAPES), shapes.domain, map_tab, shapes.layer)

    def make(self, name: str) -> Source:
        """A table from its file or its parents; for the name of the shapes, their neighbours."""
        match self.study.tables.get(name):
            case None:
                return self._neighbours()
            case AggregateTable() as spec:
                frame, notes = aggregated(
                    self.open(spec.aggregate), spec.domains, spec.weights, spec.columns, spec.years
                )
                return frame_source(frame, Traits(notes=notes))
            case CombineTable() as spec:
                return self._combined(spec)
            case QueryTable() as spec:
                return self._queried(spec)
            case TreatedTable() as spec:
                return self.treated(name, spec)[0]
        return file_source(self.path_of(name), self.plan.read_options(name))

    def _neighbours(self) -> Source:
        from saepipe.inputs.neighbours import contiguity

        polygons, notes = self.polygons()
        link = bool(self.study.shapes and self.study.shapes.islands == "nearest")
        edges, islands = contiguity(polygons, link, notes)
        linked = [ISLANDS_LINKED(domains=islands)] * bool(link and islands)
        return frame_source(edges, Traits(notes=notes + linked))

    def _domain_names(self, spec: CombineTable) -> list[str]:
        """What the domains are called in the census and the survey behind the combined tables."""
        made = [self.study.analyses.get(name) or self.study.tables[name] for name in spec.combine]
        return [
            name for key in ("domains", "smp_domains", "breakdown") for m in made if (name := getattr(m, key, None))
        ]

    def _combined(self, spec: CombineTable) -> Source:
        tables, parts = [self.open(name) for name in spec.combine], []
        for key, among in (("pop_domains", tables[:1]), ("smp_domains", tables[1:])):
            column = getattr(spec, key)
            names = [column, "domain", spec.pop_domains, *self._domain_names(spec)]
            if column != "domain" and not any(table.lookup(column) for table in among) and column not in names[3:]:
                among[-1].find(column)  # a misspelt key is refused, though another would serve
            parts += [Part(table, next(filter(table.lookup, names), column)) for table in among]
        years = [getattr(self.study.analyses.get(name), "years", None) for name in spec.combine]
        parts = [replace(part, years=own) for part, own in zip(parts, years, strict=True)]
        frame, notes = combined(parts, spec.years)
        frame = frame.rename(columns={"domain": "domain_pop"} | {frame.columns[0]: "domain"})
        statistics = {key: value for table in tables[1:] for key, value in table.source.traits.statistics.items()}
        return frame_source(frame, Traits(notes=notes, statistics=statistics))

    def _queried(self, spec: QueryTable) -> Source:
        from saepipe.prepare.query import queried

        joined = [
            Joined(self._label(name).partition(".")[0], self.open(name), keys) for name, keys in spec.join.items()
        ]
        return queried(self.open(spec.parents[0]), joined, spec)

    def treated(self, name: str, spec: TreatedTable) -> tuple[Source, "ParetoTail"]:
        from saepipe.survey.pareto import treated

        return treated(self.open(spec.treat_outliers), name, spec)


class StoredTables(Tables):
    """Parents as earlier jobs stored them, and results with nothing withheld. The job's record is told of each."""

    def __init__(self, record: Record) -> None:
        super().__init__(record.plan)
        self.record = record

    def path_of(self, source: str) -> str:
        return self.record.source(source)

    def output_of(self, job: Job) -> Path:
        self.record.follow(job)
        return Path(self.plan.path_of(job))

    def source(self, name: str) -> Source:
        self.record.source(name) if self.plan.is_read_in_place(name) else self.record.follow(("table", name))
        return file_source(self.plan.table_path(name), self.plan.read_options(name))

    def result(self, name: str) -> Result:
        return load(self.output_of(self.plan.result_job(name)))


class PublishedTables(StoredTables):
    """For the jobs that show results, and must not see what is withheld."""

    def result(self, name: str) -> Result:
        self.record.follow(("store", name))
        return load(f"{self.plan.results}/{name}")
