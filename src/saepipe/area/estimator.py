"""A Fay–Herriot model after its fit: the replicates, and how they combine into the result."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe.area import notes as wording
from saepipe.area.mse import MseMethod
from saepipe.results import frames
from saepipe.results.result import Result


@dataclass
class Direct:
    """A response's direct estimates, in the row order of the user's table."""

    name: str
    values: Array
    variances: Array
    sizes: Array
    sampled: Array  # whether the fit uses them
    places: Array  # where each row is in the model's order


def _brown_test(direct: Direct, estimate: Array, mse: Array) -> dict[str, float]:
    from scipy.special import chdtrc

    variances = direct.variances + mse
    terms = ((direct.values - estimate) ** 2 / np.where(variances > 0, variances, np.nan))[direct.sampled]
    w, degrees = float(np.nansum(terms)), int(np.isfinite(terms).sum())
    return {"brown_w": w, "brown_df": degrees, "brown_p": float(chdtrc(degrees, w))}


@dataclass
class FhFit:
    method: MseMethod[Any]
    ids: Array
    is_robust: bool  # it then means to depart from the direct estimates
    direct: Direct
    settings: dict[str, Any]
    coefficients: pd.DataFrame
    statistics: dict[str, float]
    tables: dict[str, pd.DataFrame]
    notes: list[str]

    @property
    def n_replicates(self) -> int:
        return self.method.n_replicates

    @property
    def block_size(self) -> int:
        return self.method.model.block_size

    def replicates(self, span: range) -> Array:
        return self.method.replicates(span)

    def _rows(self, estimator: str, estimate: Array, mse: Array) -> pd.DataFrame:
        return frames.estimates_frame(
            keys={"domain": self.ids},
            indicators=[self.direct.name],
            estimator=estimator,
            estimate=estimate[:, None],
            mse=mse[:, None],
            n_sample=self.direct.sizes,
            in_sample=self.direct.sampled,
            bounds=frames.result_bounds(self.settings, self.direct.name),
        )

    def combine(self, blocks: Iterable[Array]) -> Result:
        direct, statistics, notes = self.direct, dict(self.statistics), list(self.notes)
        found = self.method.combine(blocks)
        estimate, mse = self.method.estimate[direct.places], found.values[direct.places]
        if self.settings["mse"]:
            statistics |= _brown_test(direct, estimate, mse)
        if self.n_replicates:
            statistics |= {"replicates": self.n_replicates, "replicates_failed": found.failed}
        if self.settings["transformation"] == "no":
            notes += wording.implausible_mse(self.ids, mse, np.where(direct.sampled, direct.variances, np.nan))
        if not self.is_robust:
            is_expected = self.settings["transformation"] == "logit" and not self.settings["smooth_variances"]
            notes += wording.lean(direct.name, direct.values, estimate, is_expected)
        notes += wording.failed_replicates(found.failed, self.n_replicates)
        if found.uncorrected is not None:
            notes += wording.dropped_correction(self.ids[found.uncorrected[direct.places]])
        modelled = self._rows("fh", estimate, mse)
        bounds = frames.result_bounds(self.settings, direct.name)
        notes += frames.range_notes(modelled, [direct.name], bounds, "Transformation 'arcsin' keeps a share in range.")
        return Result(
            kind="fh",
            estimates=pd.concat([self._rows("direct", direct.values, direct.variances), modelled], ignore_index=True),
            statistics=statistics,
            warnings=notes,
            settings=self.settings,
            coefficients=self.coefficients,
            tables=self.tables,
        )
