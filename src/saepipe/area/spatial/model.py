"""The spatial model with SAR(1) effects, by ML or REML, and its MSE (Singh, Shukla and Kundu 2005).

K, M and D are those of covariance.py, Ω = K⁻¹, and S is the derivative of K by ρ. Every term of a domain's MSE is a
quadratic form in its column m of M⁻¹; for a combination c of domains, m = M⁻¹c.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from saepipe._arrays import Array, spans
from saepipe.area.core.areas import RHO_LIMIT, AreaFit
from saepipe.area.core.combinations import Combinations, extended
from saepipe.area.core.model import Pools, WithFormula, best_linear
from saepipe.area.spatial.covariance import (
    VALUES_AT_ONCE,
    Autoregressive,
    Inverse,
    Neighbourhood,
    Process,
    unit_columns,
)
from saepipe.area.standard.likelihood import Likelihood
from saepipe.numerics.newton import by_differences, minimise

SMALLEST_VARIANCE = 1e-9  # of the typical sampling variance
STARTING_CORRELATIONS = (-0.6, 0.0, 0.5, 0.85)


def profiled_deviance(log_determinant: float, products: Array, restricted: bool) -> float:
    """−2 log-likelihood at the GLS estimate, but for a constant, from log|V| and [X y]′V⁻¹[X y]."""
    log_roots = np.log(np.diag(np.linalg.cholesky(products)))
    restriction = 2 * log_roots[:-1].sum() if restricted else 0.0
    squares = np.exp(2 * log_roots[-1])
    return float(log_determinant + restriction + squares)


@dataclass
class Spatial(WithFormula):
    neighbourhood: Neighbourhood

    def covariance(self, sigma2: float, rho: float) -> Autoregressive:
        return Autoregressive(self.areas, Process(self.neighbourhood, rho), sigma2)

    def covariance_at(self, fit: AreaFit) -> Autoregressive:
        return self.covariance(fit.sigma2, fit.rho)

    def parameters(self, fit: AreaFit) -> dict[str, float]:
        return {"sigma2_u": fit.sigma2, "rho": fit.rho}

    def effects_from(self, innovations: Array, fit: AreaFit) -> Array:
        return Process(self.neighbourhood, fit.rho).factor.solve(innovations)

    def best_linear(self, y: Array, sigma2: float, rho: float) -> AreaFit:
        return best_linear(self.areas, self.covariance(sigma2, rho), y, sigma2=sigma2, rho=rho)

    def fit(self, y: Array) -> AreaFit:
        """Searches over log(σ²/unit) and artanh ρ."""
        areas, unit = self.areas, self.areas.typical_variance
        residuals = y - areas.x @ (y @ areas.x)
        columns = np.column_stack([areas.x, residuals])
        process = lru_cache(3)(lambda angle: Process(self.neighbourhood, float(np.tanh(angle))))

        def deviance(point: Array) -> float:
            covariance = Autoregressive(areas, process(point[1]), sigma2=unit * float(np.exp(point[0])))
            products = columns.T @ covariance.solve(columns)
            return profiled_deviance(covariance.log_determinant, products, restricted=self.method == "reml")

        moment = areas.rough_variance(y) / unit
        starts = [np.array([np.log(moment * (1 - rho**2)), np.arctanh(rho)]) for rho in STARTING_CORRELATIONS]
        found = minimise(
            deviance,
            by_differences(deviance),
            start=min(starts, key=deviance),
            low=np.array([np.log(SMALLEST_VARIANCE), -np.arctanh(RHO_LIMIT)]),
            high=np.array([np.inf, np.arctanh(RHO_LIMIT)]),
            tol=self.tol,
            maxit=self.maxit,
        )
        # Without effects there is no correlation to speak of.
        if deviance(np.array([-np.inf, 0.0])) <= found.value + 1e-7:
            return self.best_linear(y, sigma2=0.0, rho=0.0)
        fit = self.best_linear(y, sigma2=unit * float(np.exp(found.point[0])), rho=float(np.tanh(found.point[1])))
        fit.converged = found.converged
        return fit

    def blup_mse(self, fit: AreaFit, combinations: Combinations) -> Array:
        """g₁ + g₂: the MSE if σ² and ρ were known."""
        covariance = self.covariance_at(fit)
        combined = [covariance.sigma2 * _column_products(c, covariance.factor.solve(c)) for c in _columns(combinations)]
        g1 = np.concatenate([covariance.posterior_variances, *combined])
        return g1 + _from_beta(covariance, fit.beta_covariance, combinations)

    def analytical_mse(self, y: Array, fit: AreaFit, combinations: Combinations) -> tuple[Array, Array]:
        """g₁ + g₂ + 2g₃, and the corrections for the bias of g₁ and of ML."""
        if fit.sigma2 == 0:
            return Likelihood(self.areas, self.method, self.tol, self.maxit).analytical_mse(y, fit, combinations)
        covariance = self.covariance_at(fit)
        sigma2, forms = covariance.sigma2, _forms(covariance, combinations)
        f, ml_bias = _estimation_error(covariance, fit.beta_covariance, forms)
        g1 = sigma2 * forms["m"]
        g2 = _from_beta(covariance, fit.beta_covariance, combinations)
        g3 = f[0, 0] * forms["g11"] - 2 * f[0, 1] * sigma2 * forms["g12"] + f[1, 1] * sigma2**2 * forms["g22"]
        g4 = f[1, 1] * sigma2 * (forms["mSΩSm"] - forms["mW′Wm"]) - f[0, 1] * forms["mSm"]
        from_ml = ml_bias[0] * forms["mKm"] - ml_bias[1] * sigma2 * forms["mSm"] if self.method == "ml" else 0.0
        return g1 + g2 + 2 * g3, -g4 - from_ml

    def whitened(self, y: Array, fit: AreaFit) -> Pools:
        """Innovations and residuals of unit variance, for the non-parametric bootstrap. This alone is dense."""
        areas, covariance = self.areas, self.covariance_at(fit)
        weighted = covariance.solve(areas.x)
        projection = covariance.solve(np.eye(len(y))) - weighted @ fit.beta_covariance @ weighted.T  # P
        rank = len(y) - areas.x.shape[1]

        def white(matrix: Array) -> Array:
            """matrix·Py, times the pseudo-inverse square root of its covariance."""
            sizes, axes = np.linalg.eigh(matrix @ projection @ matrix.T)
            sizes, axes = sizes[-rank:], axes[:, -rank:]
            values = matrix @ (projection @ y)
            return axes @ (values @ axes / np.sqrt(np.maximum(sizes, 1e-16 * sizes[-1])))

        to_innovations = covariance.process.factor.solve(areas.padded(np.eye(len(y))), transposed=True)
        innovations = white(to_innovations)[areas.sampled]  # from (I − ρW)û
        errors = white(np.diag(areas.psi))  # from y − θ̂
        return (innovations - innovations.mean()) / innovations.std(), (errors - errors.mean()) / errors.std()


def _column_products(one: Array, other: Array) -> Array:
    return np.einsum("ij,ij->j", one, other)


def _columns(combinations: Combinations) -> Iterator[Array]:
    count, size = combinations.shape
    return (combinations[some].toarray().T for some in spans(count, VALUES_AT_ONCE // size))


def _from_beta(covariance: Autoregressive, beta_covariance: Array, combinations: Combinations) -> Array:
    """g₂."""
    rest = extended(covariance.unexplained(covariance.areas.basis), combinations)
    return np.einsum("ij,ij->i", rest @ beta_covariance, rest)


def _forms(covariance: Autoregressive, combinations: Combinations) -> dict[str, Array]:
    """The quadratic forms of the MSE; and by domain, the terms t of the traces tr(V⁻¹V_jV⁻¹V_k)."""
    process, d = covariance.process, covariance.data_precision[:, None]
    by_m = Inverse(covariance.posterior, covariance.factor.solve)
    by_k = Inverse(process.precision, process.omega)
    found: dict[str, list[Array]] = {}

    def add(forms: dict[str, Array]) -> None:
        for name, values in forms.items():
            found.setdefault(name, []).append(values)

    def add_quadratic(c: Array, m: Array) -> tuple[Array, Array]:
        km, sm = process.precision @ m, process.slope @ m
        omega_sm = by_k.times(sm)
        by_variance = by_m.times(d * m)  # ΩV⁻¹m
        by_correlation = by_m.times(d * omega_sm)  # ΩV⁻¹ΩSm
        pairs = {
            "m": (c, m),
            "mKm": (km, m),
            "mSm": (sm, m),
            "mSΩSm": (sm, omega_sm),
            "mW′Wm": (process.squared @ m, m),
            "g11": (km, by_variance),
            "g12": (sm, by_variance),
            "g22": (sm, by_correlation),
        }
        add({name: _column_products(*pair) for name, pair in pairs.items()})
        return by_variance, by_correlation

    for some, unit in unit_columns(len(d)):
        by_variance, by_correlation = add_quadratic(unit, by_m.columns(some, unit))
        add({"t11": by_variance[some].diagonal().copy(), "t12": by_correlation[some].diagonal().copy()})
        add({"t22": _column_products(process.slope @ by_correlation, by_k.columns(some, unit))})
    for c in _columns(combinations):
        add_quadratic(c, by_m.times(c))
    return {name: np.concatenate(parts) for name, parts in found.items()}


def _estimation_error(covariance: Autoregressive, q: Array, forms: dict[str, Array]) -> tuple[Array, Array]:
    """The covariance F⁻¹ of the estimates of σ² and ρ, and their bias under ML."""
    areas, process, sigma2, d = covariance.areas, covariance.process, covariance.sigma2, covariance.data_precision
    weighted = covariance.solve(areas.x)  # V⁻¹X
    by_variance = process.omega(areas.padded(weighted))
    by_correlation = -sigma2 * process.omega(process.slope @ by_variance)
    derived = [by_variance[areas.sampled], by_correlation[areas.sampled]]  # V_jV⁻¹X
    projected = [q @ weighted.T @ columns for columns in derived]
    solved = [covariance.solve(columns) for columns in derived]
    mixed = -sigma2 * d @ forms["t12"]
    traces = np.array([[d @ forms["t11"], mixed], [mixed, sigma2**2 * d @ forms["t22"]]])
    for j, k in np.ndindex(2, 2):  # from V⁻¹ to P
        traces[j, k] += np.trace(projected[j] @ projected[k]) - 2 * np.trace(q @ derived[j].T @ solved[k])
    f = np.linalg.inv(traces / 2)
    return f, -f @ np.array([np.trace(matrix) for matrix in projected]) / 2
