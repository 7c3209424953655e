"""Tests for spatial autocorrelation (Cliff and Ord 1981)."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, raise_warnings
from saepipe.checks.finding import Finding
from saepipe.checks.places import MATRIX_WITHOUT_IDS
from saepipe.inputs.checks import distinct_ids, finite
from saepipe.inputs.neighbours import read_links, standardised
from saepipe.inputs.table import open_table
from saepipe.results.summary import Verdict


def _moran_and_geary(values: Array, w: Any) -> dict[str, float]:
    """Moran's I and Geary's C for the weights w, with one-sided p-values under randomisation."""
    n, z = len(values), (values - values.mean()) / values.std()
    margins = w.sum(axis=0) + w.sum(axis=1)
    s0, s1, s2, kurtosis = w.sum(), ((w + w.T) ** 2).sum() / 2, margins @ margins, np.mean(z**4)
    moran = z @ (w @ z) / s0
    geary = (n - 1) * (margins @ z**2 - 2 * z @ (w @ z)) / (2 * s0 * n)
    moran_square = (
        n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2) - kurtosis * ((n * n - n) * s1 - 2 * n * s2 + 6 * s0**2)
    ) / ((n - 1) * (n - 2) * (n - 3) * s0**2)
    geary_variance = (
        (n - 1) * s1 * (n * n - 3 * n + 3 - (n - 1) * kurtosis)
        - (n - 1) * s2 * (n * n + 3 * n - 6 - (n * n - n + 2) * kurtosis) / 4
        + s0**2 * (n * n - 3 - (n - 1) ** 2 * kurtosis)
    ) / (n * (n - 2) * (n - 3) * s0**2)

    def p_value(excess: float, variance: float) -> float:
        return NormalDist().cdf(-excess / np.sqrt(variance)) if variance > 1e-14 else np.nan

    return {
        "moran_i": float(moran),
        "moran_p": p_value(moran + 1 / (n - 1), moran_square - 1 / (n - 1) ** 2),
        "geary_c": float(geary),
        "geary_p": p_value(1 - geary, geary_variance),
    }


def autocorrelation(values: Array, ids: Array, links: pd.DataFrame) -> dict[str, float]:
    """Over the linked domains that have a value; empty if they are too few or all alike."""
    known = ~np.isnan(values)
    among_known = standardised(links, ids[known])
    known[known] = among_known.sum(axis=0) + among_known.sum(axis=1) > 0
    if known.sum() < 4 or np.ptp(values[known]) == 0:
        return {}
    return _moran_and_geary(values[known], standardised(links, ids[known]))


def spatialcor_tests(direct: Any, cor_matrix: Any) -> Verdict:
    """Moran's I and Geary's C, each tested one-sided for positive correlation under randomisation.

    Parameters
    ----------
    direct : a Series indexed by domain, or an array in the order of an unlabelled `cor_matrix`.
        Domains without a value, and islands, are left out.
    cor_matrix : as in `fh`.

    Returns
    -------
    ``.statistics`` has ``moran_i``, ``moran_p``, ``geary_c`` and ``geary_p``.
    """
    series = direct if isinstance(direct, pd.Series) else pd.Series(direct)
    rows = open_table(pd.DataFrame({"domain": series.index, "value": series.array}), "direct").read(["domain", "value"])
    ids, values, notes = distinct_ids(rows, "domain"), finite(rows, "value"), list[Finding]()
    statistics = autocorrelation(values, ids, read_links(cor_matrix, ids, notes))
    if not statistics:
        raise InputError(
            "The tests need at least four linked domains whose values differ. Check direct and cor_matrix."
        )
    if series is not direct:  # with no ids on either side, the order is all that can be meant
        notes = [note for note in notes if note.code != MATRIX_WITHOUT_IDS.code]
    raise_warnings(notes)
    return Verdict("Spatial autocorrelation", statistics, [str(note) for note in notes])
