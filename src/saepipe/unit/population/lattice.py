"""Histograms of a linear predictor for parts of a census whose rows are not together."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from saepipe._arrays import Array


@dataclass
class Masses:
    """The points of a lattice that hold any weight, each with the code of its part."""

    codes: Array
    positions: Array
    masses: Array

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*((part.codes, part.positions, part.masses) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns)) if parts else cls(*np.empty((3, 0)))


def masses_by(code_of_patch: Array, patches: Array, positions: Array, weights: Array | None) -> Masses:
    """Each unit's weight, shared between the two nearest whole positions."""
    first_patch = patches.min()
    codes, local = np.unique(code_of_patch[first_patch : patches.max() + 1], return_inverse=True)
    floor = np.floor(np.clip(positions, -1e9, 1e9))
    upper = np.clip(positions - floor, 0, 1)
    lowest = int(floor.min())
    width = int(floor.max()) - lowest + 2
    points = floor.astype(np.int64)
    points += (local * width - lowest)[patches - first_patch]
    lattice = None
    if (length := len(codes) * width) > 4 * len(points):  # many small parts, or an outlier
        lattice = np.unique(np.concatenate([points, points + 1]))
        points, length = np.searchsorted(lattice, points), len(lattice)
    moved = np.bincount(points, upper if weights is None else upper * weights, length)
    masses = np.bincount(points, weights, length) - moved
    masses[1:] += moved[:-1]
    held = np.flatnonzero(masses > 0)
    part, position = np.divmod(held if lattice is None else lattice[held], width)
    return Masses(codes[part], position + lowest, masses[held])
