"""The rule index."""

from pathlib import Path

from saepipe.assess.scores import with_common_variances
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.findings import of_pictures
from saepipe.pipeline.steps.showing import truth_of
from saepipe.pipeline.tables import PublishedTables
from saepipe.report.analyst.index import Entry, index_page


def index(record: Record) -> None:
    tables = PublishedTables(record)
    study = tables.study
    for name in study.analyses:
        tables.record.follow(("report", name))
    comparable = with_common_variances([tables.result(name) for name in study.analyses])
    results = dict(zip(study.analyses, comparable, strict=True))
    entries = [
        Entry(
            name=name,
            title=analysis.title or name,
            result=results[name],
            origin=next(results[older] for older in study.lineage(name) if older in results),
            cv_limits=analysis.cv_limits,
            has_maps=study.has_maps(name) and (Path(tables.plan.results, name) / "maps" / "estimates.gpkg").exists(),
            direct=results.get(analysis.compare_with or ""),
            notes=of_pictures(Path(tables.plan.results, name)),
            accepted=analysis.accept,
        )
        for name, analysis in study.analyses.items()
    ]
    page = index_page(study.top.title, entries, truth_of(tables))
    Path(tables.plan.results, "index.html").write_text(page, encoding="utf-8")
