"""Domains that take several columns to name."""

import numpy as np
import pandas as pd
import pytest
from helpers import grid_shapes

import saepipe as sp
from saepipe.inputs.domains import match_ids
from saepipe.inputs.table import open_table

PLACES = pd.DataFrame(
    {"State": [1, 1, 2, 2, 2, None], "county": ["01", "02", "01", "01", None, "02"], "y": [1.0, 2, 3, 5, 8, 13]}
)


def ids(frame, name):
    return list(open_table(frame, "data").read([name]).ids(name).add_categories("none").fillna("none"))


def test_an_id_is_its_parts_joined_and_missing_if_one_is():
    assert ids(PLACES, "state/county") == ["1/01", "1/02", "2/01", "2/01", "none", "none"]


def test_a_real_column_may_have_a_slash_in_its_name():
    frame = PLACES.rename(columns={"county": "town/village"}).head(2)
    assert ids(frame, "town/village") == ["01", "02"]
    assert open_table(frame, "data").parts("state/town/village") == ["State", "town/village"]


def test_the_part_that_is_absent_is_named():
    with pytest.raises(sp.InputError, match=r"no column 'conty'.*'county'"):
        ids(PLACES, "state/conty")


def test_different_parts_never_join_to_one_id():
    with pytest.raises(sp.InputError, match="both join to 'a/b/c'"):
        ids(pd.DataFrame({"p": ["a/b", "a"], "q": ["c", "b/c"]}), "p/q")


def test_each_part_matches_as_a_single_id_does():
    assert list(match_ids(["1/01", "Tirol/2.0", "11/1"], ["TIROL/2", "01/1"], "a", "b", [])) == [1, 0, -1]


@pytest.mark.parametrize("weights", [None, np.ones(4)])
@pytest.mark.parametrize("breakdown", [["state", "county"], PLACES.head(4)[["State", "county"]]])
def test_breakdown(breakdown, weights):
    got = sp.gini("y", weights=weights, breakdown=breakdown, data=PLACES.head(4))
    want = sp.gini("y", breakdown=["1/01", "1/02", "2/01", "2/01"], data=PLACES.head(4))
    pd.testing.assert_frame_equal(got.estimates, want.estimates)


def test_shapes():
    edges = sp.neighbours(grid_shapes(["a", "b"], 2).assign(state=7), ["state", "name"])
    assert list(edges["domain"]) == ["7/a", "7/b"]
