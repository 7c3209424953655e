"""Tables with from, join, derive and where."""

import numpy as np
import pandas as pd
import pytest

import saepipe as sp
from saepipe.inputs.formats.columnar import write_copy
from saepipe.inputs.source import Source, Traits
from saepipe.inputs.table import Table, open_table
from saepipe.options.prepare import QueryOptions
from saepipe.prepare.query import prepare_table, queried

HOMES = pd.DataFrame({"district": ["01", "02", "01", "10"], "persons": [3, 4, 1, 0], "rooms": [2, 0, 1, 1]})
LIGHTS = pd.DataFrame({"district": [10, 2, 1, 7], "light": [0.1, 0.2, 0.3, 0.4]})


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr("saepipe.inputs.source.BATCH_ROWS", 3000)


def test_against_pandas(census, small_batches):
    census = census.sample(frac=1, random_state=0)
    means = sp.aggregate(census, "district", columns=["x1"]).rename(columns={"x1": "mean_x1"}).drop(columns="ratio_n")
    derive = {
        "persons": "persons * 2",
        "gap": "x1 - mean_x1 + persons",
        "size": "count(*) OVER (PARTITION BY district)",
    }
    found = prepare_table(census, join=[(means, "district")], derive=derive, where="gap > 5 AND tenure <> 'owner'")
    want = census.merge(means.rename(columns={"domain": "district"}), how="left")
    want = want.assign(
        persons=2 * want["persons"], gap=want["x1"] - want["mean_x1"] + 2 * want["persons"], size=want["N"]
    )
    want = want.query("gap > 5 and tenure != 'owner'").reset_index(drop=True)
    pd.testing.assert_frame_equal(found, want, check_dtype=False)


def test_keys_match_as_domain_ids_do():
    with pytest.warns(sp.SaepipeWarning, match="leading zeros"):
        found = prepare_table(HOMES, join=[(LIGHTS, "district")])
    assert list(found["light"]) == [0.3, 0.2, 0.3, 0.1] and list(found["district"]) == list(HOMES["district"])
    pairs = pd.DataFrame({"code": [1, 1, 2, 10], "rooms": [1, 2, 0, 1], "persons": list("abcd")})
    found = prepare_table(HOMES, join=[(pairs, {"district": "code", "rooms": "rooms"})])
    assert list(found["persons_1"]) == list("bcad")


@pytest.mark.parametrize(
    ("lights", "where", "message"),
    [
        (LIGHTS[1:], None, "lose 1 row .* '10'"),
        (LIGHTS[1:], "light > 0", "lose 1 row .* '10'"),
        (LIGHTS[1:], "rooms > 0", "lose 1 row .* '10'"),
        (pd.concat([LIGHTS, LIGHTS[1:2]]), None, "repeat rows .* '2'"),
        (LIGHTS.assign(district=["10", "2", "1", "001"]), None, "one to one"),
    ],
)
def test_a_join_may_neither_lose_nor_repeat_rows(lights, where, message):
    with pytest.raises(sp.InputError, match=message):
        prepare_table(HOMES, join=[(lights, "district")], where=where)


def test_rows_that_are_removed_need_no_partner_and_no_value():
    found = prepare_table(HOMES, join=[(LIGHTS[1:], "district")], derive={"log": "ln(persons)"}, where="persons > 0")
    np.testing.assert_allclose(found["log"], np.log([3, 4, 1]))


def test_removed_rows_are_counted_and_stored(tmp_path):
    first = queried(open_table(HOMES, "homes"), [], QueryOptions(where="persons / rooms >= 1"))
    assert "2 of the 4 rows of homes, 1 of them for a missing value" in str(first.traits.notes[0])
    write_copy(queried(Table(first, "first"), [], QueryOptions(where="persons > 1")), tmp_path / "copy.parquet")
    assert open_table(tmp_path / "copy.parquet", "copy").source.traits.statistics == {"rows_filtered": 3}


def test_a_text_file_has_the_readers_types(tmp_path):
    (path := tmp_path / "homes.csv").write_text("id;rent;age;flat\n007;1.200,5;100;true\n010;NA;120;false\n")
    found = prepare_table(path, derive={"code": "id || '-' || age", "half": "rent / 2", "either": "flat OR age > 110"})
    assert found.loc[0].tolist() == ["007", 1200.5, 100, True, "007-100", 600.25, True]
    assert np.isnan(found["half"][1])
    bytes_and_doubles = pd.DataFrame({"age": np.int8([100]), "code": [1203.0], "n": [1], "N": [5]})
    found = prepare_table(bytes_and_doubles, derive={"a": "age * age * 0.1", "b": "code // 100", "c": "N"})
    assert found.loc[0, ["a", "b", "c"]].tolist() == [1000, 12, 5]


def test_a_type_holds_for_all_batches(tmp_path):
    frames = [pd.DataFrame({"id": ["12"], "x": ["1"]}), pd.DataFrame({"id": ["01"], "x": ["1.5"]}, [1])]
    source = Source(["id", "x"], lambda names: (frame[names] for frame in frames), Traits(untyped=True, decimal="."))
    write_copy(queried(Table(source, "t"), [], QueryOptions(derive={"y": "x * 2"})), tmp_path / "copy.parquet")
    assert sp.read_table(tmp_path / "copy.parquet").to_dict("list") == {"id": ["12", "01"], "x": [1, 1.5], "y": [2, 3]}


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("persons +", "no SQL expression"),
        ("person / rooms", "Did you mean 'persons'"),
        ("district + 1", "not numbers: 'district'"),
        ("avg(persons)", "OVER"),
        ("lg(persons)", "lg does not exist"),
        ("ln(persons)", "logarithm of zero"),
        ("random()", "run to run"),
        ("[persons]", "a list"),
        ("1, 2", "one expression"),
        ("1; SELECT 2", "one expression"),
        ("1) FROM input --", "no SQL expression"),
        ("(SELECT count(*) FROM 'homes.csv')", "without SELECT"),
        ("st_area(persons)", "st_area"),
    ],
)
def test_mistakes_in_sql(expression, message):
    with pytest.raises(sp.InputError, match=f"(?s)^derive.x.*{message}"):
        prepare_table(HOMES, derive={"x": expression})


@pytest.mark.parametrize(("where", "message"), [("persons", "not true or false"), ("persons > 9", "no row")])
def test_mistakes_in_where(where, message):
    with pytest.raises(sp.InputError, match=message):
        prepare_table(HOMES, where=where)


def test_a_totals_row_of_a_joined_sheet_is_no_key(tmp_path):
    (path := tmp_path / "sizes.csv").write_text("district,homes,area\n01,120,31\n02,340,17\n10,75,58\nTotal,535,106\n")
    with pytest.warns(sp.SaepipeWarning, match="Total"):
        assert list(prepare_table(HOMES, join={path: "district"})["homes"]) == [120, 340, 120, 75]
