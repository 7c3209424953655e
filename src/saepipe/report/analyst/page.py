"""The sections of a report, read from a stored result. Nothing is refitted."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from saepipe.assess.comparison import Comparison
from saepipe.checks.finding import Finding, from_json
from saepipe.options.presentation import CV_LIMITS, MapOptions
from saepipe.report.analyst import agreement, model_tables, wording
from saepipe.report.analyst.accuracy import accuracy
from saepipe.report.analyst.concerns import concerns_of
from saepipe.report.analyst.html import CONTEXT_FILE, Html, render
from saepipe.report.analyst.readings import READINGS
from saepipe.report.analyst.web_data import PAGE_ROWS, WebData
from saepipe.report.analyst.web_map import GEOPACKAGE, map_parts, read_web_shapes
from saepipe.report.escaping import data_url
from saepipe.report.meanings import headline_indicators
from saepipe.report.series import Series
from saepipe.report.views import Names, at_all_levels, checked_names, of_whole_population, threshold_notes
from saepipe.results.bare import chosen_indicators, has_mse
from saepipe.results.result import Result, load
from saepipe.results.summary import sections


class Report:
    """The sections of the report on one analysis, for a notebook. Each method returns HTML that shows itself.

    Parameters
    ----------
    folder : an analysis's folder in the pipeline's results, or any folder that `Result.save` wrote.
    direct : the direct estimates to compare with; by default those of the analysis's ``compare_with``.
    names : the domains' names, as in `write_excel`; by default those of the config's ``shapes``.

    Attributes
    ----------
    result, direct : the stored result, and the direct estimates or None.
    """

    def __init__(self, folder: str | os.PathLike[str], *, direct: Result | None = None, names: Any = None) -> None:
        self._folder = Path(folder)
        self.result: Result = load(folder)
        context = self._folder / CONTEXT_FILE
        self._context: dict[str, Any] = json.loads(context.read_text(encoding="utf-8")) if context.exists() else {}
        self._limits = self._context.get("cv_limits", CV_LIMITS)
        self._names: Names | None = checked_names(names, self.result) or self._context.get("names")
        other = self._folder.resolve().parent / (self._context.get("compare_with") or "")
        self.direct = direct or (load(other) if self._context.get("compare_with") and other.exists() else None)

    @cached_property
    def _indicators(self) -> list[str]:
        """The headline indicators first."""
        first = self._map_options.indicators or headline_indicators(self.result)
        return chosen_indicators(self.result, [*first, *self._context.get("indicators", ["all"])])

    @cached_property
    def _series(self) -> list[Series]:
        return at_all_levels(self.result, self.direct, self._indicators, names=self._names)

    @cached_property
    def _of_domains(self) -> list[Series]:
        return [series for series in self._series if not series.level]

    @cached_property
    def _data(self) -> WebData:
        return WebData.of(self._series, self._limits)

    @cached_property
    def _comparison(self) -> tuple[Comparison | None, list[Finding]]:
        return agreement.comparison_of(self.result, self.direct)

    @cached_property
    def _map_options(self) -> MapOptions:
        return MapOptions.checked(self._context.get("maps", {}))

    @cached_property
    def _images(self) -> dict[str, bytes]:
        if stored := {path.stem: path.read_bytes() for path in sorted((self._folder / "figures").glob("*.png"))}:
            return stored
        from saepipe.report.figures.gallery import standard_figures
        from saepipe.report.figures.style import png_of

        figures = standard_figures(self.result, self.direct, None, self._names)
        return {name: png_of(figure) for name, figure in figures.items()}

    def _gallery(self, section: str) -> list[dict[str, str]]:
        return [
            {"name": name, "url": data_url(png), "reading": reading}
            for start, reading in READINGS[section].items()
            for name, png in self._images.items()
            if name.startswith(start)
        ]

    def overview(self) -> Html:
        """The title; what was estimated; what to know before using it; and how many domains are publishable."""
        result, lead, (comparison, notes) = self.result, self._series[0], self._comparison
        notes = notes + threshold_notes(result, self.direct) + list(map(from_json, self._context.get("notes", [])))
        accepted = self._context.get("accept", [])
        latest = [series for series in self._of_domains if series.year == lead.year]
        precision = [
            (series, *model_tables.common_median_cvs([own.rows["cv"] for own in (series, series.direct) if own]))
            for series in latest
            if has_mse(result) and len(series.rows) > 1
        ]
        return render(
            "overview",
            title=self._context.get("title") or self._folder.resolve().name,
            method=wording.method_name(result),
            sentences=wording.introduction(result, self._of_domains),
            concerns=concerns_of(result, comparison, self._of_domains, self._limits, notes, accepted),
            precision=precision,
            limits=self._limits,
            overall=of_whole_population(result, self.direct, self._indicators),
        )

    def maps(self) -> Html:
        """A map that shows a domain's name, estimate and interval when pointed at. Empty without shapes."""
        if not (self._context.get("has_maps", True) and (self._folder / "maps" / GEOPACKAGE).exists()):
            return Html()
        parts = map_parts(self._data, read_web_shapes(self._folder / "maps"), self._map_options)
        return render("map", data=self._data, **parts) if parts["layers"] else Html()

    def table(self) -> Html:
        """The estimates at each level, to be searched and sorted; their ranking; and their course over the years."""
        ranked = next((series for series in self._of_domains if series.has("rank")), None)
        changing = [series for series in self._of_domains if series.has("change")]
        return render(
            "table",
            data=self._data,
            page_rows=PAGE_ROWS,
            confidence=1 - (self.result.settings.get("alpha") or 0.05),
            ranked=ranked,
            changing=changing,
            figures={section: self._gallery(section) for section in ("ranking", "ranks", "changes")},
        )

    def comparison(self) -> Html:
        """The model against the direct estimates, its cross-validation, and the errors where the truth is known."""
        truth = pd.DataFrame(self._context["truth"]) if "truth" in self._context else None
        every = {own.key: own for series in self._of_domains for own in (series, series.direct) if own}
        comparison = self._comparison[0]
        return render(
            "comparison",
            figures={section: self._gallery(section) for section in ("levels", "comparison", "comparison more")},
            brown=agreement.brown_table(comparison, self._series) if comparison else None,
            contradictions=agreement.contradictions(comparison, self._series) if comparison else [],
            listed=agreement.LISTED,
            validation=model_tables.cross_validation(self.result, self._of_domains),
            scores=[(series, score) for series in every.values() if (score := accuracy(series, truth))],
        )

    def diagnostics(self) -> Html:
        """The choice of terms, the diagnostic plots and how to read them, and the survey against the census."""
        return render(
            "diagnostics",
            figures={section: self._gallery(section) for section in ("diagnostics", "diagnostics more")},
            **model_tables.diagnostics(self.result, self._series[0]),
        )

    def summary(self) -> Html:
        """The result's summary."""
        return render("summary", sections=[section for section in sections(self.result) if section.title != "Warnings"])

    def provenance(self) -> Html:
        """Versions, the seed, and the input files' checksums."""
        context = {key: self._context.get(key, {}) for key in ("versions", "inputs")}
        return render("provenance", seed=self.result.settings.get("seed"), **context)
