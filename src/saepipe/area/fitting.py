"""From a table of areas and options to a fitted model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.area import mse
from saepipe.area import notes as wording
from saepipe.area.areas import Areas
from saepipe.area.autocorrelation import autocorrelation
from saepipe.area.covariance import Neighbourhood
from saepipe.area.criteria import information_criteria, r_squared
from saepipe.area.estimator import Direct, FhFit
from saepipe.area.likelihood import Likelihood
from saepipe.area.measurement_error import MeasurementError
from saepipe.area.model import AreaModel
from saepipe.area.reading import AreaData, read_areas, read_errors, storable
from saepipe.area.robust import Robust
from saepipe.area.scales import SCALES
from saepipe.area.spatial import Spatial
from saepipe.inputs.design import orthonormal_basis
from saepipe.inputs.domains import natural_order
from saepipe.inputs.neighbours import read_links, standardised
from saepipe.inputs.table import Table
from saepipe.options.area import ROBUST, FhOptions
from saepipe.results import residuals
from saepipe.results.frames import coefficients_frame

DENSE_BOOTSTRAP_LIMIT = 5000  # domains; the non-parametric bootstrap takes eigenvectors of dense matrices


@dataclass
class Prepared:
    """A model on the domains in their natural order, so that the table's row order cannot show in any number."""

    data: AreaData
    order: Array
    model: AreaModel
    y: Array
    to_terms: Array
    links: pd.DataFrame | None


def prepare(options: FhOptions, table: Table, cor_matrix: Any = None, ci: Any = None) -> Prepared:
    options.check_extras(cor_matrix is not None, ci is not None)
    data = read_areas(table, options)
    order = natural_order(data.ids)
    sample = data.sample
    used = order[sample.sampled[order]]
    scale = SCALES[options.transformation, options.variant.backtransformation]
    if sample.logits is None:
        y, psi = scale.forward(sample.y[used], sample.variances[used], sample.sizes[used])
    else:
        y, psi = (values[used] for values in sample.logits)
    basis, to_terms = orthonormal_basis(data.design.matrix[used], data.design.names, "sampled areas")
    if np.abs(y - basis @ (y @ basis)).max() <= 1e-12 * np.abs(y).max():
        raise InputError(f"'{data.response}' is constant, or an exact function of the covariates. Check the formula.")
    common = (
        Areas(data.design.matrix[order] @ to_terms, data.sample.sampled[order], psi),
        options.method,
        options.tol,
        options.maxit,
    )
    links = None if cor_matrix is None else read_links(cor_matrix, data.ids, data.notes)
    neighbourhood = None if links is None else Neighbourhood(standardised(links, data.ids[order]))
    model: AreaModel
    if options.method == "me":
        model = MeasurementError(*common, to_terms.T @ read_errors(ci, table, data)[order] @ to_terms)
    elif options.method in ROBUST:
        model = Robust(*common, options.k, options.mult_constant, neighbourhood)
    else:
        model = Spatial(*common, neighbourhood) if neighbourhood else Likelihood(*common, options.interval)
    if "nonpar" in str(options.mse_method) and len(order) > DENSE_BOOTSTRAP_LIMIT:
        raise InputError(
            f"mse_type '{options.mse_method}' takes at most {DENSE_BOOTSTRAP_LIMIT:,} domains. Use 'spatialparboot'."
        )
    return Prepared(data, order, model, y, to_terms, links)


def fit_fh(options: FhOptions, table: Table, cor_matrix: Any = None, ci: Any = None) -> FhFit:
    prepared = prepare(options, table, cor_matrix, ci)
    data, model, y, to_terms = prepared.data, prepared.model, prepared.y, prepared.to_terms
    areas, fit = model.areas, model.fit(y)
    fixed, predicted = areas.x @ fit.beta, fit.prediction[areas.sampled]
    parts = {"residual": (y - predicted) / np.sqrt(areas.psi), "effect": (predicted - fixed) * (fit.sigma2 > 0)}
    statistics = {
        "domains_in_sample": len(y),
        "domains_out_of_sample": len(data.ids) - len(y),
        **model.parameters(fit),
        **(information_criteria(model, y, fit, options.B_criteria, options.seed) if options.has_likelihood else {}),
        **r_squared(areas, y),
        **residuals.shape_statistics("residual", parts["residual"]),
        **residuals.shape_statistics("effect", parts["effect"]),
        "synthetic_correlation": float(np.corrcoef(fixed, y)[0, 1]) if fixed.std() > 1e-9 * y.std() else np.nan,
    }
    if prepared.links is not None:
        statistics |= autocorrelation(areas.padded(y, np.nan), data.ids[prepared.order], prepared.links)
    sizes = np.round(np.where(np.isnan(data.sample.y), 0, data.sample.sizes))
    domains = {
        "domain": data.ids,
        "n": sizes,
        "direct": data.sample.y,
        "variance": data.sample.variances,
        "in_sample": data.sample.sampled,
    }
    tables = {
        "domains": pd.DataFrame(domains),
        "areas": storable(table, options.domains),
        "shapes": residuals.shape_curves(**parts),
    }
    used = {"backtransformation": options.variant.backtransformation, "mse_type": options.mse_method}
    scale = SCALES[options.transformation, options.variant.backtransformation]
    notes = wording.of_fit(fit, model.limits_reached(y, fit), options.maxit, could_adjust=options.is_standard)
    return FhFit(
        method=mse.METHODS[options.mse_method](model, scale, y, fit, B=options.B, seed=options.seed),
        ids=data.ids,
        is_robust=options.method in ROBUST,
        direct=Direct(
            name=data.response,
            values=data.sample.y,
            variances=data.sample.variances,
            sizes=sizes,
            sampled=data.sample.sampled,
            places=np.argsort(prepared.order),
        ),
        settings=options.result_settings() | used,
        coefficients=coefficients_frame(
            data.design.names, to_terms @ fit.beta, to_terms @ fit.beta_covariance @ to_terms.T
        ),
        statistics=statistics,
        tables=tables | ({} if prepared.links is None else {"links": prepared.links}),
        notes=data.notes + notes,
    )
