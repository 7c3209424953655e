"""A Fay–Herriot model after its fit: the replicates, and how they combine into the result."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import counted, listing
from saepipe.area.mse import NoMse
from saepipe.results import frames
from saepipe.results.result import Result

IMPLAUSIBLE = 20


def _brown_test(direct: Array, variances: Array, estimate: Array, mse: Array) -> dict[str, float]:
    from scipy.special import chdtrc

    terms = (direct - estimate) ** 2 / np.where(variances + mse > 0, variances + mse, np.nan)
    w, degrees = float(np.nansum(terms)), int(np.isfinite(terms).sum())
    return {"brown_w": w, "brown_df": degrees, "brown_p": float(chdtrc(degrees, w))}


@dataclass
class FhFit:
    method: NoMse
    response: str
    places: Array  # where each row of the user's table is in the model's order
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

    def combine(self, blocks: Iterable[Array]) -> Result:
        method, options, statistics, notes = self.method, self.method.options, dict(self.statistics), list(self.notes)
        ids, n, direct, variances, sampled = (column.to_numpy() for _, column in self.tables["domains"].items())
        found = method.combine(blocks)
        estimate, mse = method.scale.estimate(method.model, method.fit)[self.places], found.values[self.places]
        if options.mse:
            statistics |= _brown_test(*(values[sampled] for values in (direct, variances, estimate, mse)))
        if self.n_replicates:
            statistics |= {"replicates": self.n_replicates, "replicates_failed": found.failed}
        if options.transformation == "no" and len(names := ids[sampled & (mse > IMPLAUSIBLE * variances)]):
            notes.append(
                f"The MSE is over {IMPLAUSIBLE} times the direct variance in {listing(names)}, so its approximation "
                "has failed there. Use a bootstrap mse_type, or a simpler model."
            )
        if found.failed:
            notes.append(
                f"{found.failed:,} of {self.n_replicates:,} replicates did not converge and were left out. Raise maxit."
            )
        if found.uncorrected is not None and len(names := ids[found.uncorrected[self.places]]):
            notes.append(
                f"The MSE's bias correction was dropped in {counted(len(names), 'domain')}, where it would leave no "
                f"positive value: {listing(names)}."
            )
        bounds = frames.result_bounds(options.result_settings(), self.response)
        rows = [
            frames.estimates_frame(
                {"domain": ids},
                [self.response],
                name,
                values[:, None],
                errors[:, None],
                n,
                in_sample=sampled,
                bounds=bounds,
            )
            for name, values, errors in (("direct", direct, variances), ("fh", estimate, mse))
        ]
        notes += frames.range_notes(rows[1], [self.response], bounds, "Transformation 'arcsin' keeps a share in range.")
        used = {"backtransformation": options.variant.backtransformation, "mse_type": options.mse_method}
        return Result(
            "fh",
            pd.concat(rows, ignore_index=True),
            statistics,
            notes,
            options.result_settings() | used,
            coefficients=self.coefficients,
            tables=self.tables,
        )
