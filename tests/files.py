"""For the tests of reading."""

import warnings

import numpy as np
import pandas as pd

import saepipe as sp
from saepipe.inputs.formats import file_source
from saepipe.inputs.formats.columnar import write_copy
from saepipe.inputs.table import open_table
from saepipe.options.reading import ReadOptions


def told(path, **options):
    """The table, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", sp.SaepipeWarning)
        return sp.read_table(path, **options), " ".join(str(warning.message) for warning in seen)


def as_estimators_see(data, **options):
    table = open_table(data, "data", ReadOptions(**options))
    return table.to_frame(strict=False), " ".join(map(str, table.notes))


def copied(path):
    """As the pipeline stores a table."""
    copy = path.with_name("copy.parquet")
    write_copy(file_source(path, ReadOptions()), copy)
    return copy


def districts(n=24, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "district": [f"D{number}" for number in range(n)],
            "people": rng.integers(2_000, 90_000, n),
            "income": rng.normal(9000, 700, n).round(2),
            "urban": rng.integers(10, 60, n),
        }
    )


def assert_same(got, want):
    pd.testing.assert_frame_equal(got, want.reset_index(drop=True), check_dtype=False)
