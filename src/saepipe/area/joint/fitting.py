"""Fitting `mfh`."""

import numpy as np
from scipy.linalg import block_diag

from saepipe._arrays import Array
from saepipe.area import mse
from saepipe.area.core.areas import Areas
from saepipe.area.data.aggregates import aggregates
from saepipe.area.estimator import FhFit
from saepipe.area.fitting import domain_counts, input_tables, outline_of, residual_diagnostics
from saepipe.area.joint.model import Multivariate
from saepipe.area.joint.reading import JointData, read_responses
from saepipe.area.limits import limit_findings
from saepipe.area.preparing import Response, response_of
from saepipe.area.scales import Scale
from saepipe.checks import areas as checks
from saepipe.inputs.table import Table
from saepipe.options.area import MfhOptions
from saepipe.options.estimators import Outline


def _joined(responses: list[Response]) -> Response:
    """A row for each response in each domain, and each response's own columns."""
    count, n_domains = len(responses), len(responses[0].areas.sampled)
    by_domain = np.arange(count * n_domains).reshape(count, n_domains).T.ravel()

    def interleaved(parts: list[Array]) -> Array:
        return np.concatenate(parts)[by_domain]

    sampled = interleaved([one.areas.sampled for one in responses])
    areas = Areas(
        basis=block_diag(*(one.areas.basis for one in responses))[by_domain],
        sampled=sampled,
        psi=interleaved([one.areas.padded(one.areas.psi) for one in responses])[sampled],
    )
    y = interleaved([one.areas.padded(one.y) for one in responses])[sampled]
    return Response(areas, y, to_terms=block_diag(*(one.to_terms for one in responses)))


def prepare_jointly(options: MfhOptions, table: Table) -> tuple[JointData, Response, Multivariate]:
    data = read_responses(table, options)
    responses = [response_of(one, Scale()) for one in data.responses]
    joint = _joined(responses)
    model = Multivariate(
        joint.areas,
        "reml",
        options.tol,
        options.maxit,
        names=[one.response for one in data.responses],
        units=np.sqrt([one.areas.rough_variance(one.y) for one in responses]),
        error_correlations=data.correlations,
    )
    return data, joint, model


def fit_mfh(options: MfhOptions, combined_data: Table) -> FhFit:
    """As `fit_fh`, with a row of the model for each response in each domain."""
    data, joint, model = prepare_jointly(options, combined_data)
    first, y = data.responses[0], joint.y
    layout, directs = first.layout, [one.direct for one in data.responses]
    wanted = aggregates(layout, first.population, first.levels)
    fit = model.fit(y)
    of_residuals, curves = residual_diagnostics(model, y, fit)
    statistics = domain_counts(model, layout) | model.parameters(fit) | {"loglik": model.log_likelihood(y, fit)}
    notes = data.notes + limit_findings(fit, model.limits_reached(y, fit), statistics, options.maxit, False)
    if wanted.groups:
        notes += checks.of_groups(model.names, [], options.mse_method)
    combinations = wanted.combinations(layout.size, len(directs))
    method = mse.METHODS[options.mse_method](model, Scale(), y, fit, combinations, options.B, options.seed)
    terms = [f"{one.response} ~ {term}" for one in data.responses for term in one.design.names]
    return FhFit(
        kind="mfh",
        method=method,
        layout=layout,
        aggregates=wanted,
        responses=directs,
        is_robust=False,
        settings=options.result_settings() | {"mse_type": options.mse_method},
        coefficients=joint.coefficients(terms, fit),
        statistics=statistics | of_residuals,
        tables=input_tables(data.responses, combined_data, options) | {"shapes": curves},
        notes=notes,
    )


def outline_mfh(options: MfhOptions, combined_data: Table) -> Outline:
    data, _, _ = prepare_jointly(options, combined_data)
    return outline_of(data.responses, data.notes, combined_data, options)
