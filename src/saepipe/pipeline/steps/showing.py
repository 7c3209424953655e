"""What the steps that show a stored result need beside it. None of them fits anything."""

import pandas as pd

from saepipe._errors import InputError
from saepipe.options.presentation import MapOptions
from saepipe.pipeline.config.study import SHAPES
from saepipe.pipeline.tables import PublishedTables
from saepipe.report.analyst.accuracy import read_truth
from saepipe.report.maps.labels import ShapeLabels, names_for, own_level, read_labels
from saepipe.report.views import Names
from saepipe.results.bare import chosen_indicators
from saepipe.results.result import Result


def direct_of(tables: PublishedTables, name: str) -> Result | None:
    other = tables.study.analyses[name].compare_with
    return tables.result(other) if other else None


def truth_of(tables: PublishedTables) -> pd.DataFrame | None:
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


def shown(tables: PublishedTables, name: str, result: Result) -> tuple[list[str], MapOptions]:
    analysis, top = tables.study.analyses[name], tables.study.top
    options = analysis.maps or MapOptions()
    drawn = _present(result, options.indicators, top.maps.indicators if top.maps else None)
    listed = _present(result, analysis.report_indicators, top.report_indicators) or ["all"]
    return listed, options.model_copy(update={"indicators": drawn})


def labels_of(tables: PublishedTables, with_levels: bool = False) -> ShapeLabels:
    if (shapes := tables.study.shapes) is None:
        return ShapeLabels()
    levels = shapes.levels if with_levels else {}
    map_tab = tables.open(shapes.map_tab) if shapes.map_tab and (shapes.name or levels) else None
    return read_labels(tables.path_of(SHAPES), shapes.domain, shapes.name, levels, map_tab, shapes.layer)


def names_of(tables: PublishedTables, name: str, result: Result) -> Names | None:
    shapes = tables.study.shapes
    if not (shapes and shapes.name) or own_level(result, shapes.levels):
        return None
    return names_for(result, labels_of(tables), is_mapped=tables.study.has_maps(name))
