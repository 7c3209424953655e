"""The model of Datta, Fay and Ghosh (1991): several responses, whose domain effects have any covariance matrix.

The search runs over the lower triangle of L, with G = (UL)(UL)′ and U the responses' units. G is then never
indefinite, and a singular G is no bound to the search.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from saepipe._arrays import Array
from saepipe.area.core.areas import RHO_LIMIT, AreaFit
from saepipe.area.core.block_model import BlockModel
from saepipe.area.core.blocks import error_blocks, transposed
from saepipe.area.core.model import Limit
from saepipe.numerics.newton import Minimum, minimise

SMALLEST_SD = 1e-4  # in the response's unit
RESTART = 0.1  # on the diagonal of L: at 0 there is no slope to follow


@dataclass
class Multivariate(BlockModel):
    names: list[str]
    units: Array  # roughly, the standard deviation of each response's effects
    error_correlations: Array  # of each domain; 0 beside the diagonal where a response is unsampled

    @cached_property
    def errors(self) -> Array:
        return error_blocks(self.areas, len(self.names), self.error_correlations)

    @cached_property
    def _entries(self) -> Array:
        """For each coordinate, the derivative of UL."""
        rows, columns = np.tril_indices(len(self.names))
        entries = np.zeros((len(rows), len(self.names), len(self.names)))
        entries[np.arange(len(rows)), rows, columns] = self.units[rows]
        return entries

    def effects(self, point: Array) -> Array:
        root = np.tensordot(point, self._entries, 1)
        return root @ root.T

    def slopes(self, point: Array) -> Array:
        half = self._entries @ np.tensordot(point, self._entries, 1).T
        return half + transposed(half)

    def directions(self, point: Array) -> Array:
        half = self._entries * self.units
        return half + transposed(half)

    def estimate(self, y: Array, start: Array | None = None) -> Minimum:
        rows, columns = np.tril_indices(len(self.names))
        diagonal, free = rows == columns, np.full(len(rows), np.inf)
        start = 1.0 * diagonal if start is None else np.where(diagonal & (np.abs(start) < RESTART), RESTART, start)
        found = minimise(*self.objective(y), start, low=-free, high=free, tol=self.tol, maxit=self.maxit)
        sds = np.sqrt(np.bincount(rows, found.point**2))
        found.point = np.where(sds[rows] < SMALLEST_SD, 0.0, found.point)
        return found

    def _correlations(self, fit: AreaFit) -> Array:
        effects = self.effects(fit.point)
        sds = np.sqrt(np.diag(effects))
        sds = np.where(sds > 0, sds, 1)
        return np.where(np.eye(len(sds)), 1.0, np.clip(effects / np.outer(sds, sds), -1, 1))

    def parameters(self, fit: AreaFit) -> dict[str, float]:
        names, correlations = self.names, self._correlations(fit)
        variances = zip(names, np.diag(self.effects(fit.point)), strict=True)
        pairs = combinations(range(len(names)), 2)
        return {f"sigma2_u_{name}": float(variance) for name, variance in variances} | {
            f"rho_{names[first]}_{names[second]}": float(correlations[first, second]) for first, second in pairs
        }

    def limits_reached(self, y: Array, fit: AreaFit) -> list[Limit]:
        reached = {
            Limit.NO_EFFECTS_OF_A_RESPONSE: not np.diag(self.effects(fit.point)).all(),
            Limit.DEPENDENT_RESPONSES: np.linalg.eigvalsh(self._correlations(fit))[0] < 1 - RHO_LIMIT,
        }
        return [limit for limit, is_reached in reached.items() if is_reached]

    def standardised_effects(self, fit: AreaFit) -> Array:
        sds = np.sqrt(self.covariance_at(fit).effect_variances[self.areas.sampled])
        return super().standardised_effects(fit) / np.where(sds > 0, sds, np.inf)
