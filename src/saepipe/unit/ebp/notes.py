"""The warnings about the EBP's predictions."""

import numpy as np

from saepipe._errors import counted, listing
from saepipe.checks.finding import Finding
from saepipe.numerics.transformations import CAP_FACTOR
from saepipe.options.unit import QUADRATURE_FROM, EbpOptions
from saepipe.unit.ebp.predictive import Prediction
from saepipe.unit.population.reading import CensusReading


def prediction_notes(options: EbpOptions, population: CensusReading, prediction: Prediction) -> list[Finding]:
    notes, census = [], population.census
    if (share := prediction.capped / census.target_rows.sum()) > 1e-7:
        notes.append(
            f"With a negative lambda, {share:.2g} of the draws were capped at {CAP_FACTOR} times the survey's largest "
            "value. Means and inequality depend on that cap; consider transformation 'log' or 'dual'."
        )
    labels = np.array(options.labels)
    if partly := list(labels[(prediction.undefined > 0).any(axis=0)]):
        notes.append(
            f"{listing(partly, quote=False)} was undefined in some draws ({prediction.undefined.sum():,} values in "
            "all), which were left out of the average."
        )
    ratios = np.isin(labels, ["Quintile_Share", "S80_S20", "qsr"])
    if unstable := list(np.array(population.targets)[(prediction.lowest[:, ratios] < 0).any(axis=1)]):
        notes.append(
            f"The bottom fifth's income can be 0 or less in {listing(unstable)}, so "
            f"{listing(labels[ratios], quote=False)} is meaningless there. Use the Gini coefficient, or a "
            "transformation that keeps incomes positive."
        )
    if small := int((census.target_units[census.n_simulated :] < QUADRATURE_FROM).sum()):
        notes.append(
            f"The quadrature engine was forced on {counted(small, 'domain')} of under {QUADRATURE_FROM:,} units, where "
            "quantiles and inequality can be off by over 1%. engine 'auto' simulates those."
        )
    return notes
