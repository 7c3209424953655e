"""The steps that turn stored results into spreadsheets, figures, maps and pages. None of them fits anything."""

import json
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from saepipe._errors import InputError
from saepipe.options.presentation import MapOptions
from saepipe.pipeline.provenance import read_checksums, versions, write_json
from saepipe.pipeline.tables import StoredTables
from saepipe.results.result import Result, chosen_indicators

if TYPE_CHECKING:
    import pandas as pd


def _folder(tables: StoredTables, name: str) -> Path:
    return Path(tables.plan.results, name)


def _direct(tables: StoredTables, name: str) -> Result | None:
    other = tables.study.analyses[name].compare_with
    return tables.result(other) if other else None


def _truth(tables: StoredTables) -> "pd.DataFrame | None":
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


def spreadsheets(tables: StoredTables, name: str) -> None:
    from saepipe.report.spreadsheets import write_csv, write_excel, write_ods

    result, folder = tables.result(name), _folder(tables, name)
    options: dict[str, Any] = {
        "indicator": _shown(tables, name, result)[0],
        "cv_limits": tables.study.analyses[name].cv_limits,
    }
    write_csv(result, folder / "estimates.csv")
    write_excel(result, folder / "estimates.xlsx", **options)
    write_ods(result, folder / "estimates.ods", **options)
    (folder / "summary.txt").write_text(result.summary(), encoding="utf-8")


def figures(tables: StoredTables, name: str) -> None:
    from saepipe.report.gallery import standard_figures

    result, folder = tables.result(name), _folder(tables, name) / "figures"
    standard_figures(result, _direct(tables, name), _shown(tables, name, result)[1].indicators).save(folder)
    for table in tables.plan.treated_tables(name):
        shutil.copyfile(Path(tables.plan.table_path(table)).with_suffix(".png"), folder / f"pareto_{table}.png")


def maps(tables: StoredTables, name: str) -> None:
    from saepipe.report.atlas import Atlas
    from saepipe.report.maps import choropleths, export_geopackage

    result, folder, (polygons, notes) = tables.result(name), _folder(tables, name) / "maps", tables.polygons()
    try:
        atlas = Atlas.matched(polygons, result.estimates["domain"].unique(), notes)
    except InputError as error:
        # One study can hold analyses of regions or of groups, which the shapes do not show.
        write_json(
            [f"No maps were drawn. {error} If the shapes are not meant for this analysis, give it maps: false."],
            folder / "warnings.json",
        )
        return
    options = _shown(tables, name, result)[1]
    choropleths(result, _direct(tables, name), atlas, options, ["estimate"]).save(folder, options.formats)
    export_geopackage(result, atlas, folder / "estimates.gpkg")
    write_json(atlas.notes, folder / "warnings.json")


def report(tables: StoredTables, name: str) -> None:
    from saepipe.pipeline.notebooks import run_notebook
    from saepipe.report.html import CONTEXT_FILE, notebook_page

    plan, analysis, folder, truth = tables.plan, tables.study.analyses[name], _folder(tables, name), _truth(tables)
    (indicators, options), has_maps = _shown(tables, name, tables.result(name)), plan.study.has_maps(name)
    context = {
        "title": analysis.title,
        "compare_with": analysis.compare_with,
        "cv_limits": analysis.cv_limits,
        "indicators": indicators,
        "maps": options.plain(),
        "has_maps": has_maps,
        "notes": json.loads((folder / "maps" / "warnings.json").read_text(encoding="utf-8")) if has_maps else [],
        "versions": versions(),
        "inputs": read_checksums(plan.checksum_paths(name)),
    }
    write_json(context | ({} if truth is None else {"truth": truth.to_dict("list")}), folder / CONTEXT_FILE)
    notebook = run_notebook(plan.notebook(name), folder / "report.ipynb", {"results": plan.results, "analysis": name})
    (folder / "report.html").write_text(notebook_page(notebook, analysis.title or name), encoding="utf-8")


def index(tables: StoredTables) -> None:
    from saepipe.report.index import Entry, index_page

    study, results = tables.study, {name: tables.result(name) for name in tables.study.analyses}
    entries = []
    for name, analysis in study.analyses.items():
        origin = next(older for older in study.lineage(name) if older in results)
        has_maps = study.has_maps(name) and (_folder(tables, name) / "maps" / "estimates.gpkg").exists()
        entries.append(
            Entry(name, analysis.title or name, results[name], results[origin], analysis.cv_limits, has_maps)
        )
    Path(tables.plan.results, "index.html").write_text(
        index_page(study.top.title, entries, _truth(tables)), encoding="utf-8"
    )
