"""The model's terms in the survey and in the census, with the census's domain means if they are asked for."""

from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array
from saepipe._errors import InputError
from saepipe.unit.data import UnitData
from saepipe.unit.survey import Regression


@dataclass
class CensusTerms:
    """From a model's coefficients to a census unit's x′β = origin + stored columns · slopes + its domain's offset."""

    to_origin: Array
    to_slopes: Array
    to_offsets: Array  # (census domains, coefficients)


def _new_columns(matrix: Array, candidates: Array) -> list[int]:
    """The candidates that the matrix and the earlier ones do not span; the store's float32 limits the precision."""
    basis, chosen = np.linalg.qr(matrix)[0], []
    for at, column in enumerate(candidates.T):
        rest = column - basis @ (column @ basis)
        if np.linalg.norm(rest) > 1e-5 * np.linalg.norm(matrix[:, at] - matrix[:, at].mean()) > 0:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            chosen.append(at)
    return chosen


def model_terms(data: UnitData, context: bool) -> tuple[Regression, CensusTerms]:
    """The survey's regression, and how it carries to the census. `context` adds the census's domain means as terms."""
    survey, scaling = data.survey, data.scaling
    regression, n_own, chosen = survey.regression, len(survey.design.names), list[int]()
    if context:
        means = data.sampled_domain_means[survey.domain_codes]
        varies = np.ptp(data.sampled_domain_means, axis=0) > 1e-5 * scaling.scale
        chosen = _new_columns(survey.matrix, means * varies)
        names = [*survey.design.names, *(f"domain_mean({survey.design.names[at]})" for at in chosen)]
        regression = Regression.of(np.hstack([survey.matrix, means[:, chosen]]), names, survey.sizes)
        if not chosen or not regression.nested.separates_variances:
            raise InputError(
                f"context adds {len(chosen)} domain means, for {len(survey.sizes)} sampled domains. It needs "
                "covariates that vary both within and between domains, and more domains than terms. "
                "Leave it out."
            )
    own, of_means = regression.to_terms[:n_own], regression.to_terms[n_own:]
    centre = scaling.centre[chosen]
    return regression, CensusTerms(
        to_origin=scaling.centre @ own + centre @ of_means,
        to_slopes=scaling.scale[:, None] * own,
        to_offsets=(data.domain_means[:, chosen] - centre) @ of_means,
    )
