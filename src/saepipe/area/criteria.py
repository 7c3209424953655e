"""Information criteria (Marhuenda, Morales and Pardo 2014) and the two R²."""

import numpy as np

from saepipe._arrays import Array, spans
from saepipe._resampling import Purpose, stream
from saepipe.area.core.areas import AreaFit, Areas
from saepipe.area.core.model import AreaModel


def _bootstrap_criteria(
    model: AreaModel, y: Array, fit: AreaFit, loglik: float, count: int, seed: int
) -> dict[str, float]:
    """AICc, AICb1, AICb2 and their KIC counterparts, with penalties from a parametric bootstrap."""
    x, psi = model.areas.x, model.areas.psi
    tau, fixed = fit.sigma2 + psi, x @ fit.beta
    rng, sums = stream(seed, Purpose.CRITERIA), np.zeros(4)
    for some in spans(count, model.block_size):
        drawn = fixed + np.sqrt(tau) * rng.standard_normal((some.stop - some.start, len(y)))
        refits = model.refit(drawn, near=fit)
        refixed = np.array([refit.beta for refit in refits]) @ x.T
        retau = np.array([[refit.sigma2] for refit in refits]) + psi
        drift = (fixed - refixed) ** 2
        own = (drawn - refixed) ** 2 / retau  # a refit's squared residuals in its own data
        real = (y - refixed) ** 2 / retau  # and in the real data
        sums += [
            ((tau + drift) / retau - own).sum(),
            (real - own).sum(),
            (np.log(2 * np.pi * retau) + real).sum(),
            ((retau + drift) / tau - np.log(retau / tau) - own).sum(),
        ]
    corrected, first, real_deviance, symmetric = sums / count
    penalties = {"c": corrected, "b1": first, "b2": 4 * loglik + 2 * real_deviance}
    akaike = {f"AIC{kind}": float(penalty - 2 * loglik) for kind, penalty in penalties.items()}
    return akaike | {"K" + name[1:]: value + float(symmetric) for name, value in akaike.items()}


def information_criteria(model: AreaModel, y: Array, fit: AreaFit, replicates: int, seed: int) -> dict[str, float]:
    loglik = model.log_likelihood(y, fit)
    parameters = len(fit.beta) + len(model.parameters(fit))
    prices = {"AIC": 2.0, "BIC": float(np.log(len(y))), "KIC": 3.0}
    criteria = {"loglik": loglik} | {name: price * parameters - 2 * loglik for name, price in prices.items()}
    if replicates:
        criteria |= _bootstrap_criteria(model, y, fit, loglik, replicates, seed)
    return criteria


def r_squared(areas: Areas, y: Array) -> dict[str, float]:
    """That of least squares, and that of Lahiri and Suntornchost (2015), which discounts the sampling error."""
    x, psi = areas.x, areas.psi
    degrees = len(y) - x.shape[1]
    residual, total = ((y - x @ (y @ x)) ** 2).sum() / degrees, y.var(ddof=1)

    def log_true_part(variance: float, noise: float) -> float:
        return float(np.log(2 * variance) - np.logaddexp(0, 2 * noise / variance))

    noise = (1 - (x**2).sum(axis=1)) @ psi / degrees
    unexplained = np.exp(min(log_true_part(residual, noise) - log_true_part(total, psi.mean()), 700))
    return {"r2_adjusted": float(1 - residual / total), "r2_fh": float(1 - unexplained)}
