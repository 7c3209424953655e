"""The area-level estimators as the table of estimators calls them."""

from saepipe._resampling import Fitted
from saepipe.area import fitting, joint_fitting
from saepipe.area.aggregates import aggregates
from saepipe.area.preparing import prepare
from saepipe.area.reading import AreaData
from saepipe.area.selection import fit_selected
from saepipe.area.tables import domains_table
from saepipe.inputs.table import Table
from saepipe.options.area import AreaOptions, FhAnalysisOptions, MfhOptions
from saepipe.options.estimators import Outline


def _outline(responses: list[AreaData], notes: list[str], table: Table, options: AreaOptions) -> Outline:
    first = responses[0]
    aggregates(first.layout, first.population, first.levels)  # for its errors
    tables = {
        "domains": domains_table(first.layout, [data.direct for data in responses], first.population),
        "areas": first.stored(table, options),
    }
    return Outline(
        list(dict.fromkeys(first.layout.keys["domain"])), [data.response for data in responses], notes, tables
    )


def fit_fh(options: FhAnalysisOptions, combined_data: Table, cor_matrix: Table | None = None) -> Fitted:
    if options.step:
        return fit_selected(options.model_options, options.step, combined_data, cor_matrix)
    return fitting.fit_fh(options.model_options, combined_data, cor_matrix, options.ci)


def outline_fh(options: FhAnalysisOptions, combined_data: Table, cor_matrix: Table | None = None) -> Outline:
    data = prepare(options.model_options, combined_data, cor_matrix, options.ci).data
    return _outline([data], data.notes, combined_data, options)


def fit_mfh(options: MfhOptions, combined_data: Table) -> Fitted:
    return joint_fitting.fit_mfh(options, combined_data)


def outline_mfh(options: MfhOptions, combined_data: Table) -> Outline:
    data, _, _ = joint_fitting.prepare_jointly(options, combined_data)
    return _outline(data.responses, data.notes, combined_data, options)
