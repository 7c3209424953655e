"""Several values in each domain, whose effects have one covariance matrix G: years, or responses.

The model's rows run through the first domain's values, then the second's, and so on; a value that is not there is
an unsampled row. Arrays of the shape (domains, values, columns) are called grids. V is block-diagonal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import Areas


def transposed(blocks: Array) -> Array:
    return blocks.swapaxes(-1, -2)


def square_root(covariance: Array) -> Array:
    """R with RR′ the covariance, which may be singular. It follows the unit of each value, as draws must."""
    sds = np.sqrt(np.einsum("...ii->...i", covariance))
    units = np.where(sds > 0, sds, 1)
    sizes, axes = np.linalg.eigh(covariance / units[..., :, None] / units[..., None, :])
    roots = np.sqrt(np.where(sizes > 1e-12, sizes, 0))
    return sds[..., :, None] * ((axes * roots[..., None, :]) @ transposed(axes))


def whitening(information: Array) -> Array:
    """R with R′R the inverse of the information. Directions that the data do not tell apart are left out."""
    units = np.sqrt(np.diag(information))
    units = np.where(units > 0, units, 1)
    sizes, axes = np.linalg.eigh(information / np.outer(units, units))
    known = sizes > 1e-9
    return (axes[:, known] / np.sqrt(sizes[known])).T / units


def error_blocks(areas: Areas, width: int, correlations: Array | None = None) -> Array:
    """Ψ of each domain. An unsampled value has the variance 1, which adds nothing to log|V|."""
    sds = np.sqrt(areas.padded(areas.psi, 1.0)).reshape(-1, width)
    return sds[:, :, None] * sds[:, None, :] * (np.eye(width) if correlations is None else correlations)


@dataclass
class Blocks:
    areas: Areas
    effects: Array  # G of one domain
    errors: Array  # Ψ of each

    @cached_property
    def _pairs(self) -> Array:
        sampled = self.areas.sampled.reshape(-1, len(self.effects))
        return sampled[:, :, None] & sampled[:, None, :]

    @cached_property
    def _total(self) -> Array:
        return self.effects * self._pairs + self.errors

    @cached_property
    def precision(self) -> Array:
        """V⁻¹ of each domain, with 0 for its unsampled values."""
        return np.linalg.inv(self._total) * self._pairs

    @cached_property
    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self._total)[1].sum())

    @property
    def effect_variances(self) -> Array:
        return np.tile(np.diag(self.effects), len(self.errors))

    @cached_property
    def shrinkage(self) -> Array:
        """I − GV⁻¹ of each domain."""
        return np.eye(len(self.effects)) - self.effects @ self.precision

    def grid(self, columns: Array) -> Array:
        """From columns over the sampled rows."""
        return self.areas.padded(columns).reshape(*self.errors.shape[:2], columns.shape[1])

    def inverse_times(self, grid: Array) -> Array:
        return self.precision @ grid

    def effects_times(self, grid: Array) -> Array:
        return self.effects @ grid

    def solve(self, columns: Array) -> Array:
        return rows_of(self.inverse_times(self.grid(columns)))[self.areas.sampled]

    def expected_effects(self, residuals: Array) -> Array:
        return rows_of(self.effects_times(self.inverse_times(self.grid(residuals))))

    def drawn_effects(self, rng: np.random.Generator) -> Array:
        return (rng.standard_normal(self.errors.shape[:2]) @ square_root(self.effects).T).ravel()


def rows_of(grid: Array) -> Array:
    return grid.reshape(grid.shape[0] * grid.shape[1], grid.shape[2])
