"""The area-level estimators as the table of estimators calls them."""

from saepipe._resampling import Fitted
from saepipe.area import fitting
from saepipe.area.reading import storable
from saepipe.area.selection import fit_selected
from saepipe.inputs.table import Table
from saepipe.options.area import FhAnalysisOptions
from saepipe.options.estimators import Outline


def fit_fh(options: FhAnalysisOptions, combined_data: Table, cor_matrix: Table | None = None) -> Fitted:
    if options.step:
        return fit_selected(options.model_options, options.step, combined_data, cor_matrix)
    return fitting.fit_fh(options.model_options, combined_data, cor_matrix, options.ci)


def outline_fh(options: FhAnalysisOptions, combined_data: Table, cor_matrix: Table | None = None) -> Outline:
    data = fitting.prepare(options.model_options, combined_data, cor_matrix, options.ci).data
    return Outline(list(data.ids), [data.response], data.notes, {"areas": storable(combined_data, options.domains)})
