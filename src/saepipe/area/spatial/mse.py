"""The MSE of the spatial model (Singh, Shukla and Kundu 2005), from sparse solves.

K, M and D are those of covariance.py, Ω = K⁻¹, and S is the derivative of K by ρ. Every term of a domain's MSE is a
quadratic form in its column m of M⁻¹; for a combination c of domains, m = M⁻¹c.
"""

from collections.abc import Iterator

import numpy as np

from saepipe._arrays import Array, spans
from saepipe.area.core.combinations import Combinations, extended
from saepipe.area.spatial.covariance import VALUES_AT_ONCE, Autoregressive, Inverse, unit_columns


def _column_products(one: Array, other: Array) -> Array:
    return np.einsum("ij,ij->j", one, other)


def _columns(combinations: Combinations) -> Iterator[Array]:
    count, size = combinations.shape
    return (combinations[some].toarray().T for some in spans(count, VALUES_AT_ONCE // size))


def _from_beta(covariance: Autoregressive, beta_covariance: Array, combinations: Combinations) -> Array:
    """g₂."""
    rest = extended(covariance.unexplained(covariance.areas.basis), combinations)
    return np.einsum("ij,ij->i", rest @ beta_covariance, rest)


def of_blup(covariance: Autoregressive, beta_covariance: Array, combinations: Combinations) -> Array:
    """g₁ + g₂."""
    combined = [covariance.sigma2 * _column_products(c, covariance.factor.solve(c)) for c in _columns(combinations)]
    g1 = np.concatenate([covariance.posterior_variances, *combined])
    return g1 + _from_beta(covariance, beta_covariance, combinations)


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


def second_order(
    covariance: Autoregressive, beta_covariance: Array, combinations: Combinations, by_ml: bool
) -> tuple[Array, Array]:
    """g₁ + g₂ + 2g₃, and the corrections for the bias of g₁ and of ML."""
    sigma2, forms = covariance.sigma2, _forms(covariance, combinations)
    f, ml_bias = _estimation_error(covariance, beta_covariance, forms)
    g1 = sigma2 * forms["m"]
    g2 = _from_beta(covariance, beta_covariance, combinations)
    g3 = f[0, 0] * forms["g11"] - 2 * f[0, 1] * sigma2 * forms["g12"] + f[1, 1] * sigma2**2 * forms["g22"]
    g4 = f[1, 1] * sigma2 * (forms["mSΩSm"] - forms["mW′Wm"]) - f[0, 1] * forms["mSm"]
    from_ml = ml_bias[0] * forms["mKm"] - ml_bias[1] * sigma2 * forms["mSm"] if by_ml else 0.0
    return g1 + g2 + 2 * g3, -g4 - from_ml
