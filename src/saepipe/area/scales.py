"""Transformations of the direct estimates, and the ways back."""

import numpy as np

from saepipe._arrays import Array
from saepipe.area.likelihood import Likelihood
from saepipe.area.model import AreaFit, AreaModel

LOGIT_MARGIN = 0.001


class Scale:
    """No transformation. The others override what differs."""

    def forward(self, y: Array, variances: Array, sample_sizes: Array) -> tuple[Array, Array]:
        return y, variances

    def inverse(self, values: Array) -> Array:
        return values

    def estimate(self, model: AreaModel, fit: AreaFit) -> Array:
        return self.inverse(fit.prediction)

    def mse(self, model: AreaModel, fit: AreaFit, on_model_scale: Array) -> Array:
        return on_model_scale


def _posterior_variance(model: AreaModel, fit: AreaFit) -> Array:
    """γψ in sample, and σ² out of sample."""
    return fit.sigma2 * (1 - model.areas.padded(fit.sigma2 / (fit.sigma2 + model.areas.psi)))


class LogCrude(Scale):
    def forward(self, y: Array, variances: Array, sample_sizes: Array) -> tuple[Array, Array]:
        return np.log(y), variances / y**2

    def inverse(self, values: Array) -> Array:
        return np.exp(values)

    def estimate(self, model: AreaModel, fit: AreaFit) -> Array:
        assert isinstance(model, Likelihood)
        return np.exp(fit.prediction + corrected(*model.analytical_mse(fit))[0] / 2)

    def mse(self, model: AreaModel, fit: AreaFit, on_model_scale: Array) -> Array:
        return self.estimate(model, fit) ** 2 * on_model_scale


class LogSludMaiti(LogCrude):
    """Slud and Maiti (2006). An unsampled domain takes their formulas' limit for an infinite sampling variance."""

    def estimate(self, model: AreaModel, fit: AreaFit) -> Array:
        return np.exp(fit.prediction + _posterior_variance(model, fit) / 2)

    def mse(self, model: AreaModel, fit: AreaFit, on_model_scale: Array) -> Array:
        assert isinstance(model, Likelihood)
        precision, b, h, s, t = model.terms(fit)
        sigma2, gamma, v, level = fit.sigma2, 1 - b, 2 / s, np.exp(2 * model.areas.basis @ fit.beta)
        e, a = np.exp(-sigma2 * b), level * np.exp(2 * sigma2)
        estimation = b**2 * level * np.exp(sigma2 * (1 + gamma)) * (h + v * ((1 + 3 * gamma) ** 2 / 4 + precision))
        curvature = 2 + (2 * b**2 - 2) * e - b**2 * e * (precision + b**2 / 2)
        bias = a * (2 * (1 - e) * h - v * t * (2 + (b**2 - 2) * e) + v * curvature)
        return corrected(a * (1 - e) + estimation, -bias)[0]


class Arcsin(Scale):
    def forward(self, y: Array, variances: Array, sample_sizes: Array) -> tuple[Array, Array]:
        return np.arcsin(np.sqrt(y)), 1 / (4 * sample_sizes)

    def inverse(self, values: Array) -> Array:
        return np.sin(np.clip(values, 0, np.pi / 2)) ** 2

    def mse(self, model: AreaModel, fit: AreaFit, on_model_scale: Array) -> Array:
        # The delta method gives 0 at a clipped estimate, so there the second-order term stands in.
        inside = (fit.prediction > 0) & (fit.prediction < np.pi / 2)
        return np.where(inside, np.sin(2 * fit.prediction) ** 2 * on_model_scale, 3 * on_model_scale**2)


class ArcsinCorrected(Arcsin):
    def estimate(self, model: AreaModel, fit: AreaFit) -> Array:
        angle = np.clip(fit.prediction, 0, np.pi / 2)
        return (1 - np.exp(-2 * _posterior_variance(model, fit)) * np.cos(2 * angle)) / 2


class Logit(Scale):
    def forward(self, y: Array, variances: Array, sample_sizes: Array) -> tuple[Array, Array]:
        p = np.select([y == 0, y == 1], [LOGIT_MARGIN, 1 - LOGIT_MARGIN], y)
        return np.log(p / (1 - p)), variances / (p * (1 - p)) ** 2

    def inverse(self, values: Array) -> Array:
        return (1 + np.tanh(values / 2)) / 2


class LogitCorrected(Logit):
    NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(60)

    def estimate(self, model: AreaModel, fit: AreaFit) -> Array:
        spread = np.sqrt(_posterior_variance(model, fit))[:, None] * self.NODES
        return self.inverse(fit.prediction[:, None] + spread) @ self.WEIGHTS / self.WEIGHTS.sum()


def corrected(mse: Array, correction: Array) -> tuple[Array, Array]:
    """An MSE with its bias correction, except where that would leave nothing; and where that is."""
    dropped = ~(mse + correction > 0)
    return np.where(dropped, mse, mse + correction), dropped


SCALES: dict[tuple[str, str | None], Scale] = {
    ("no", None): Scale(),
    ("log", "bc_crude"): LogCrude(),
    ("log", "bc_sm"): LogSludMaiti(),
    ("arcsin", "naive"): Arcsin(),
    ("arcsin", "bc"): ArcsinCorrected(),
    ("logit", "naive"): Logit(),
    ("logit", "bc"): LogitCorrected(),
}
