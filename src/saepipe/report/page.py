"""The sections of a report, read from a stored result. Nothing is refitted."""

import json
import os
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from saepipe.options.presentation import CV_LIMITS, MapOptions
from saepipe.report import wording
from saepipe.report.accuracy import accuracy
from saepipe.report.gallery import READINGS, reading_of, standard_figures
from saepipe.report.html import CONTEXT_FILE, Html, render
from saepipe.report.series import Series, direct_counterpart, headline_indicators, series_of, threshold_notes
from saepipe.report.style import Plot, data_url
from saepipe.results.result import Result, has_mse, load
from saepipe.results.summary import sections

GEOPACKAGE = Path("maps/estimates.gpkg")


class Report:
    """The sections of the report on one analysis, for a notebook. Each method returns HTML that shows itself.

    Parameters
    ----------
    folder : an analysis's folder in the pipeline's results, or any folder that `Result.save` wrote.

    Attributes
    ----------
    result, direct : the stored result, and the one named in its ``compare_with``, or None.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder)
        self.result: Result = load(folder)
        context = self._folder / CONTEXT_FILE
        self._context: dict[str, Any] = json.loads(context.read_text(encoding="utf-8")) if context.exists() else {}
        self._limits = self._context.get("cv_limits", CV_LIMITS)
        other = self._folder.resolve().parent / (self._context.get("compare_with") or "")
        self.direct: Result | None = load(other) if self._context.get("compare_with") and other.exists() else None

    @cached_property
    def _pairs(self) -> list[tuple[Series, Series | None]]:
        """Each series with its direct counterpart, the headline indicators first."""
        names = [
            *(self._map_options.indicators or headline_indicators(self.result)),
            *self._context.get("indicators", ["all"]),
        ]
        return [
            (series, direct_counterpart(series, self.result, self.direct)) for series in series_of(self.result, names)
        ]

    @cached_property
    def _map_options(self) -> MapOptions:
        return MapOptions.checked(self._context.get("maps", {}))

    @cached_property
    def _images(self) -> dict[str, str]:
        stored = {path.stem: path.read_bytes() for path in sorted((self._folder / "figures").glob("*.png"))}
        drawn = {} if stored else standard_figures(self.result, self.direct, None)
        pngs = stored | {name: figure._repr_png_() for name, figure in drawn.items() if isinstance(figure, Plot)}
        return {name: data_url(png) for name, png in pngs.items()}

    def _gallery(self, section: str) -> list[dict[str, str]]:
        order = list(READINGS.values())
        readings = {name: reading for name in self._images if (reading := reading_of(name)) and reading[0] == section}
        names = sorted(readings, key=lambda name: order.index(readings[name]))
        return [{"name": name, "url": self._images[name], "reading": readings[name][1]} for name in names]

    def _comparison_notes(self) -> list[str]:
        if self.direct and not any(direct for _, direct in self._pairs):
            return ["The analysis in compare_with has other domains or indicators, so nothing is compared with it."]
        return threshold_notes(self.result, self.direct)

    def overview(self) -> Html:
        """The title; what was estimated; how many domains are publishable; and every warning."""
        result = self.result
        meanings = list(dict.fromkeys(series.meaning for series, _ in self._pairs))
        return render(
            "overview",
            title=self._context.get("title") or self._folder.resolve().name,
            method=wording.method_name(result),
            sentences=wording.introduction(result, meanings),
            pairs=self._pairs if has_mse(result) else [],
            limits=self._limits,
            overall=series_of(result.subset([]), [s.indicator for s, _ in self._pairs]) if len(result.overall) else [],
            warnings=result.warnings + self._comparison_notes() + self._context.get("notes", []),
        )

    def maps(self) -> Html:
        """A map that shows a domain's name, estimate and interval when pointed at. Empty without shapes."""
        if not (self._context.get("has_maps", True) and (self._folder / GEOPACKAGE).exists()):
            return Html()
        import geopandas

        from saepipe.report.atlas import Atlas
        from saepipe.report.web_map import map_layers, svg_paths

        atlas = Atlas(
            geopandas.read_file(self._folder / GEOPACKAGE, columns=["domain"]).set_index("domain").geometry, []
        )
        groups: dict[str, dict[str, Series]] = {}
        for pair in self._pairs:
            groups.setdefault(pair[0].indicator, {}).update({series.key: series for series in pair if series})
        data = map_layers(atlas, [list(group.values()) for group in groups.values()], self._map_options)
        return (
            render("map", data=data, paths=svg_paths(atlas), extent=atlas.extent.round().astype(int))
            if data["layers"]
            else Html()
        )

    def table(self) -> Html:
        """The estimates, to be searched and sorted, and their ranking."""
        level = 1 - self.result.settings.get("alpha", 0.05)
        return render("table", pairs=self._pairs, limits=self._limits, level=level, figures=self._gallery("ranking"))

    def comparison(self) -> Html:
        """The model against the direct estimates, and both against the truth where that is known."""
        truth = pd.DataFrame(self._context["truth"]) if "truth" in self._context else None
        every = {series.key: series for pair in self._pairs for series in pair if series}
        scores = [(series, score) for series in every.values() if (score := accuracy(series, truth))]
        return render(
            "comparison",
            figures=self._gallery("comparison"),
            brown=self.result.statistics.get("brown_p"),
            scores=scores,
        )

    def diagnostics(self) -> Html:
        """The diagnostic plots, each with a line on how to read it, and the survey against the census."""
        covariates = self.result.tables.get("covariates", pd.DataFrame())
        return render("diagnostics", figures=self._gallery("diagnostics"), covariates=covariates.to_dict("records"))

    def summary(self) -> Html:
        """The result's summary."""
        return render("summary", sections=[section for section in sections(self.result) if section.title != "Warnings"])

    def provenance(self) -> Html:
        """Versions, the seed, and the input files' checksums."""
        context = {key: self._context.get(key, {}) for key in ("versions", "inputs")}
        return render("provenance", seed=self.result.settings.get("seed"), **context)
