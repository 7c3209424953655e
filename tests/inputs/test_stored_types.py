"""Ids keep their identity, and odd columns do no harm, in the formats that have types of their own."""

from decimal import Decimal

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from files import assert_same, copied, districts, told
from helpers import ROOT, column, grid_shapes, warned

import saepipe as sp
from saepipe.inputs.table import open_table

R_FILES = ROOT / "tests" / "data" / "r"
LONG = [110_000_000_000_000_001 + number for number in range(30)]


def domains(data):
    result = sp.direct("y", data, "d", indicators=["Mean"], na_rm=True)
    return set(result.estimates["domain"]), bool(warned(result, "may have become one"))


@pytest.mark.parametrize(
    ("ids", "stored_as"),
    [
        (LONG, pa.int64()),
        ([2**64 - 1, 2**64 - 2], pa.uint64()),
        ([Decimal(10**24 + 1), Decimal(10**24 + 2)], pa.decimal128(30, 0)),
        ([1.06, 1.1, 1234.56], pa.float32()),
        ([11001000100, 11001000200], pa.float64()),
    ],
)
def test_ids_beside_a_null(tmp_path, ids, stored_as):
    table = pa.table({"d": pa.array([*ids, None], stored_as), "y": [1.0] * (len(ids) + 1)})
    pq.write_table(table, path := tmp_path / "a.parquet")
    for data in (path, copied(path), sp.read_table(path, na_values=[-9]), table, pl.from_arrow(table)):
        assert domains(data) == (set(map(str, ids)), False)


def test_float32_ids_in_stata(tmp_path):
    pd.DataFrame({"d": np.float32([1.06, 1.1]), "y": [1.0, 2]}).to_stata(tmp_path / "s.dta", write_index=False)
    for data in (tmp_path / "s.dta", sp.read_table(tmp_path / "s.dta")):
        assert domains(data) == ({"1.06", "1.1"}, False)


LOSSES = {
    "single.dta": lambda t, path: t.assign(d=np.float32(t.index + 110_010_001)).to_stata(path, write_index=False),
    "double.sav": lambda t, path: pyreadstat.write_sav(t.astype(float), path),
    "numbers.xlsx": lambda t, path: t.assign(d=t["d"] // 10**5 * 1000).to_excel(path, index=False),
    "zeros.csv": lambda t, path: t.assign(d=t["d"] // 1000 * 1000).to_csv(path, index=False),
    "scientific.csv": lambda t, path: t.assign(d="1.10001E+11").to_csv(path, index=False),
    "comma.csv": lambda t, path: t.assign(d="1,1E+17").to_csv(path, index=False, sep=";"),
}


@pytest.mark.parametrize("name", LOSSES)
def test_digits_that_the_file_has_lost_are_warned_of(tmp_path, name):
    LOSSES[name](pd.DataFrame({"d": LONG, "y": 1.0}), tmp_path / name)
    assert domains(tmp_path / name)[1]
    assert domains(copied(tmp_path / name))[1]


@pytest.mark.parametrize("ids", [LONG, ["1e+05", "100001"], ["12E3", "1E5"]])
def test_whole_ids_in_text_raise_no_alarm(tmp_path, ids):
    pd.DataFrame({"d": ids, "y": 1.0}).to_csv(tmp_path / "a.csv", index=False)
    assert domains(tmp_path / "a.csv") == (set(map(str, ids)), False)


def test_integer64_from_r():
    means = column(sp.direct("income", R_FILES / "integer64.rds", "district", indicators=["Mean"]))
    assert means.to_dict() == {"11001000100": 1_500_500_000, "11001000200": 2_000_000}


def test_ordinary_r_columns():
    assert list(sp.read_table(R_FILES / "labelled_text.rds")["sex"]) == ["Male", "Female"]
    assert list(sp.read_table(R_FILES / "scaled_column.rds")["y"]) == [1, 2, 4]


def test_a_workspace_with_functions_models_and_odd_columns():
    got, said = told(R_FILES / "workspace.RData")
    np.testing.assert_allclose(got["z"], (got["y"] - 7 / 3) / got["y"].std())
    assert got["open"].isna().tolist() == [False, True, False]
    assert got[["inner.a", "means", "text"]].iloc[2].tolist() == [3, 3, "3"]
    assert "'items' holds R objects" in said
    assert not told(R_FILES / "workspace.RData", columns=["d", "y", "curve.2"])[1]


@pytest.mark.parametrize("version", [114, 117])
@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8", "Évora"),
        ("cp1252", "Évora"),
        ("cp1251", "Новосибирск"),
        ("cp1250", "Łódź, Świętokrzyskie, Częstochowa"),
    ],
)
def test_encoding_of_old_stata_files(tmp_path, version, encoding, name):
    raw, path = name.encode(encoding), tmp_path / "s.dta"
    stand_in = "Q" * len(raw)
    pd.DataFrame({"d": pd.Categorical([stand_in]), "s": stand_in}).to_stata(path, write_index=False, version=version)
    path.write_bytes(path.read_bytes().replace(stand_in.encode(), raw))
    got, said = told(path)
    assert ("option encoding" in said) == (encoding != "utf-8")
    assert got.iloc[0].tolist() == [name, name]
    assert sp.read_table(path, encoding=encoding).iloc[0].tolist() == [name, name]


def test_an_impossible_date(tmp_path):
    table = pd.DataFrame({"y": [1.0, 2], "born": [20000.0, 99999999], "seen": [0.0, 1]})
    pyreadstat.write_dta(table, tmp_path / "s.dta", variable_format={"born": "%td", "seen": "%td"})
    got, said = told(tmp_path / "s.dta", columns=["y", "seen"])
    assert (str(got["seen"][1]), said) == ("1960-01-02", "")
    assert "'born' has an impossible date" in told(tmp_path / "s.dta")[1]
    pq.write_table(pa.table({"y": [1, 2], "born": pa.array([0, 99999999], pa.date32())}), tmp_path / "a.parquet")
    assert sp.read_table(tmp_path / "a.parquet")["y"].tolist() == [1, 2]


def test_whole_numbers_are_still_numbers_in_the_pipelines_copy(tmp_path):
    pd.DataFrame({"k": pd.array([1, None, 3], "Int32")}).to_stata(tmp_path / "s.dta", write_index=False)
    pq.write_table(pa.table({"k": pa.array([1, None, 3], pa.decimal128(5, 0))}), tmp_path / "a.parquet")
    for name in ("s.dta", "a.parquet"):
        assert open_table(copied(tmp_path / name), "data").read(["k"]).holds_numbers("k")


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_by_name(tmp_path, state):
    book = openpyxl.Workbook()
    for sheet, value in ((book.active, 1), (book.create_sheet("final"), 2)):
        for row in (["d", "y"], ["A", value], ["B", value]):
            sheet.append(row)
    book.worksheets[0].sheet_state, book.active = state, 1
    book.save(tmp_path / "a.xlsx")
    assert [sp.read_table(tmp_path / "a.xlsx", sheet=sheet)["y"][0] for sheet in (None, "Sheet")] == [2, 1]


@pytest.mark.parametrize(("encoding", "declared"), [("utf-8", True), ("utf-8", False), ("cp1251", True)])
def test_dbase(tmp_path, encoding, declared):
    areas = districts(3).assign(district=["Москва", "01", "Тула"])
    geopandas.GeoDataFrame(areas, geometry=grid_shapes("abc", 3).geometry, crs=3857).to_file(
        tmp_path / "a.shp", encoding=encoding
    )
    (tmp_path / "a.cpg").rename(tmp_path / ("A.CPG" if declared else "unused"))
    assert_same(sp.read_table(tmp_path / "a.dbf"), areas)


def with_polars_types(frame):
    return pl.from_pandas(frame).with_columns(pl.col("tenure").cast(pl.Categorical), odd=pl.lit([1, 2]))


@pytest.mark.parametrize("convert", [with_polars_types, lambda t: pl.from_pandas(t).lazy(), pa.Table.from_pandas])
def test_polars_and_arrow_frames(survey, census, areas, convert):
    def results(survey, census, areas):
        yield sp.ebp("income ~ x1 + tenure", census, "district", survey, "district", indicators=["Mean"])
        yield sp.gini("income", weights="weight", breakdown="tenure", data=survey)
        yield sp.fh("y ~ x1", "var_y", areas, "area")

    tables = (survey, census, areas.assign(tenure="owner"))
    for got, want in zip(results(*map(convert, tables)), results(*tables), strict=True):
        np.testing.assert_allclose(column(got), column(want), rtol=1e-6)


def test_polars_columns_as_arrays():
    result = sp.gini(pl.Series([1.0, 2, 3]), breakdown=pl.Series([*LONG[:2], None]), na_rm=True)
    assert set(result.estimates["domain"]) == set(map(str, LONG[:2]))


def test_a_copy_takes_batches_that_differ_in_categories_and_nulls(tmp_path):
    few = {
        "c": pa.array(["a"]).dictionary_encode(),
        "t": [True],
        "k": pa.array([1], pa.int8()),
        "s": pa.array([None], pa.string()),
    }
    many = {
        "c": pa.array(list(map(str, range(200)))).dictionary_encode(),
        "t": [False] * 199 + [None],
        "k": pa.array([2] * 199 + [None], pa.int8()),
        "s": ["x"] * 200,
    }
    for name, tables in (("a.arrow", (few, many)), ("b.arrow", (many, few))):
        with pa.ipc.new_stream(tmp_path / name, pa.table(few).schema) as writer:
            for table in tables:
                writer.write_table(pa.table(table))
        got = sp.read_table(copied(tmp_path / name))
        assert (got["c"].nunique(), got["t"].sum(), got["k"].sum(), got["s"].count()) == (201, 1, 399, 200)
