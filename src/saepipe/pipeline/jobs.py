"""A study's jobs: what each reads, and the settings that bear on it."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from saepipe.options.prepare import TreatedTable
from saepipe.pipeline.contents import sha256_of
from saepipe.pipeline.layout import PUBLISHED, JobId
from saepipe.pipeline.plan import Snapshot, fingerprint
from saepipe.pipeline.study import SHAPES


@dataclass
class Job:
    settings: tuple[Any, ...] = ()
    parents: list[JobId] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)  # the user's own, which it reads itself
    key: str = ""  # of its settings and its sources' contents, and those of all jobs before it


class Jobs(dict[JobId, Job]):
    def __init__(self, plan: Snapshot) -> None:
        self.plan, self.study = plan, plan.study
        super().__init__([*self._of_sources(), *self._of_tables(), *self._of_study()])
        for name in self.study.analyses:
            self.update([*self._of_estimation(name), *self._of_publishing(name)])
        for job in self:
            self._key(job)

    def _key(self, name: JobId) -> str:
        job = self[name]
        if not job.key:
            sources = [self.plan.contents[source].identity for source in job.sources]
            text = fingerprint(name, job.settings, sources, [self._key(parent) for parent in job.parents])
            job.key = hashlib.sha256(text.encode()).hexdigest()
        return job.key

    def ancestry(self, names: Iterable[JobId]) -> set[JobId]:
        """The jobs, and all before them."""
        found, waiting = set[JobId](), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += self[name].parents
        return found

    def targets(self, rule: str) -> list[JobId]:
        """The last jobs of the rule `estimates` or `all`."""
        steps = ("store", "provenance") if rule == "estimates" else (*PUBLISHED, "index", "provenance")
        return [job for job in self if job[0] in steps]

    def _table_job(self, name: str) -> JobId:
        return ("treated_table" if isinstance(self.study.tables.get(name), TreatedTable) else "table", name)

    def _job(
        self, *settings: Any, reads: Iterable[str | None] = (), files: Iterable[str] = (), after: Iterable[JobId] = ()
    ) -> Job:
        """A job that `reads` tables or whole results, opens the `files` of sources, and comes `after` other jobs."""
        job, names, opened = Job(parents=list(after)), list(filter(None, reads)), list(files)
        for name in names:
            if name in self.study.analyses:
                job.parents.append(("merge", name))
            elif self.plan.is_read_in_place(name):
                opened.append(name)
            else:
                job.parents.append(self._table_job(name))
        for name in opened:
            if demo := self.plan.demo_sources.get(name):
                job.parents.append(("realistic_demo_data" if "/" in demo else "demo_data",))
            else:
                job.sources.append(name)
        paths = [self.plan.demo_sources.get(name) for name in opened]
        job.settings = (*settings, paths, *map(self.plan.read_options, names))
        return job

    def _with_shapes(self, *settings: Any, wanted: bool = True, after: list[JobId], truth: str | None = None) -> Job:
        if not wanted:
            return self._job(*settings, reads=[truth], after=after)
        reads = [truth, *self.study.parents(SHAPES)]
        return self._job(*settings, self.study.shapes, reads=reads, files=[SHAPES], after=after)

    def _of_sources(self) -> Iterator[tuple[JobId, Job]]:
        yield ("demo_data",), Job()
        yield ("realistic_demo_data",), Job()
        for name, path in self.plan.sources.items():
            if name in self.plan.demo_sources:
                yield ("checksum", name), self._job(path, files=[name])
            else:
                yield ("checksum", name), self._job(path, self.plan.contents[name].identity)

    def _of_tables(self) -> Iterator[tuple[JobId, Job]]:
        for name, spec in self.study.tables.items():
            if not self.plan.is_read_in_place(name):
                own_files = [name] if name in self.plan.sources else []
                yield self._table_job(name), self._job(spec, reads=self.study.parents(name), files=own_files)
        if shapes := self.study.shapes:
            neighbourhood = shapes.model_dump(exclude={"name", "levels"})
            yield ("table", SHAPES), self._job(neighbourhood, reads=self.study.parents(SHAPES), files=[SHAPES])

    def _of_estimation(self, name: str) -> Iterator[tuple[JobId, Job]]:
        analysis, tables = self.study.analyses[name], self.study.parents(name)
        model = (analysis.estimator, analysis.options.result_settings(), analysis.tables)
        yield ("fit", name), self._job(*model, reads=tables)

        shards = _numbered("replicates", name, self.plan.shards(name))
        yield from ((shard, self._job(after=[("fit", name)])) for shard in shards)
        for_benchmark = [analysis.region_table, analysis.benchmark_analysis]
        yield ("merge", name), self._job(analysis.benchmark, reads=for_benchmark, after=[("fit", name), *shards])

        folds = _numbered("fold", name, analysis.folds)
        yield from ((fold, self._job(*model, reads=tables)) for fold in folds)
        stored = self._job(self.study.top.min_sample, reads=[name, analysis.benchmark_analysis], after=folds)
        yield ("store", name), stored

    def _of_publishing(self, name: str) -> Iterator[tuple[JobId, Job]]:
        analysis, has_maps = self.study.analyses[name], self.study.has_maps(name)
        results: list[JobId] = [("store", part) for part in (name, analysis.compare_with) if part]
        has_names = bool(self.study.shapes and self.study.shapes.name)
        listed = (analysis.report_indicators, analysis.cv_limits, has_names and has_maps)
        yield ("spreadsheets", name), self._with_shapes(*listed, wanted=has_names, after=results)

        drawn = (analysis.maps and analysis.maps.indicators, analysis.cv_limits, has_names and has_maps)
        treated = [self._table_job(table) for table in self.plan.treated_tables(name)]
        yield ("figures", name), self._with_shapes(*drawn, wanted=has_names, after=results + treated)
        if has_maps:
            yield ("maps", name), self._with_shapes(analysis.maps, analysis.cv_limits, after=results)

        checksums: list[JobId] = [("checksum", source) for source in self.plan.checksum_paths(name)]
        pictures: list[JobId] = [(step, name) for step in ("figures", "maps") if step != "maps" or has_maps]
        shown = (
            analysis.title,
            *listed,
            analysis.maps if has_maps else drawn,
            sha256_of(Path(self.plan.notebook(name))),
        )
        after = results + pictures + checksums
        yield ("report", name), self._with_shapes(*shown, wanted=has_names, after=after, truth=self.study.top.truth)

    def _of_study(self) -> Iterator[tuple[JobId, Job]]:
        study, analyses = self.study, self.study.analyses
        results: list[JobId] = [("store", name) for name in analyses]
        maps: list[JobId] = [("maps", name) for name in analyses if study.has_maps(name)]
        entries = [
            (name, analysis.title, analysis.cv_limits, analysis.compare_with) for name, analysis in analyses.items()
        ]
        yield ("index",), self._job(study.top.title, entries, reads=[study.top.truth], after=results + maps)
        # After the results, so that it never describes inputs that they did not come from.
        checksums: list[JobId] = [("checksum", source) for source in self.plan.sources]
        yield ("provenance",), self._job(self.plan.values, after=results + checksums)


def _numbered(step: str, name: str, count: int) -> list[JobId]:
    return [(step, name, str(number + 1), str(count)) for number in range(count)]
