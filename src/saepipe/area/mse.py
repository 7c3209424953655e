"""The MSE methods, all in the shape of replicates and their combination. A formula has no replicates."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from saepipe._arrays import Array, RunningMean
from saepipe._resampling import Purpose, stream
from saepipe.area.areas import AreaFit
from saepipe.area.model import AreaModel, Pools, Resample, WithFormula, WithJackknife
from saepipe.area.robust import Robust
from saepipe.area.scales import Scale, corrected
from saepipe.area.spatial import Spatial

Model = TypeVar("Model", bound=AreaModel)


@dataclass
class Mse:
    values: Array
    uncorrected: Array | None = None  # where the bias correction was dropped
    failed: int = 0


@dataclass
class MseMethod(Generic[Model]):
    """As it stands, no MSE. Each method says what kind of model it needs, and the table of variants pairs them."""

    model: Model
    scale: Scale[Any]
    y: Array
    fit: AreaFit
    B: int
    seed: int

    @cached_property
    def estimate(self) -> Array:
        return self.scale.estimate(self.model, self.y, self.fit)

    @property
    def n_replicates(self) -> int:
        return 0

    def replicates(self, span: range) -> Array:
        return np.empty((0, 0))

    def combine(self, blocks: Iterable[Array]) -> Mse:
        return Mse(np.full(len(self.fit.prediction), np.nan))

    def _on_original_scale(self, mse: Array) -> Array:
        return self.scale.mse(self.model, self.fit, self.estimate, mse)


class Analytical(MseMethod[WithFormula]):
    def combine(self, blocks: Iterable[Array]) -> Mse:
        mse, dropped = corrected(*self.model.analytical_mse(self.y, self.fit))
        return Mse(self._on_original_scale(mse), uncorrected=dropped)


class PseudoLinear(MseMethod[Robust]):
    def combine(self, blocks: Iterable[Array]) -> Mse:
        return Mse(self.model.pseudo_mse(self.y, self.fit))


class Jackknife(MseMethod[WithJackknife]):
    """A replicate holds only the parameters fitted without one domain."""

    WITH_BETA = False  # whether the leading term includes the error of β

    @property
    def n_replicates(self) -> int:
        return len(self.y)

    @property
    def weights(self) -> Array:
        return np.full(len(self.y), 1 - 1 / len(self.y))

    def replicates(self, span: range) -> Array:
        return self.model.without(self.y, span)

    def combine(self, blocks: Iterable[Array]) -> Mse:
        model = self.model
        leading, prediction = model.jackknife_terms(self.y, model.jackknife_parameters(self.fit), self.WITH_BETA)
        bias, spread, failed = np.zeros(len(leading)), np.zeros(len(leading)), 0
        for weight, parameters in zip(self.weights, (row for block in blocks for row in block), strict=True):
            if np.isnan(parameters).any():
                failed += 1
                continue
            other_leading, other_prediction = model.jackknife_terms(self.y, parameters, self.WITH_BETA)
            bias += weight * (other_leading - leading)
            spread += weight * (other_prediction - prediction) ** 2
        mse, dropped = corrected(leading + spread, -bias)
        return Mse(self._on_original_scale(mse), uncorrected=dropped, failed=failed)


class WeightedJackknife(Jackknife):
    WITH_BETA = True

    @property
    def weights(self) -> Array:
        leverages = (self.model.areas.x**2).sum(axis=1)
        return 1 - leverages


@dataclass
class Bootstrap(MseMethod[Model]):
    pools: Pools | None = None  # normal draws if None

    @property
    def n_replicates(self) -> int:
        return self.B

    def _row(self, drawn: Resample) -> Array:
        estimate = self.scale.estimate(self.model, drawn.y, drawn.refit)
        return (estimate - self.scale.inverse(drawn.truth)) ** 2

    def _mse(self, means: Array) -> tuple[Array, Array | None]:
        return means, None

    def replicates(self, span: range) -> Array:
        streams = [stream(self.seed, Purpose.REPLICATE, replicate) for replicate in span]
        resamples = self.model.resamples(self.fit, streams, self.pools)
        converged = np.array([drawn.refit.converged for drawn in resamples])
        return np.where(converged[:, None], [self._row(drawn) for drawn in resamples], np.nan)

    def combine(self, blocks: Iterable[Array]) -> Mse:
        average = RunningMean(0)
        for index, block in enumerate(blocks):
            if index == 0:
                average = RunningMean(block.shape[1])
            average.add(block)
        mse, dropped = self._mse(average.mean)
        return Mse(mse, uncorrected=dropped, failed=self.n_replicates - int(average.count.min()))


class CorrectedBootstrap(Bootstrap[Spatial]):
    """Molina, Salvati and Pratesi (2009): g₁ + g₂ less its bootstrap bias, plus the cost of estimating σ² and ρ."""

    def _row(self, drawn: Resample) -> Array:
        blup = self.model.best_linear(drawn.y, self.fit.sigma2, self.fit.rho).prediction
        return np.concatenate([self.model.blup_mse(drawn.refit), (drawn.refit.prediction - blup) ** 2])

    def _mse(self, means: Array) -> tuple[Array, Array | None]:
        known = self.model.blup_mse(self.fit)
        refitted, estimation = np.split(means, 2)
        return corrected(known + estimation, known - refitted)


@dataclass
class NonParametric(Bootstrap[Spatial]):
    """Resamples the fit's own innovations and errors."""

    def __post_init__(self) -> None:
        self.pools = self.pools or self.model.whitened(self.y, self.fit)


class CorrectedNonParametric(NonParametric, CorrectedBootstrap):
    """Those draws, with that correction."""


METHODS: dict[str | None, type[MseMethod[Any]]] = {
    None: MseMethod,
    "analytical": Analytical,
    "pseudo": PseudoLinear,
    "jackknife": Jackknife,
    "weighted_jackknife": WeightedJackknife,
    "boot": Bootstrap,
    "spatialparboot": Bootstrap,
    "spatialparbootbc": CorrectedBootstrap,
    "spatialnonparboot": NonParametric,
    "spatialnonparbootbc": CorrectedNonParametric,
}
