"""The rule report: figures, maps and the notebook."""

import json
import shutil
from dataclasses import asdict
from pathlib import Path

from saepipe._errors import InputError
from saepipe.checks.finding import Finding
from saepipe.checks.places import NO_MAPS
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.findings import passed
from saepipe.pipeline.notebooks import run_notebook
from saepipe.pipeline.provenance import versions, write_json
from saepipe.pipeline.published import PARTS, list_files, publishing
from saepipe.pipeline.steps.showing import direct_of, labels_of, names_of, shown, truth_of
from saepipe.pipeline.tables import PublishedTables
from saepipe.report.analyst.html import CONTEXT_FILE, notebook_page
from saepipe.report.analyst.web_map import GEOPACKAGE, OUTLINES
from saepipe.report.figures.gallery import standard_figures
from saepipe.report.figures.style import font_notes
from saepipe.report.maps.api import atlases_for, choropleths
from saepipe.report.maps.geopackage import export_geopackage
from saepipe.report.views import Names
from saepipe.results.result import Result

_WARNINGS = "warnings.json"


def _figures(tables: PublishedTables, name: str, result: Result, names: Names | None, folder: Path) -> list[Finding]:
    drawn = standard_figures(result, direct_of(tables, name), shown(tables, name, result)[1].indicators, names)
    drawn.save(folder)
    for table in tables.plan.treated_tables(name):
        tables.record.follow(("table", table))
        shutil.copyfile(Path(tables.plan.table_path(table)).with_suffix(".png"), folder / f"pareto_{table}.png")
    return font_notes(drawn)


def _maps(tables: PublishedTables, name: str, result: Result, folder: Path) -> list[Finding]:
    (polygons, notes), labels = tables.polygons(), labels_of(tables, with_levels=True)
    try:
        atlases = atlases_for(result, polygons, notes, labels)
    except InputError as error:
        # One study can hold analyses of regions or of groups, which the shapes do not show.
        return [NO_MAPS(error=str(error))]
    options = shown(tables, name, result)[1]
    drawn = choropleths(result, direct_of(tables, name), atlases, options, ["estimate"])
    drawn.save(folder, options.formats)
    notes = [note for atlas in atlases for note in atlas.notes] + font_notes(drawn)
    notes += export_geopackage(result, atlases, folder / GEOPACKAGE, may_thin=True)
    (folder / OUTLINES).write_text(json.dumps([atlas.for_page() for atlas in atlases]), encoding="utf-8")
    return notes


def _pictures(tables: PublishedTables, name: str, result: Result, names: Names | None) -> list[Finding]:
    """Publishes figures/ and maps/, and returns their findings."""
    analysis = tables.study.analyses[name]
    with publishing(tables.record, "figures") as folder:
        notes = passed(_figures(tables, name, result, names, folder / "figures"), analysis)
        write_json(list(map(str, notes)), folder / "figures" / _WARNINGS)
    if not tables.study.has_maps(name):
        return notes
    with publishing(tables.record, "maps") as folder:
        map_notes = passed(_maps(tables, name, result, folder / "maps"), analysis)
        write_json(list(map(str, map_notes)), folder / "maps" / _WARNINGS)
    return notes + map_notes


def report(record: Record) -> None:
    tables, name = PublishedTables(record), record.job[1]
    plan, analysis, folder, truth = (
        tables.plan,
        tables.study.analyses[name],
        Path(tables.plan.results, name),
        truth_of(tables),
    )
    result, has_maps = tables.result(name), plan.study.has_maps(name)
    (indicators, options), names = shown(tables, name, result), names_of(tables, name, result)
    context = {
        "title": analysis.title,
        "compare_with": analysis.compare_with,
        "cv_limits": analysis.cv_limits,
        "indicators": indicators,
        "maps": options.plain(),
        "has_maps": has_maps,
        "names": names,
        "notes": list(map(asdict, _pictures(tables, name, result, names))),
        "accept": analysis.accept,
        "versions": versions(),
        "inputs": {source: tables.record.described(source) for source in plan.sources_behind(name)},
    }
    write_json(context | ({} if truth is None else {"truth": truth.to_dict("list")}), folder / CONTEXT_FILE)
    notebook = run_notebook(plan.notebook(name), folder / "report.ipynb", {"results": plan.results, "analysis": name})
    (folder / "report.html").write_text(notebook_page(notebook, analysis.title or name), encoding="utf-8")
    list_files(tables.record, "report", {file: folder / file for file in PARTS["report"]})
