"""Fitting `mfh`."""

import numpy as np
from scipy.linalg import block_diag

from saepipe._arrays import Array
from saepipe.area import mse
from saepipe.area import notes as wording
from saepipe.area.core.areas import Areas
from saepipe.area.data.aggregates import aggregates
from saepipe.area.data.tables import domains_table
from saepipe.area.estimator import FhFit
from saepipe.area.fitting import domain_counts, outline_of, residual_diagnostics
from saepipe.area.joint.model import Multivariate
from saepipe.area.joint.reading import JointData, read_responses
from saepipe.area.preparing import Response, response_of
from saepipe.area.scales import Scale
from saepipe.inputs.table import Table
from saepipe.options.area import MfhOptions
from saepipe.options.estimators import Outline
from saepipe.results.frames import coefficients_frame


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
    data, joint, model = prepare_jointly(options, combined_data)
    first, y, to_terms = data.responses[0], joint.y, joint.to_terms
    layout, directs = first.layout, [one.direct for one in data.responses]
    wanted = aggregates(layout, first.population, first.levels)
    fit = model.fit(y)
    of_residuals, curves = residual_diagnostics(model, y, fit)
    statistics = domain_counts(model, layout) | model.parameters(fit) | {"loglik": model.log_likelihood(y, fit)}
    notes = data.notes + wording.of_fit(fit, model.limits_reached(y, fit), statistics, options.maxit, False)
    if wanted.groups:
        notes += wording.of_groups(model.names, [], options.mse_method)
    method = mse.METHODS[options.mse_method](
        model=model,
        scale=Scale(),
        y=y,
        fit=fit,
        combinations=wanted.combinations(layout.size, len(directs)),
        B=options.B,
        seed=options.seed,
    )
    terms = [f"{one.response} ~ {term}" for one in data.responses for term in one.design.names]
    return FhFit(
        kind="mfh",
        method=method,
        layout=layout,
        aggregates=wanted,
        responses=directs,
        is_robust=False,
        settings=options.result_settings() | {"mse_type": options.mse_method},
        coefficients=coefficients_frame(
            terms, beta=to_terms @ fit.beta, covariance=to_terms @ fit.beta_covariance @ to_terms.T
        ),
        statistics=statistics | of_residuals,
        tables={
            "domains": domains_table(layout, directs, first.population),
            "areas": first.stored(combined_data, options),
            "shapes": curves,
        },
        notes=notes,
    )


def outline_mfh(options: MfhOptions, combined_data: Table) -> Outline:
    data, _, _ = prepare_jointly(options, combined_data)
    return outline_of(data.responses, data.notes, combined_data, options)
