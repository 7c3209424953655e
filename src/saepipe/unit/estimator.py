"""The EBP after its fit: the replicates, and how they combine into the result."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array, RunningMean
from saepipe._errors import listing
from saepipe.results import frames
from saepipe.results.result import Result
from saepipe.unit.model import UnitModel
from saepipe.unit.predictor import Predictor
from saepipe.unit.wild import WildErrors


@dataclass
class EbpFit:
    predictor: Predictor
    model: UnitModel
    wild: WildErrors | None
    order: Array  # from the store's order of targets to the result's
    estimates: Array
    coefficients: pd.DataFrame
    statistics: dict[str, float]
    tables: dict[str, pd.DataFrame]
    notes: list[str]

    @property
    def n_replicates(self) -> int:
        return self.predictor.options.B if self.predictor.options.mse else 0

    @property
    def block_size(self) -> int:
        return 1

    def replicates(self, span: range) -> Array:
        return np.array([self.predictor.bootstrap_errors(self.model, self.wild, b)[self.order].ravel() for b in span])

    def combine(self, blocks: Iterable[Array]) -> Result:
        options, domains = self.predictor.options, self.tables["domains"]
        squares = RunningMean(self.estimates.shape)
        for block in blocks:
            squares.add(block.reshape(-1, *self.estimates.shape) ** 2)
        labels = [*options.built_in, *options.custom]
        bounds = frames.bounds_of(labels, options.custom)
        estimates = frames.estimates_frame(
            {"domain": domains["domain"]},
            labels,
            "ebp",
            self.estimates,
            squares.mean,
            domains["n"].to_numpy(),
            bounds=bounds,
        )
        remedy = "The model predicts negative values there; try another transformation."
        notes = self.notes + frames.undefined_notes(estimates) + frames.range_notes(estimates, labels, bounds, remedy)
        statistics, tables = dict(self.statistics), dict(self.tables)
        if self.n_replicates:
            statistics |= {"replicates": self.n_replicates, "replicates_successful_min": int(squares.count.min())}
            tables["replicates"] = frames.replicates_frame(estimates, squares.count)
            if short := list(np.array(labels)[(squares.count < self.n_replicates).any(axis=0)]):
                notes.append(
                    f"{listing(short, quote=False)} was undefined in some bootstrap replicates, which were left out of "
                    "its MSE. The table 'replicates' counts those that were used."
                )
        return Result(
            "ebp",
            estimates,
            statistics,
            notes,
            options.result_settings(),
            coefficients=self.coefficients,
            tables=tables,
        )
