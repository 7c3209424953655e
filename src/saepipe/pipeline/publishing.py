"""The steps that turn stored results into spreadsheets, figures, maps and pages. None of them fits anything."""

import json
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from saepipe._errors import InputError
from saepipe.options.presentation import MapOptions, SheetOptions
from saepipe.pipeline.provenance import read_checksums, versions, write_json
from saepipe.pipeline.study import SHAPES
from saepipe.pipeline.tables import StoredTables
from saepipe.results.result import Result, chosen_indicators

if TYPE_CHECKING:
    from saepipe.report.labels import Labels
    from saepipe.report.views import Names

_WARNINGS = "warnings.json"


def _folder(tables: StoredTables, name: str) -> Path:
    return Path(tables.plan.results, name)


def _direct(tables: StoredTables, name: str) -> Result | None:
    other = tables.study.analyses[name].compare_with
    return tables.result(other) if other else None


def _truth(tables: StoredTables) -> pd.DataFrame | None:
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


def _shown(tables: StoredTables, name: str, result: Result) -> tuple[list[str], MapOptions]:
    analysis, top = tables.study.analyses[name], tables.study.top
    options = analysis.maps or MapOptions()
    drawn = _present(result, options.indicators, top.maps.indicators if top.maps else None)
    listed = _present(result, analysis.report_indicators, top.report_indicators) or ["all"]
    return listed, options.model_copy(update={"indicators": drawn})


def _labels(tables: StoredTables, with_levels: bool = False) -> "Labels":
    from saepipe.report.labels import Labels, read_labels

    if (shapes := tables.study.shapes) is None:
        return Labels()
    levels = shapes.levels if with_levels else {}
    map_tab = tables.open(shapes.map_tab) if shapes.map_tab and (shapes.name or levels) else None
    return read_labels(tables.plan.sources[SHAPES], shapes.domain, shapes.name, levels, map_tab, shapes.layer)


def _names(tables: StoredTables, name: str, result: Result) -> "Names | None":
    """None where the shapes are not those of this analysis: its regions 1 to 9 are not districts 1 to 9."""
    from saepipe.inputs.numbering import order_notes
    from saepipe.report.labels import own_level
    from saepipe.report.views import positions

    shapes = tables.study.shapes
    if shapes is None or own_level(result, shapes.levels) or result.estimates.empty:
        return None
    labels, domains = _labels(tables), pd.Index(result.estimates["domain"].unique())
    if not (names := labels.names):
        return None
    try:
        order_notes(list(names), list(domains), labels.id_columns, "the shapes' domain", "the estimates")
        found = positions(domains, names, "the shapes") >= 0
    except InputError:
        return None  # the maps say why
    is_meant = found.any() if tables.study.has_maps(name) else 2 * found.sum() > len(names)
    return names if is_meant else None


def spreadsheets(tables: StoredTables, name: str) -> None:
    from saepipe.report import ods, xlsx
    from saepipe.report.spreadsheets import write_csv
    from saepipe.report.workbook import describe_workbook

    result, folder = tables.result(name), _folder(tables, name)
    names = _names(tables, name, result)
    options = SheetOptions(indicator=_shown(tables, name, result)[0], cv_limits=tables.study.analyses[name].cv_limits)
    write_csv(result, folder / "estimates.csv", names=names)
    sheets = describe_workbook(result, options, _direct(tables, name), names)
    xlsx.write(sheets, folder / "estimates.xlsx")
    ods.write(sheets, folder / "estimates.ods")
    (folder / "summary.txt").write_text(result.summary(), encoding="utf-8")


def figures(tables: StoredTables, name: str) -> None:
    from saepipe.report.gallery import standard_figures
    from saepipe.report.style import font_notes

    result, folder = tables.result(name), _folder(tables, name) / "figures"
    indicators = _shown(tables, name, result)[1].indicators
    drawn = standard_figures(result, _direct(tables, name), indicators, _names(tables, name, result))
    drawn.save(folder)
    for table in tables.plan.treated_tables(name):
        shutil.copyfile(Path(tables.plan.table_path(table)).with_suffix(".png"), folder / f"pareto_{table}.png")
    write_json(font_notes(drawn), folder / _WARNINGS)


def maps(tables: StoredTables, name: str) -> None:
    from saepipe.report.geopackage import export_geopackage
    from saepipe.report.maps import atlases_for, choropleths
    from saepipe.report.style import font_notes
    from saepipe.report.web_map import GEOPACKAGE, OUTLINES

    result, folder, (polygons, notes) = tables.result(name), _folder(tables, name) / "maps", tables.polygons()
    labels = _labels(tables, with_levels=True)
    try:
        atlases = atlases_for(result, polygons, notes, labels)
    except InputError as error:
        # One study can hold analyses of regions or of groups, which the shapes do not show.
        note = f"No maps were drawn. {error} If the shapes are not meant for this analysis, give it maps: false."
        write_json([note], folder / _WARNINGS)
        return
    options = _shown(tables, name, result)[1]
    drawn = choropleths(result, _direct(tables, name), atlases, options, ["estimate"])
    drawn.save(folder, options.formats)
    notes = [note for atlas in atlases for note in atlas.notes] + font_notes(drawn)
    notes += export_geopackage(result, atlases, folder / GEOPACKAGE, may_thin=True)
    (folder / OUTLINES).write_text(json.dumps([atlas.for_page() for atlas in atlases]), encoding="utf-8")
    write_json(notes, folder / _WARNINGS)


def _notes(*folders: Path) -> list[str]:
    files = [folder / _WARNINGS for folder in folders if (folder / _WARNINGS).exists()]
    return [note for file in files for note in json.loads(file.read_text(encoding="utf-8"))]


def report(tables: StoredTables, name: str) -> None:
    from saepipe.pipeline.notebooks import run_notebook
    from saepipe.report.html import CONTEXT_FILE, notebook_page

    plan, analysis, folder, truth = tables.plan, tables.study.analyses[name], _folder(tables, name), _truth(tables)
    result, has_maps = tables.result(name), plan.study.has_maps(name)
    indicators, options = _shown(tables, name, result)
    context = {
        "title": analysis.title,
        "compare_with": analysis.compare_with,
        "cv_limits": analysis.cv_limits,
        "indicators": indicators,
        "maps": options.plain(),
        "has_maps": has_maps,
        "names": _names(tables, name, result),
        "notes": _notes(folder / "figures", *[folder / "maps"] * has_maps),
        "versions": versions(),
        "inputs": read_checksums(plan.checksum_paths(name)),
    }
    write_json(context | ({} if truth is None else {"truth": truth.to_dict("list")}), folder / CONTEXT_FILE)
    notebook = run_notebook(plan.notebook(name), folder / "report.ipynb", {"results": plan.results, "analysis": name})
    (folder / "report.html").write_text(notebook_page(notebook, analysis.title or name), encoding="utf-8")


def index(tables: StoredTables) -> None:
    from saepipe.assess.cross_validation import with_common_variances
    from saepipe.report.index import Entry, index_page

    study = tables.study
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
