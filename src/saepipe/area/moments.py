"""The standard model with the moment estimator of Fay and Herriot (1979)."""

from dataclasses import dataclass

import numpy as np

from saepipe._arrays import Array
from saepipe.area.areas import AreaFit
from saepipe.area.likelihood import Likelihood, Terms
from saepipe.area.roots import falling_roots


@dataclass
class Moments(Likelihood):
    def variances(self, y: Array, psi: Array | None = None) -> tuple[Array, Array]:
        """Solves Σ(y − x′β̂)²/τ = D − p."""
        degrees = y.shape[1] - self.areas.x.shape[1]

        def excess(sigma2: Array) -> Array:
            """Of the reciprocal, which is nearly a straight line."""
            return 1 - degrees / np.array([self.weighted_squares(*pair) for pair in zip(y, sigma2, strict=True)])

        low, high = self.search_range(y)
        high = np.where(excess(low) > 0, high, low)
        low = np.where(excess(high) > 0, high, low)
        return falling_roots(excess, low, high, self.tol, self.maxit)

    def estimation_error(self, fit: AreaFit, terms: Terms) -> tuple[float, float]:
        """Datta, Rao and Smith (2005)."""
        count, s1 = len(self.areas.psi), float(terms.precision.sum())
        return 2 * count / s1**2, 2 * (count * terms.s - s1**2) / s1**3
