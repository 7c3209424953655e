"""The EBP after its fit: the replicates, and how they combine into the result."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array, RunningMean
from saepipe.results.result import Result
from saepipe.unit.ebp.bootstrap import Bootstrap
from saepipe.unit.reporting import Reporting


@dataclass
class EbpFit:
    bootstrap: Bootstrap
    reporting: Reporting
    estimates: Array
    coefficients: pd.DataFrame
    statistics: dict[str, float]
    tables: dict[str, pd.DataFrame]
    notes: list[str]

    @property
    def n_replicates(self) -> int:
        return self.bootstrap.predictor.options.planned_replicates

    @property
    def block_size(self) -> int:
        return 1

    def replicates(self, span: range) -> Array:
        return np.array([self.bootstrap.errors(replicate).ravel() for replicate in span])

    def combine(self, blocks: Iterable[Array]) -> Result:
        squares = RunningMean(self.estimates.shape)
        for block in blocks:
            squares.add(block.reshape(-1, *self.estimates.shape) ** 2)
        return self.reporting.result(
            "ebp",
            self.estimates,
            mse=squares.mean,
            successes=squares.count,
            n_replicates=self.n_replicates,
            coefficients=self.coefficients,
            statistics=self.statistics,
            tables=self.tables,
            notes=self.notes,
        )
