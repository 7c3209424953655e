"""From a table of areas and options to the model that they call for, ready to be fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.area.core.areas import AreaFit, Areas
from saepipe.area.core.model import AreaModel
from saepipe.area.data.covariate_errors import read_errors
from saepipe.area.data.reading import AreaData, read_areas
from saepipe.area.robust.model import Robust
from saepipe.area.robust.over_time import RobustTemporal
from saepipe.area.scales import SCALES, Scale, Share
from saepipe.area.shares.model import Binomial
from saepipe.area.spatial.covariance import Neighbourhood
from saepipe.area.spatial.model import Spatial
from saepipe.area.standard import bayes
from saepipe.area.standard.likelihood import Likelihood, Moments
from saepipe.area.standard.measurement_error import MeasurementError
from saepipe.area.temporal.calendar import Calendar
from saepipe.area.temporal.model import Temporal
from saepipe.area.temporal.spacetime import SpatioTemporal
from saepipe.checks import areas as checks
from saepipe.checks.finding import Finding
from saepipe.inputs.design import orthonormal_basis
from saepipe.inputs.neighbours import read_links, standardised
from saepipe.inputs.table import Table
from saepipe.options.area import FhOptions
from saepipe.options.area_variants import ROBUST
from saepipe.results.frames import coefficients_frame

DENSE_BOOTSTRAP_LIMIT = 5000  # domains; the non-parametric bootstrap takes eigenvectors of dense matrices


@dataclass
class Response:
    """On the model's scale and in its order."""

    areas: Areas
    y: Array
    to_terms: Array  # from the coefficients of the orthonormal basis to those of the formula

    def coefficients(self, terms: list[str], fit: AreaFit) -> pd.DataFrame:
        covariance = self.to_terms @ fit.beta_covariance @ self.to_terms.T
        return coefficients_frame(terms, beta=self.to_terms @ fit.beta, covariance=covariance)


@dataclass
class Prepared:
    options: FhOptions  # as the data allow them
    data: AreaData
    response: Response
    scale: Scale[Any]
    model: AreaModel
    links: pd.DataFrame | None


def response_of(data: AreaData, scale: Scale[Any]) -> Response:
    """The sampled rows' y and ψ on the scale, with an orthonormal basis of their covariates."""
    sample, layout, matrix = data.sample, data.layout, data.design.matrix
    used = layout.order[sample.sampled[layout.order]]
    if sample.logits is None:
        y, psi = scale.forward(sample.y[used], sample.variances[used], sample.sizes[used])
    else:
        y, psi = (values[used] for values in sample.logits)
    basis, to_terms = orthonormal_basis(matrix[used], data.design.names, "sampled areas")
    if np.abs(y - basis @ (y @ basis)).max() <= 1e-12 * np.abs(y).max():
        raise InputError(f"'{data.response}' is constant, or an exact function of the covariates. Check the formula.")
    areas = Areas(basis=layout.placed(matrix) @ to_terms, sampled=layout.placed(sample.sampled), psi=psi)
    return Response(areas, y, to_terms)


def _with_identified_time(options: FhOptions, calendar: Calendar, notes: list[Finding]) -> FhOptions:
    """Each parameter needs a lag of its own at which some domain was sampled twice."""
    lags = calendar.seen_distances
    if not len(lags):
        raise InputError("years: no domain has direct estimates in two years. Supply some, or fit each year alone.")
    if options.temporal == "independent" or not np.allclose(lags, lags[0], rtol=1e-9, atol=0):
        return options
    notes.append(checks.TOO_FEW_YEARS())
    return options.model_copy(update={"temporal": "independent"})


def _over_time(
    options: FhOptions, areas: Areas, method: str, calendar: Calendar, near: Neighbourhood | None
) -> AreaModel:
    likelihood = "ml" if method in ROBUST else method
    common = (areas, likelihood, options.tol, options.maxit, calendar, options.temporal == "ar1")
    gaussian = SpatioTemporal(*common, near) if near else Temporal(*common)
    if method not in ROBUST:
        return gaussian
    return RobustTemporal(areas, method, options.tol, options.maxit, options.k, options.mult_constant, gaussian)


def _of_one_time(options: FhOptions, areas: Areas, method: str, near: Neighbourhood | None) -> AreaModel:
    common = (areas, method, options.tol, options.maxit)
    if options.family == "binomial":
        return Binomial(*common)
    if method in ROBUST:
        return Robust(*common, k=options.k, mult_constant=options.mult_constant, neighbourhood=near)
    if near:
        return Spatial(*common, neighbourhood=near)
    if method == "hb" and len(areas.psi) - areas.x.shape[1] < bayes.FEWEST_DEGREES:
        raise InputError(
            f"method 'hb' needs {bayes.FEWEST_DEGREES} more sampled areas than terms. Use fewer terms, or 'amrl'."
        )
    kind = {"hb": bayes.Bayes, "moments": Moments}.get(method, Likelihood)
    return kind(*common, interval=options.interval, pretest=options.pretest)


def prepare(
    options: FhOptions, table: Table, cor_matrix: Any = None, ci: Any = None, *, method: str | None = None
) -> Prepared:
    """`method` overrules that of the options, for a selection."""
    options.check_extras(cor_matrix is not None, ci is not None)
    data, method = read_areas(table, options), method or options.method
    layout = data.layout
    scale = (
        Share() if options.family == "binomial" else SCALES[options.transformation, options.variant.backtransformation]
    )
    response = response_of(data, scale)
    areas, to_terms = response.areas, response.to_terms
    links = None if cor_matrix is None else read_links(cor_matrix, pd.unique(layout.keys["domain"]), data.notes)
    neighbourhood = None if links is None else Neighbourhood(standardised(links, layout.domains))
    model: AreaModel
    if method == "me":
        errors = read_errors(ci, table, layout.keys["domain"], data.design.names)[layout.order]
        model = MeasurementError(areas, method, options.tol, options.maxit, errors=to_terms.T @ errors @ to_terms)
    elif options.years:
        calendar = Calendar(layout.times, sampled=areas.sampled.reshape(len(layout.domains), -1))
        options = _with_identified_time(options, calendar, data.notes)
        model = _over_time(options, areas, method, calendar, neighbourhood)
    else:
        model = _of_one_time(options, areas, method, neighbourhood)
    if "nonpar" in str(options.mse_method) and layout.size > DENSE_BOOTSTRAP_LIMIT:
        raise InputError(
            f"mse_type '{options.mse_method}' takes at most {DENSE_BOOTSTRAP_LIMIT:,} domains. Use 'spatialparboot'."
        )
    return Prepared(options, data, response, scale, model, links)
