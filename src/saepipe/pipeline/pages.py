"""The steps that turn stored results into spreadsheets, figures, maps and pages. None of them fits anything."""

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from saepipe._errors import InputError
from saepipe.options.presentation import MapOptions, SheetOptions
from saepipe.pipeline.config.study import SHAPES
from saepipe.pipeline.provenance import versions, write_json
from saepipe.pipeline.published import PARTS, list_files, publishing
from saepipe.pipeline.tables import PublishedTables
from saepipe.results.result import Result, chosen_indicators

if TYPE_CHECKING:
    from saepipe.report.labels import Labels
    from saepipe.report.views import Names

_WARNINGS = "warnings.json"


def _folder(tables: PublishedTables, name: str) -> Path:
    return Path(tables.plan.results, name)


def _direct(tables: PublishedTables, name: str) -> Result | None:
    other = tables.study.analyses[name].compare_with
    return tables.result(other) if other else None


def _truth(tables: PublishedTables) -> pd.DataFrame | None:
    from saepipe.report.accuracy import read_truth

    return read_truth(tables.open(tables.study.top.truth)) if tables.study.top.truth else None


def _present(result: Result, wanted: list[str] | None, inherited: list[str] | None) -> list[str] | None:
    """A list at the top of the config serves all analyses, so each takes from it what it has."""
    found = []
    for name in wanted or []:
        try:
            found += chosen_indicators(result, name)
        except InputError:
            if wanted != inherited:
                raise
    return found or None


def _shown(tables: PublishedTables, name: str, result: Result) -> tuple[list[str], MapOptions]:
    analysis, top = tables.study.analyses[name], tables.study.top
    options = analysis.maps or MapOptions()
    drawn = _present(result, options.indicators, top.maps.indicators if top.maps else None)
    listed = _present(result, analysis.report_indicators, top.report_indicators) or ["all"]
    return listed, options.model_copy(update={"indicators": drawn})


def _labels(tables: PublishedTables, with_levels: bool = False) -> "Labels":
    from saepipe.report.labels import Labels, read_labels

    if (shapes := tables.study.shapes) is None:
        return Labels()
    levels = shapes.levels if with_levels else {}
    map_tab = tables.open(shapes.map_tab) if shapes.map_tab and (shapes.name or levels) else None
    return read_labels(tables.path_of(SHAPES), shapes.domain, shapes.name, levels, map_tab, shapes.layer)


def _names(tables: PublishedTables, name: str, result: Result) -> "Names | None":
    from saepipe.report.labels import names_for, own_level

    shapes = tables.study.shapes
    if not (shapes and shapes.name) or own_level(result, shapes.levels):
        return None
    return names_for(result, _labels(tables), is_mapped=tables.study.has_maps(name))


def spreadsheets(tables: PublishedTables, name: str) -> None:
    from saepipe.report import ods, xlsx
    from saepipe.report.spreadsheets import write_csv
    from saepipe.report.workbook import describe_workbook

    result = tables.result(name)
    names = _names(tables, name, result)
    options = SheetOptions(indicator=_shown(tables, name, result)[0], cv_limits=tables.study.analyses[name].cv_limits)
    sheets = describe_workbook(result, options, _direct(tables, name), names)
    with publishing(tables.record, "spreadsheets") as folder:
        write_csv(result, folder / "estimates.csv", names=names)
        xlsx.write(sheets, folder / "estimates.xlsx")
        ods.write(sheets, folder / "estimates.ods")
        (folder / "summary.txt").write_text(result.summary(), encoding="utf-8")


def _figures(tables: PublishedTables, name: str, result: Result, names: "Names | None", folder: Path) -> list[str]:
    from saepipe.report.gallery import standard_figures
    from saepipe.report.style import font_notes

    drawn = standard_figures(result, _direct(tables, name), _shown(tables, name, result)[1].indicators, names)
    drawn.save(folder)
    for table in tables.plan.treated_tables(name):
        tables.record.follow(("table", table))
        shutil.copyfile(Path(tables.plan.table_path(table)).with_suffix(".png"), folder / f"pareto_{table}.png")
    return font_notes(drawn)


def _maps(tables: PublishedTables, name: str, result: Result, folder: Path) -> list[str]:
    from saepipe.report.geopackage import export_geopackage
    from saepipe.report.maps import atlases_for, choropleths
    from saepipe.report.style import font_notes
    from saepipe.report.web_map import GEOPACKAGE, OUTLINES

    (polygons, notes), labels = tables.polygons(), _labels(tables, with_levels=True)
    try:
        atlases = atlases_for(result, polygons, notes, labels)
    except InputError as error:
        # One study can hold analyses of regions or of groups, which the shapes do not show.
        return [f"No maps were drawn. {error} If the shapes are not meant for this analysis, give it maps: false."]
    options = _shown(tables, name, result)[1]
    drawn = choropleths(result, _direct(tables, name), atlases, options, ["estimate"])
    drawn.save(folder, options.formats)
    notes = [note for atlas in atlases for note in atlas.notes] + font_notes(drawn)
    notes += export_geopackage(result, atlases, folder / GEOPACKAGE, may_thin=True)
    (folder / OUTLINES).write_text(json.dumps([atlas.for_page() for atlas in atlases]), encoding="utf-8")
    return notes


def _pictures(tables: PublishedTables, name: str, result: Result, names: "Names | None") -> list[str]:
    """Publishes figures/ and maps/, and returns their warnings."""
    with publishing(tables.record, "figures") as folder:
        notes = _figures(tables, name, result, names, folder / "figures")
        write_json(notes, folder / "figures" / _WARNINGS)
    if not tables.study.has_maps(name):
        return notes
    with publishing(tables.record, "maps") as folder:
        map_notes = _maps(tables, name, result, folder / "maps")
        write_json(map_notes, folder / "maps" / _WARNINGS)
    return notes + map_notes


def report(tables: PublishedTables, name: str) -> None:
    from saepipe.pipeline.notebooks import run_notebook
    from saepipe.report.html import CONTEXT_FILE, notebook_page

    plan, analysis, folder, truth = tables.plan, tables.study.analyses[name], _folder(tables, name), _truth(tables)
    result, has_maps = tables.result(name), plan.study.has_maps(name)
    (indicators, options), names = _shown(tables, name, result), _names(tables, name, result)
    context = {
        "title": analysis.title,
        "compare_with": analysis.compare_with,
        "cv_limits": analysis.cv_limits,
        "indicators": indicators,
        "maps": options.plain(),
        "has_maps": has_maps,
        "names": names,
        "notes": _pictures(tables, name, result, names),
        "versions": versions(),
        "inputs": {source: tables.record.described(source) for source in plan.sources_behind(name)},
    }
    write_json(context | ({} if truth is None else {"truth": truth.to_dict("list")}), folder / CONTEXT_FILE)
    notebook = run_notebook(plan.notebook(name), folder / "report.ipynb", {"results": plan.results, "analysis": name})
    (folder / "report.html").write_text(notebook_page(notebook, analysis.title or name), encoding="utf-8")
    list_files(tables.record, "report", {file: folder / file for file in PARTS["report"]})


def index(tables: PublishedTables) -> None:
    from saepipe.assess.cross_validation import with_common_variances
    from saepipe.report.index import Entry, index_page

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
            has_maps=study.has_maps(name) and (_folder(tables, name) / "maps" / "estimates.gpkg").exists(),
            direct=results.get(analysis.compare_with or ""),
        )
        for name, analysis in study.analyses.items()
    ]
    page = index_page(study.top.title, entries, _truth(tables))
    Path(tables.plan.results, "index.html").write_text(page, encoding="utf-8")


STEPS: dict[str, Callable[..., None]] = {"spreadsheets": spreadsheets, "report": report, "index": index}
