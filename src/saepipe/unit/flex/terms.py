"""The columns of the model, made in the same way for the survey and the census. Arrays are (columns, units)."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from saepipe._arrays import Array
from saepipe.unit.flex import constants as c


def _knots(values: Array) -> Array:
    knots = np.unique(np.quantile(values, c.KNOT_SHARES))
    return knots[(knots > values.min()) & (knots < values.max())]


def _hinges(values: Array, knots: Array) -> Array:
    hinges = values - knots.astype(values.dtype)[:, None]
    return hinges.clip(0, np.inf, out=hinges)


def _clipped(values: Array, limits: Array) -> Array:
    low, high = limits.astype(values.dtype)[..., None]
    return values.clip(low, high)


def _limits(values: Array) -> Array:
    """The spread is not extrapolated beyond the bulk of the survey. A rare category keeps its column."""
    limits = np.quantile(values, c.CLIP_SHARES, axis=-1)
    return np.where(limits[0] < limits[1], limits, np.array([values.min(axis=-1), values.max(axis=-1)]))


@dataclass
class Bends:
    """Hinges of the covariates that have more than a few values."""

    covariates: Array
    knots: Array

    @classmethod
    def of(cls, x: Array, z: Array) -> Self:
        """Of very many covariates, those whose hinges explain most of a straight fit's residuals."""
        knots = {at: _knots(values) for at, values in enumerate(x) if len(np.unique(values)) > len(c.KNOT_SHARES)}
        if len(knots) > c.MOST_BENT:
            residuals = z - z.mean() - np.linalg.lstsq(x.T, z - z.mean())[0] @ x

            def explained(at: int) -> float:
                columns = np.vstack([np.ones(len(z)), x[at], _hinges(x[at], knots[at])])
                return float(residuals @ (np.linalg.lstsq(columns.T, residuals)[0] @ columns))

            knots = {at: knots[at] for at in sorted(sorted(knots, key=explained)[-c.MOST_BENT :])}
        covariates = np.array([at for at, own in knots.items() for _ in own], dtype=np.intp)
        return cls(covariates, np.concatenate([np.empty(0), *knots.values()]))

    def blocks(self, x: Array) -> dict[str, Array]:
        constant = np.ones((1, x.shape[1]), dtype=x.dtype)
        return {"constant": constant, "covariates": x, "bends": _hinges(x[self.covariates], self.knots)}


@dataclass
class Columns:
    index: Array
    of_mean: dict[str, Array]
    of_spread: dict[str, Array]

    @cached_property
    def spread_matrix(self) -> Array:
        return np.concatenate([self.of_spread[name] for name in Terms.OF_SPREAD])


@dataclass
class Terms:
    """The *index* is the prediction of a first fit, standardised in the survey."""

    OF_MEAN: ClassVar = ("constant", "covariates", "bends", "index_bends")
    OF_SPREAD: ClassVar = ("constant", "index", "index_bends", "covariates")

    bends: Bends
    to_index: dict[str, Array]
    index_knots: Array
    index_limits: Array
    limits: Array

    @classmethod
    def of(cls, x: Array, bends: Bends, coefficients: dict[str, Array]) -> Self:
        blocks = bends.blocks(x)
        slopes = {name: coefficients[name] for name in ("covariates", "bends")}
        prediction = sum(values @ blocks[name] for name, values in slopes.items()) + np.zeros(x.shape[1])
        unit = prediction.std() or 1.0
        to_index = {"constant": -prediction.mean(keepdims=True), **slopes}
        index = (prediction - prediction.mean()) / unit
        return cls(bends, {name: v / unit for name, v in to_index.items()}, _knots(index), _limits(index), _limits(x))

    def _index(self, blocks: dict[str, Array]) -> Array:
        return np.sum([self.to_index[name].astype(block.dtype) @ block for name, block in blocks.items()], axis=0)

    def index(self, x: Array) -> Array:
        return self._index(self.bends.blocks(x))

    def columns(self, x: Array) -> Columns:
        blocks = self.bends.blocks(x)
        index = self._index(blocks)
        inner = _clipped(index, self.index_limits)
        of_spread = {
            "constant": blocks["constant"],
            "index": inner[None],
            "index_bends": _hinges(inner, self.index_knots),
            "covariates": _clipped(x, self.limits),
        }
        return Columns(index, blocks | {"index_bends": _hinges(index, self.index_knots)}, of_spread)


def _standardised(columns: Array) -> Array:
    """Without those that differ between domains by rounding only."""
    varying = columns[columns.std(axis=1) > 1e-4]
    return (varying - varying.mean(axis=1, keepdims=True)) / varying.std(axis=1, keepdims=True)


@dataclass
class Contexts:
    """What the census tells of each domain as a whole. Arrays are (columns, domains)."""

    index_means: Array
    blocks: dict[str, Array]

    @classmethod
    def of(cls, index_means: Array, index_sds: Array, covariate_means: Array, sizes: Array) -> Self:
        blocks = {
            "index_mean": index_means[None],
            "index_sd": index_sds[None],
            "composition": np.vstack([covariate_means, np.log(sizes)]),
        }
        return cls(index_means, {name: _standardised(columns) for name, columns in blocks.items()})

    def at(self, places: Array) -> dict[str, Array]:
        return {name: columns[:, places] for name, columns in self.blocks.items()}

    def predict(self, coefficients: dict[str, Array]) -> Array:
        return np.sum([coefficients[name] @ columns for name, columns in self.blocks.items()], axis=0)
