"""Median CVs that can be compared."""

from collections.abc import Sequence

import pandas as pd


def common_median_cvs(cvs: Sequence[pd.Series]) -> tuple[list[float], int]:
    """The median of each over the domains where all have a CV, and the number of those. The series are by domain.

    Over its own domains a model would look worse than it is, since it alone covers those without a sample.
    """
    assessed = {place: cv[cv > 0] for place, cv in enumerate(cvs) if (cv > 0).any()}
    common = pd.concat(assessed, axis=1, join="inner") if assessed else pd.DataFrame()
    return [common[place].median() if place in assessed else float("nan") for place in range(len(cvs))], len(common)
