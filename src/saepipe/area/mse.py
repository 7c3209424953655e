"""The MSE methods, all in the shape of replicates and their combination. A formula has no replicates."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from saepipe._arrays import Array, RunningMean
from saepipe._resampling import Purpose, stream
from saepipe.area.likelihood import Likelihood
from saepipe.area.measurement_error import MeasurementError
from saepipe.area.model import AreaFit, AreaModel
from saepipe.area.robust import Robust
from saepipe.area.scales import SCALES, Scale, corrected
from saepipe.area.spatial import Spatial
from saepipe.options.area import FhOptions


class Mse(NamedTuple):
    values: Array
    uncorrected: Array | None = None  # the domains whose bias correction was dropped
    failed: int = 0


@dataclass
class NoMse:
    options: FhOptions
    model: AreaModel
    y: Array
    fit: AreaFit

    @property
    def scale(self) -> Scale:
        return SCALES[self.options.transformation, self.options.variant.backtransformation]

    @property
    def n_replicates(self) -> int:
        return 0

    def replicates(self, span: range) -> Array:
        return np.empty((0, 0))

    def combine(self, blocks: Iterable[Array]) -> Mse:
        return Mse(np.full(len(self.fit.prediction), np.nan))


class Analytical(NoMse):
    def combine(self, blocks: Iterable[Array]) -> Mse:
        assert isinstance(self.model, Likelihood | Spatial)
        mse, dropped = corrected(*self.model.analytical_mse(self.fit))
        return Mse(self.scale.mse(self.model, self.fit, mse), dropped)


class PseudoLinear(NoMse):
    def combine(self, blocks: Iterable[Array]) -> Mse:
        assert isinstance(self.model, Robust)
        return Mse(self.model.pseudo_mse(self.y, self.fit))


class Jackknife(NoMse):
    """A replicate holds only the parameters fitted without one domain."""

    @property
    def n_replicates(self) -> int:
        return len(self.y)

    def replicates(self, span: range) -> Array:
        assert isinstance(self.model, Likelihood | MeasurementError)
        return self.model.without(self.y, span)

    def combine(self, blocks: Iterable[Array]) -> Mse:
        model, weighted, count = self.model, self.options.mse_method == "weighted_jackknife", len(self.y)
        assert isinstance(model, Likelihood | MeasurementError)
        weights = 1 - (model.areas.x**2).sum(axis=1) if weighted else np.full(count, 1 - 1 / count)
        leading, prediction = model.jackknife_terms(self.y, model.jackknife_parameters(self.fit), weighted)
        bias, spread, failed = np.zeros(len(leading)), np.zeros(len(leading)), 0
        for weight, parameters in zip(weights, (row for block in blocks for row in block), strict=True):
            if np.isnan(parameters).any():
                failed += 1
                continue
            other_leading, other_prediction = model.jackknife_terms(self.y, parameters, weighted)
            bias += weight * (other_leading - leading)
            spread += weight * (other_prediction - prediction) ** 2
        mse, dropped = corrected(leading + spread, -bias)
        return Mse(self.scale.mse(model, self.fit, mse), dropped, failed)


@dataclass
class Bootstrap(NoMse):
    pools: tuple[Array, Array] | None = None  # to resample innovations and errors from; normal if None

    @property
    def n_replicates(self) -> int:
        return self.options.B

    def _draw(self, span: range) -> tuple[Array, Array]:
        """True values for all domains, and direct estimates for the sampled ones."""
        areas, fit = self.model.areas, self.fit
        innovations, errors = np.empty((len(span), len(areas.sampled))), np.empty((len(span), len(self.y)))
        for row, replicate in enumerate(span):
            rng = stream(self.options.seed, Purpose.REPLICATE, replicate)
            for part, draws in enumerate((innovations[row], errors[row])):
                draws[:] = rng.choice(self.pools[part], len(draws)) if self.pools else rng.standard_normal(len(draws))
        effects = self.model.covariance(fit.sigma2, fit.rho).effects_from(np.sqrt(fit.sigma2) * innovations.T).T
        truth = areas.basis @ fit.beta + effects
        return truth, truth[:, areas.sampled] + np.sqrt(areas.psi) * errors

    def _row(self, truth: Array, y: Array, refit: AreaFit) -> Array:
        return (self.scale.estimate(self.model, refit) - self.scale.inverse(truth)) ** 2

    def _mse(self, means: Array) -> tuple[Array, Array | None]:
        return means, None

    def replicates(self, span: range) -> Array:
        truths, responses = self._draw(span)
        refits = self.model.fit_many(responses)
        rows = np.array([self._row(*drawn) for drawn in zip(truths, responses, refits, strict=True)])
        return np.where([[refit.converged] for refit in refits], rows, np.nan)

    def combine(self, blocks: Iterable[Array]) -> Mse:
        average = None
        for block in blocks:
            average = average or RunningMean(block.shape[1])
            average.add(block)
        assert average is not None
        return Mse(*self._mse(average.mean), failed=self.n_replicates - int(average.count.min()))


class CorrectedBootstrap(Bootstrap):
    """Molina, Salvati and Pratesi (2009): g₁ + g₂ less its bootstrap bias, plus the cost of estimating σ² and ρ."""

    def _row(self, truth: Array, y: Array, refit: AreaFit) -> Array:
        assert isinstance(self.model, Spatial)
        blup = self.model.best_linear(y, self.fit.sigma2, self.fit.rho).prediction
        return np.concatenate([self.model.blup_mse(refit), (refit.prediction - blup) ** 2])

    def _mse(self, means: Array) -> tuple[Array, Array | None]:
        assert isinstance(self.model, Spatial)
        known, (refitted, estimation) = self.model.blup_mse(self.fit), np.split(means, 2)
        return corrected(known + estimation, known - refitted)


_METHODS: dict[str | None, type[NoMse]] = {
    None: NoMse,
    "analytical": Analytical,
    "pseudo": PseudoLinear,
    "jackknife": Jackknife,
    "weighted_jackknife": Jackknife,
    "boot": Bootstrap,
    "spatialparboot": Bootstrap,
    "spatialnonparboot": Bootstrap,
    "spatialparbootbc": CorrectedBootstrap,
    "spatialnonparbootbc": CorrectedBootstrap,
}


def mse_method(options: FhOptions, model: AreaModel, y: Array, fit: AreaFit) -> NoMse:
    method = _METHODS[options.mse_method](options, model, y, fit)
    if isinstance(method, Bootstrap) and isinstance(model, Spatial) and "nonpar" in str(options.mse_method):
        method.pools = model.whitened(y, fit)
    return method
