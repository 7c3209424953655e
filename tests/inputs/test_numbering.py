"""Districts that are numbered within regions."""

import numpy as np
import pytest
from helpers import grid_shapes, warned

import saepipe as sp
from saepipe.inputs.numbering import numbers_restart, order_notes
from saepipe.report.maps.labels import read_labels


def numbered(census, survey):
    """Both tables with regions of unequal sizes, in each of which `number` starts at 1."""
    districts = sorted(census["district"].unique())
    region = np.searchsorted([4, 9, 15, 23], np.arange(len(districts)), side="right")
    number = np.arange(len(districts)) - np.searchsorted(region, region) + 1
    columns = {
        "region": dict(zip(districts, region + 1, strict=True)),
        "number": dict(zip(districts, number, strict=True)),
    }
    return [
        table.assign(**{name: table["district"].astype(str).map(codes) for name, codes in columns.items()})
        for table in (census, survey)
    ]


def fit(census, survey, pop_domains, smp_domains, **options):
    options |= {"threshold": 11000, "L": 2, "transformation": "log", "indicators": "Mean"}
    return sp.ebp("income ~ x1", census, pop_domains, survey, smp_domains, **options)


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        ([range(1, 7), range(1, 6), range(1, 5)], True),
        ([range(1, 7)] * 5, False),
        ([range(1, 7), range(1, 5)], False),
        ([range(1, 7), range(1, 7), range(1, 3)], False),
        ([range(1, 7), [1, 2, 4, 5], range(1, 5)], False),
    ],
)
def test_restarting_numbers_are_told_from_groups_that_cross(groups, expected):
    domains = np.concatenate([list(group) for group in groups]) - 1
    codes = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    assert numbers_restart([f"{number:02}" for number in range(1, 7)], domains, codes) == expected


def test_pooled_districts_are_named_and_not_benchmarked(census, survey):
    result = fit(*numbered(census, survey), "number", "number", levels=["region", "tenure"])
    assert warned(result, "start again") == warned(result, "[region, number]") == 1
    with pytest.raises(sp.InputError, match=r"more than one 'region'.*\[region, number\]"):
        sp.benchmark(result, {"1": 1.0}, region="region")


def test_polygons_that_share_an_id_under_different_names():
    shapes = grid_shapes(["Aa", "Bb", "Cc", "cc "], 2).assign(region=[1, 2, 1, 1], number=[1, 1, 2, 2])
    (note,) = read_labels(shapes, "number", "name", {}).notes
    assert "share 1 id" in str(note) and "'1' is 'Aa', 'Bb'" in str(note)
    assert not read_labels(shapes, ["region", "number"], "name", {}).notes


def test_swapped_columns_are_refused_with_the_right_order(census, survey, tmp_path):
    census, survey = numbered(census, survey)
    right, swapped = ["region", "number"], ["number", "region"]
    with pytest.raises(sp.InputError, match=r"smp_domains \[number, region\].*order \[region, number\]"):
        fit(census, survey, right, swapped)
    result, areas = fit(census, survey, right, right), census[right].drop_duplicates()
    shapes = grid_shapes(range(len(areas)), 6).assign(**{name: areas[name].to_numpy() for name in right})
    with pytest.raises(sp.InputError, match=r"order \[region, number\]"):
        sp.write_geopackage(result, tmp_path / "map.gpkg", shapes, swapped)


def test_one_more_match_is_only_a_warning_and_none_is_nothing():
    assert order_notes(["1/2", "1/1"], ["2/01", "1/01"], "a/b", "smp_domains", "the census")
    assert not order_notes(["1/2", "2/1", "3/3"], ["1/2", "2/1"], "a/b", "smp_domains", "the census")
