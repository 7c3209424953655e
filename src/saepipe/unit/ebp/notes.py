"""The findings of the EBP's transformation and of its predictions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.checks import unit_fits
from saepipe.checks.finding import Finding
from saepipe.checks.units import rounded
from saepipe.numerics.transformations import CAP_FACTOR
from saepipe.options.unit import QUADRATURE_FROM, EbpOptions
from saepipe.unit.ebp.predictive import Prediction
from saepipe.unit.nested.model import UnitModel, UnitSample
from saepipe.unit.population.reading import CensusReading


def transformation_notes(
    sample: UnitSample, model: UnitModel, y: Array, tables: Mapping[str, pd.DataFrame], shift: float
) -> list[Finding]:
    """`shift` and the profile are the published ones, which are rounded."""
    notes = []
    if shift and sample.shift is None and sample.transformation != "log.shift":
        notes.append(unit_fits.VALUES_SHIFTED(count=np.count_nonzero(y <= 0), shift=rounded(shift, 6)))
    if sample.is_on_bound(model, y):
        grid = tables["profile"]["lambda"]
        notes.append(unit_fits.LAMBDA_ON_BOUND(low=rounded(grid.min(), 6), high=rounded(grid.max(), 6)))
    return notes


def prediction_notes(options: EbpOptions, population: CensusReading, prediction: Prediction) -> list[Finding]:
    notes, census = [], population.census
    if (share := prediction.capped / census.target_rows.sum()) > 1e-7:
        notes.append(unit_fits.DRAWS_CAPPED(share=rounded(share, 2), factor=CAP_FACTOR))
    labels = np.array(options.labels)
    if partly := list(labels[(prediction.undefined > 0).any(axis=0)]):
        notes.append(unit_fits.UNDEFINED_DRAWS(indicators=partly, count=prediction.undefined.sum()))
    ratios = np.isin(labels, unit_fits.FIFTHS_RATIOS)
    if unstable := list(np.array(population.targets)[(prediction.lowest[:, ratios] < 0).any(axis=1)]):
        notes.append(unit_fits.NEGATIVE_FIFTH(domains=unstable, indicators=labels[ratios], transforms=True))
    if small := int((census.target_units[census.n_simulated :] < QUADRATURE_FROM).sum()):
        notes.append(unit_fits.QUADRATURE_FORCED(count=small, size=QUADRATURE_FROM))
    return notes
