"""Random numbers for the simulation engine."""

import numpy as np
from scipy.special import ndtri

from saepipe._arrays import Array


def normal_errors(rng: np.random.Generator, shape: tuple[int, ...], sd: float) -> Array:
    """Normal float32 draws by Box–Muller, which vectorises and is several times faster than the ziggurat.

    The radius comes from 32 bits, so the draws reach 6.7 standard deviations.
    """
    size = int(np.prod(shape))
    pairs = (size + 1) // 2
    bits = np.asarray(rng.bit_generator.random_raw(pairs)).view(np.uint32)
    draws = bits.astype(np.float32)
    radius, angle = draws[:pairs], draws[pairs:]
    radius += 0.5
    radius *= 2.0**-32
    np.log(radius, out=radius)
    radius *= -2.0
    np.sqrt(radius, out=radius)
    radius *= sd
    angle *= 2 * np.pi * 2.0**-32
    cosine = np.cos(angle, out=bits.view(np.float32)[:pairs])
    np.sin(angle, out=angle)
    angle *= radius
    radius *= cosine
    return draws[:size].reshape(shape)


def stratified_normals(rng: np.random.Generator, n_draws: int, n_columns: int) -> Array:
    """Each column has one draw from each of `n_draws` equally likely slices of the normal, in its own order."""
    slices = rng.permuted(np.tile(np.arange(n_draws), (n_columns, 1)), axis=1).T
    return ndtri(np.clip((slices + rng.random(slices.shape)) / n_draws, 1e-15, 1 - 1e-15))


def random_signs(rng: np.random.Generator, size: int) -> Array:
    return rng.integers(0, 2, size, dtype=np.int8) * 2 - 1


def shared_effects(rng: np.random.Generator, variance: float, n_sampled: int, places: Array) -> tuple[Array, Array]:
    """Effects for the sample and for the census. What is in both has one effect."""
    in_sample = np.sqrt(variance) * rng.standard_normal(n_sampled)
    others = np.sqrt(variance) * rng.standard_normal(len(places))
    return in_sample, np.where(places >= 0, in_sample[places], others)
