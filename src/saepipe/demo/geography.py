"""The fictional country's districts: names and polygons."""

from itertools import product
from typing import Any

import numpy as np
import shapely

from saepipe._arrays import Array

_STEMS = "Al Bran Cal Dor El Fen Gal Hav Ir Kel Lor Mar Nor Or Pel Quen Ros Sil Tar Ul Ver Wyn Zel Äs".split()  # noqa: SIM905
_ENDINGS = "mere ford vik ona dal holm essa wick burg aven is mouth".split()  # noqa: SIM905
REGIONS = ("Westmark", "Lakeland", "Highlands", "Midvale", "Sunder Coast", "Eastreach")
WAVES = 24


def district_names(rng: np.random.Generator, count: int) -> Array:
    return rng.choice([stem + ending for stem, ending in product(_STEMS, _ENDINGS)], count, replace=False)


def smooth_field(rng: np.random.Generator, points: Array, wavelength: float) -> Array:
    """A random surface of about unit variance, on which nearby points are alike."""
    directions, phases = rng.normal(size=(2, WAVES)) * 2 * np.pi / wavelength, rng.uniform(0, 2 * np.pi, WAVES)
    return np.sin(points @ directions + phases).sum(axis=1) * np.sqrt(2 / WAVES)


def district_polygons(rng: np.random.Generator, count: int) -> tuple[Any, Array]:
    """Polygons in degrees, somewhere in the open Atlantic, and their centres on the unit scale."""
    angles = np.linspace(0, 2 * np.pi, 240, endpoint=False)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    radius = 1 + 0.13 * smooth_field(rng, circle, 4.0) + 0.04 * smooth_field(rng, circle, 1.0)
    land = shapely.Polygon(circle * radius[:, None] * [1.35, 0.9])
    centres = rng.uniform(-1.8, 1.8, (20 * count, 2))
    centres = centres[shapely.contains_xy(land, *centres.T)][:count]
    for _ in range(3):  # Lloyd's relaxation evens out the sizes a little
        cells = shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=land, ordered=True)
        polygons = shapely.intersection(shapely.get_parts(cells), land)
        centres = shapely.get_coordinates(shapely.centroid(polygons))

    def bend(points: Array) -> Array:
        # One displacement for all polygons, so that borders wind but still fit together.
        shifts = [0.014 * smooth_field(rng, points, 0.9) + 0.003 * smooth_field(rng, points, 0.2) for _ in range(2)]
        return (points + np.column_stack(shifts)) * [1.6, 1.45] + [-20, -27]

    return shapely.make_valid(shapely.transform(shapely.segmentize(polygons, 0.012), bend)), centres
