"""The MSE methods, all in the shape of replicates and their combination. A formula has no replicates."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from saepipe._arrays import Array, RunningMean
from saepipe._resampling import Purpose, stream
from saepipe.area.core.areas import AreaFit
from saepipe.area.core.combinations import Combinations, extended, of_independent, of_shared
from saepipe.area.core.model import AreaModel, Pools, Resample, WithFormula, WithJackknife
from saepipe.area.robust.model import Robust
from saepipe.area.scales import Scale, corrected
from saepipe.area.spatial.model import Spatial

Model = TypeVar("Model", bound=AreaModel)


@dataclass
class Mse:
    values: Array  # of the model's rows, and then of the combinations
    uncorrected: Array | None = None  # where the bias correction was dropped
    failed: int = 0


@dataclass
class MseMethod(Generic[Model]):
    """As it stands, no MSE. Each method says what kind of model it needs, and the table of variants pairs them."""

    model: Model
    scale: Scale[Any]
    y: Array
    fit: AreaFit
    combinations: Combinations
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
        return Mse(np.full(sum(self.combinations.shape), np.nan))

    @cached_property
    def _slopes(self) -> Array:
        return self.scale.slope(self.fit, self.estimate)

    @property
    def _linearised(self) -> Combinations:
        """The combinations on the model's scale, by the delta method."""
        return self.combinations.multiply(self._slopes).tocsr() if self.combinations.shape[0] else self.combinations

    def _on_original_scale(self, mse: Array) -> Array:
        """A combination takes its domains' own MSEs, and only their covariances from the delta method."""
        own, combined = np.split(mse, [len(self.estimate)])
        original = self.scale.mse(self.model, self.fit, self.estimate, own)
        beyond_delta_method = of_independent(original - self._slopes**2 * own, self.combinations)[len(own) :]
        return np.concatenate([original, corrected(combined, beyond_delta_method)[0]])


class Analytical(MseMethod[WithFormula]):
    def combine(self, blocks: Iterable[Array]) -> Mse:
        mse, dropped = corrected(*self.model.analytical_mse(self.y, self.fit, self._linearised))
        return Mse(self._on_original_scale(mse), uncorrected=dropped)


class PseudoLinear(MseMethod[Robust]):
    def combine(self, blocks: Iterable[Array]) -> Mse:
        return Mse(np.append(self.model.pseudo_mse(self.y, self.fit), np.full(self.combinations.shape[0], np.nan)))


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
        """The leading term less its jackknife bias, plus the weighted squares of the predictions' changes."""
        model, combinations = self.model, self._linearised
        leading, prediction = model.jackknife_terms(self.y, model.jackknife_parameters(self.fit), self.WITH_BETA)
        bias, spread, failed = np.zeros(len(leading)), np.zeros(sum(combinations.shape)), 0
        for weight, parameters in zip(self.weights, (row for block in blocks for row in block), strict=True):
            if np.isnan(parameters).any():
                failed += 1
                continue
            other_leading, other_prediction = model.jackknife_terms(self.y, parameters, self.WITH_BETA)
            bias += weight * (other_leading - leading)
            spread += weight * extended(other_prediction - prediction, combinations) ** 2
        shared = of_shared(model.unseen_loadings(self.fit), combinations)
        between_domains = shared - of_independent(shared[: len(leading)], combinations)
        uncorrected = of_independent(leading, combinations) + spread + between_domains
        mse, dropped = corrected(uncorrected, -of_independent(bias, combinations))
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
        """What one replicate adds to the means: its squared errors, on the original scale."""
        estimate = self.scale.estimate(self.model, drawn.y, drawn.refit)
        return extended(estimate - self.scale.inverse(drawn.truth), self.combinations) ** 2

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
        from_estimation = extended(drawn.refit.prediction - blup, self.combinations) ** 2
        return np.concatenate([self.model.blup_mse(drawn.refit, self.combinations), from_estimation])

    def _mse(self, means: Array) -> tuple[Array, Array | None]:
        known = self.model.blup_mse(self.fit, self.combinations)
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
