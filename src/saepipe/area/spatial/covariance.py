"""The covariance of SAR(1) effects, G = σ²K⁻¹, with the sparse K = (I − ρW)′(I − ρW).

With D the diagonal of 1/ψ (0 where a domain is unsampled) and M = K + σ²D, V⁻¹ = DM⁻¹K and |V| = |Ψ||M|/|K|, so two
sparse factorisations do everything.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from saepipe._arrays import Array, spans
from saepipe.area.core.areas import Areas

DENSE_UP_TO = 120  # domains; below this, sparse bookkeeping costs more than it saves
EXPLICIT_UP_TO = 1500  # domains; below this, dense products beat a sparse solve for each domain
VALUES_AT_ONCE = 400_000


class Factor:
    """An LU factorisation, dense or sparse."""

    def __init__(self, matrix: Any, pivot: bool = False) -> None:
        self._dense = lapack.dgetrf(matrix)[:2] if isinstance(matrix, np.ndarray) else None
        if self._dense is None:
            # Positive definite and diagonally dominant matrices need no pivoting, which would add fill.
            stable = {} if pivot else {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
            self._sparse = splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", **stable)

    @cached_property
    def log_determinant(self) -> float:
        return float(np.log(np.abs((self._dense[0] if self._dense else self._sparse.U).diagonal())).sum())

    def solve(self, columns: Array, transposed: bool = False) -> Array:
        if self._dense:
            return lapack.dgetrs(*self._dense, columns, trans=int(transposed))[0]
        return self._sparse.solve(columns, "T" if transposed else "N")


class Inverse:
    """Applies a positive definite matrix's inverse to as many columns as there are domains."""

    def __init__(self, matrix: Any, solve: Callable[[Array], Array]) -> None:
        self._solve, self._whole = solve, None
        if matrix.shape[0] <= EXPLICIT_UP_TO:
            upper = lapack.dpotri(lapack.dpotrf(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())[0])[0]
            self._whole = upper + np.triu(upper, 1).T

    def times(self, columns: Array) -> Array:
        return self._solve(columns) if self._whole is None else self._whole @ columns

    def columns(self, some: slice, unit: Array) -> Array:
        return np.ascontiguousarray(self._solve(unit) if self._whole is None else self._whole[:, some])


def unit_columns(size: int) -> Iterator[tuple[slice, Array]]:
    """The identity matrix, a few columns at a time."""
    for some in spans(size, max(VALUES_AT_ONCE // size, 16)):
        yield some, np.eye(size, some.stop - some.start, -some.start, order="F")


@dataclass
class Neighbourhood:
    weights: Any  # W: sparse and row-standardised

    @cached_property
    def parts(self) -> tuple[Any, Any, Any]:
        """W, W + W′ and W′W."""
        w = self.weights.toarray() if self.weights.shape[0] <= DENSE_UP_TO else self.weights.tocsc()
        return w, w + w.T, w.T @ w

    @cached_property
    def identity(self) -> Any:
        return self.diagonal(np.ones(self.weights.shape[0]))

    def diagonal(self, values: Array) -> Any:
        return np.diag(values) if len(values) <= DENSE_UP_TO else sparse.diags_array(values, format="csc")


class Process:
    """The SAR(1) process at one ρ."""

    def __init__(self, neighbourhood: Neighbourhood, rho: float) -> None:
        self.neighbourhood, self.rho = neighbourhood, rho
        w, both_ways, self.squared = neighbourhood.parts
        identity = neighbourhood.identity
        self.filter = identity - rho * w
        self.precision = identity - rho * both_ways + rho**2 * self.squared
        self.factor = Factor(self.filter)

    @cached_property
    def slope(self) -> Any:
        """The derivative of K by ρ."""
        return 2 * self.rho * self.squared - self.neighbourhood.parts[1]

    @cached_property
    def _sorted_precision(self) -> tuple[Any, Array]:
        """A sparse K, and where its diagonal is among its entries."""
        matrix = self.precision.tocsc().sorted_indices()
        columns = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return matrix, np.flatnonzero(matrix.indices == columns)

    def precision_plus(self, diagonal: Array) -> Any:
        """A sparse sum would cost as much as the factorisation that follows it."""
        if isinstance(self.precision, np.ndarray):
            return self.precision + np.diag(diagonal)
        matrix, positions = self._sorted_precision
        total = matrix.copy()
        total.data[positions] += diagonal
        return total

    def omega(self, columns: Array) -> Array:
        """Ω = K⁻¹ times columns."""
        return self.factor.solve(self.factor.solve(columns, transposed=True))

    @cached_property
    def variances(self) -> Array:
        """The diagonal of Ω."""
        blocks = unit_columns(self.filter.shape[0])
        return np.concatenate([(self.factor.solve(unit, transposed=True) ** 2).sum(axis=0) for _, unit in blocks])


class Autoregressive:
    def __init__(self, areas: Areas, process: Process, sigma2: float) -> None:
        self.areas, self.process, self.sigma2 = areas, process, sigma2
        self.data_precision = areas.padded(1 / areas.psi)

    @cached_property
    def posterior(self) -> Any:
        """M."""
        return self.process.precision_plus(self.sigma2 * self.data_precision)

    @cached_property
    def factor(self) -> Factor:
        return Factor(self.posterior)

    @property
    def log_determinant(self) -> float:
        log_psi = float(np.log(self.areas.psi).sum())
        return log_psi + self.factor.log_determinant - 2 * self.process.factor.log_determinant

    @property
    def effect_variances(self) -> Array:
        return self.sigma2 * self.process.variances

    @cached_property
    def posterior_variances(self) -> Array:
        """The diagonal of σ²M⁻¹, which is g₁."""
        by_m, blocks = Inverse(self.posterior, self.factor.solve), unit_columns(len(self.data_precision))
        return self.sigma2 * np.concatenate([by_m.columns(some, unit)[some].diagonal().copy() for some, unit in blocks])

    def unexplained(self, columns: Array) -> Array:
        """(I − GV⁻¹) times columns over all domains, without the cancellation of that difference."""
        return self.factor.solve(self.process.precision @ columns)

    def solve(self, columns: Array) -> Array:
        return self.unexplained(self.areas.padded(columns))[self.areas.sampled] / self.areas.psi[:, None]

    def expected_effects(self, residuals: Array) -> Array:
        return self.sigma2 * self.factor.solve(self.areas.padded(residuals / self.areas.psi[:, None]))
