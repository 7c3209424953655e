"""What a user of R or Stata types in derive and where does what they expect, or is refused with the right spelling."""

import geopandas
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import shapely
from telling import told

import saepipe as sp
from saepipe.inputs.table import open_table
from saepipe.options.prepare import QueryOptions
from saepipe.prepare.query import queried

SCHOOLS = ["primary", "secondary", "higher"]
TABLE = pd.DataFrame(
    {
        "x": [2.7, -3.5, None],
        "k": [7, -7, 3],
        "u": [1, 0, None],
        "v": [1, 1, 0],
        "s": ["ab", "cd", None],
        "AÑO": [2020, 2021, 2022],
        "share": np.float32([0.1, 0.3, 0.7]),
        "code": pd.Categorical(["2", "10", None]),
        "school": pd.Categorical(SCHOOLS, SCHOOLS, ordered=True),
        "label": pd.Categorical(SCHOOLS, SCHOOLS),
        "grade": pd.Categorical(list("abc"), ordered=True),
    }
)


def derived(expression, table=TABLE, **options):
    """The values, which must come without a warning."""
    found, said = told(lambda: sp.prepare_table(table, derive={"z": expression}, **options))
    assert not said
    return [None if pd.isna(value) else value for value in found["z"]]


def codes(derive, where=None):
    source = queried(open_table(TABLE, "t"), [], QueryOptions(derive=derive, where=where))
    return {note.code for note in source.traits.notes}


@pytest.mark.parametrize(
    ("expression", "right"),
    [
        ("AÑO + año - 2020", [2020, 2022, 2024]),
        ("least(x, 1)", [1, -3.5, None]),
        ("greatest(0, least(x, 1))", [1, 0, None]),
        ("greatest(coalesce(x, 0), v)", [2.7, 1, 0]),
        ("pow(x, 0.5) > 1", [True, None, None]),
        ("k ** 0.5 > 1", [True, None, True]),
        ("CAST(if(k > 3, 'nan', '1') AS DOUBLE) > 2", [None, False, False]),
        ("corr(k, 1) OVER () > 2", [None] * 3),
        ("-(k^2) + (-k)^2 + 1 - k^2", [-48, -48, -8]),
        ("k % 3", [1, 2, 0]),
        ("mod(k, -3)", [-2, -1, 0]),
        ("k // 2", [3, -4, 1]),
        ("x // 2", [1, -2, None]),
        ("k // v", [7, -7, None]),
        ("(k + 9007199254740990) // 1", [9007199254740997, 9007199254740983, 9007199254740993]),
        ("hash(k) % 10 < 10", [True] * 3),
        ("row_number() OVER () % 2", [1, 0, 1]),
        ("u & v", [1, 0, 0]),
        ("(k > 5) | (v == 0)", [1, 0, 1]),
        ("(k & 4) > 0", [True, False, False]),
        ("s || '&' = 'ab&' -- a & b", [True, False, None]),
        ("s == ''", [False, False, True]),
        ("s != '.'", [True, True, False]),
        ("isnan(x)", [False, False, True]),
        ("share <= 0.3", [True, True, False]),
        ("share IN (0.1, 0.7)", [True, False, True]),
        ("floor(share * 10)", [1, 3, 7]),
        ("code * 100 + v", [201, 1001, None]),
        ("code > 5", [False, True, None]),
        ("coalesce(code, 0) + 1", [3, 11, 1]),
        ("max(code) OVER ()", ["10"] * 3),
        ("rank() OVER (ORDER BY code)", [1, 2, 3]),
        ("lpad(code, 2, '0')", ["02", "10", None]),
        ("school IN ('secondary', 'higher')", [False, True, True]),
        ("grade >= 'b'", [False, True, True]),
        ("log(7, abs(k)) = 1", [True, True, False]),
        ("CAST(trunc(x) AS INTEGER)", [2, -3, None]),
        ("x::DECIMAL(9, 2)", [2.7, -3.5, None]),
        ("round(k, 2)", [7, -7, 3]),
        ("CASE WHEN x IS NULL THEN 9 WHEN x > 0 THEN 1 ELSE 0 END", [1, 0, 9]),
        ("CASE WHEN x > 0 THEN 1 WHEN x <= 0 THEN 0 END", [1, 0, None]),
        ("CASE WHEN x > 0 THEN 0 ELSE x END", [0, -3.5, None]),
        ("CASE WHEN x + k IS NOT NULL THEN least(x, k) END", [2.7, -7, None]),
        ("sum(CASE WHEN k > 0 THEN k END) OVER ()", [10] * 3),
    ],
)
def test_values(expression, right):
    assert derived(expression) == right


@pytest.mark.parametrize(
    ("expression", "spelling"),
    [
        *[(text, r"\bln\(") for text in ("log(k)", "LOG(k + 8)", "log(k, 2)", "log1p(k)")],
        *[(text, "AND and OR") for text in ("k > 1 & v", "v = 1 | u", "u | v & v", "k & v", "~v", "!v", "u && v")],
        *[(text, r"\bOR\b") for text in ("v = 1 || u", "(k > 1) || (v > 0)", "k > 1 || v > 0")],
        *[(text, "IS NULL") for text in ("x < .", "x == NA", "x = NULL", "x = '.'", "is.na(x)", "!missing(x)")],
        *[
            (text, "alphabet")
            for text in ("school >= 'secondary'", "max(school) OVER ()", "ntile(2) OVER (ORDER BY school)")
        ],
        *[(text, "run to run") for text in ("get_current_timestamp()", "current_localtime()", "localtimestamp")],
        *[
            (text, "run to run")
            for text in ("age(DATE '2000-01-01')", "ago(INTERVAL 1 DAY)", "transaction_timestamp()")
        ],
        *[(text, "CASE WHEN") for text in ("ifelse(v, 1, 2)", "cond(v, 1, 2)", "cut(x, 3)")],
        *[(text, r"least\(a, b\)") for text in ("pmin(x, k)", "max(x, k)")],
        *[(text, r"trunc\(x\)") for text in ("int(x)", "as.integer(x)")],
        *[(text, r"IN \(1") for text in ("inlist(k, 1, 2)", "k %in% c(1, 2)")],
        ("exp(-k^2)", r"-\(x\^2\)"),
        ("2 * -abs(k) ** 2", r"-\(x\^2\)"),
        ("2^k^2", "brackets"),
        ("k--1", "comment"),
        ("k ~= 1", "<>"),
        ("k %% 2", "Write % "),
        ("inrange(k, 1, 2)", "BETWEEN"),
        ("nchar(s)", "length"),
        ("paste0(s, s)", r"\|\|"),
        ("substr(s, 0, 2)", "from 1"),
        ("round(x, 0.1)", "unit"),
        ("(k > 1) + (v > 0)", "AS INTEGER"),
        ("rank() OVER (PARTITION BY v)", "ORDER BY"),
        ("quantile(k, 0.5) OVER ()", "quantile_cont"),
        ("x[_n-1]", "lag"),
    ],
)
def test_refusals(expression, spelling):
    with pytest.raises(sp.InputError, match=spelling):
        sp.prepare_table(TABLE, derive={"z": expression})


@pytest.mark.parametrize(
    ("expression", "code"),
    [
        ("CASE WHEN x < 0 THEN 'low' ELSE 'high' END", "missing-takes-else"),
        ("if(x < 0, 1, 0)", "missing-takes-else"),
        ("greatest(x, k)", "argument-skipped"),
        ("concat(s, k)", "argument-skipped"),
        ("avg(x) OVER (PARTITION BY v)", "sum-skips-missing"),
        ("x::INTEGER", "cast-rounds"),
        ("round(x, 100)", "round-to-unit"),
        ("label >= 'secondary'", "labels-by-alphabet"),
    ],
)
def test_findings(expression, code):
    assert codes({"z": expression}) == {code}


def test_removed_rows_count_only_if_they_bear_on_the_others():
    assert codes({"z": "if(x < 0, 1, 0)"}, "x IS NOT NULL") == {"rows-filtered"}
    assert codes({"z": "if(x < 0, 1, 0)"}, "z = 1") == {"rows-filtered", "missing-takes-else"}


def test_a_copy_keeps_its_categories():
    assert sp.prepare_table(TABLE, derive={"a": "code", "z": "a + 1"})["z"][0] == 3
    with pytest.raises(sp.InputError, match="alphabet"):
        sp.prepare_table(TABLE, derive={"a": "coalesce(school, 'primary')"}, where="a < 'higher'")


@pytest.mark.parametrize(
    ("window", "right"),
    [
        ("first(age) OVER (PARTITION BY household)", [50] * 4),
        ("last(age) OVER (PARTITION BY household)", [9] * 4),
        ("nth_value(age, 2) OVER (PARTITION BY household)", [45] * 4),
        ("lag(age) OVER (PARTITION BY household)", [None, 50, 45, 12]),
        ("row_number() OVER (PARTITION BY household)", [1, 2, 3, 4]),
        ("row_number() OVER (PARTITION BY household ORDER BY age > 18)", [3, 4, 1, 2]),
        ("rank() OVER (PARTITION BY household ORDER BY age > 18)", [3, 3, 1, 1]),
        ("last(age) OVER (PARTITION BY household ORDER BY age)", [50] * 4),
        ("last(nullif(age, 12) IGNORE NULLS) OVER (PARTITION BY household ORDER BY age DESC)", [50, 45, 45, 9]),
        ("sum(age) OVER (PARTITION BY household ROWS UNBOUNDED PRECEDING)", [50, 95, 107, 116]),
        ("sum(age) OVER (PARTITION BY household)", [116] * 4),
        ("string_agg(age) OVER (PARTITION BY household)", ["50,45,12,9"] * 4),
        ("arg_max(age, age > 18) OVER (PARTITION BY household)", [50] * 4),
    ],
)
def test_windows_see_the_rows_in_their_order(window, right):
    households = np.repeat(np.random.default_rng(0).permutation(1000), 4)
    assert derived(window, pd.DataFrame({"household": households, "age": [50, 45, 12, 9] * 1000})) == right * 1000


def test_a_time_keeps_its_zone():
    times = {
        "east": pd.to_datetime(["2020-01-01 00:30"]).tz_localize("Pacific/Kiritimati"),
        "west": pd.to_datetime(["2020-12-31 23:30"]).tz_localize("Pacific/Pago_Pago"),
        "fixed": pd.to_datetime(["2020-01-01 00:10+05:00"]),
    }
    table = pd.DataFrame(times)
    assert [derived(f"year({name}) * 100 + minute({name})", table) for name in times] == [[202030], [202030], [202010]]
    assert derived("east < west", table) == [True]
    assert sp.prepare_table(table, derive={"t": "fixed + INTERVAL 1 HOUR", "z": "hour(t)"})["z"][0] == 1
    with pytest.raises(sp.InputError, match="time zone"):
        sp.prepare_table(table, derive={"z": "day(east) + month(west)"})


def test_a_file_of_stata(tmp_path):
    table = pd.DataFrame({"region": [1, 2], "district": [7, 7]})
    pyreadstat.write_dta(table, path := str(tmp_path / "s.dta"), variable_value_labels={"region": {1: "N", 2: "S"}})
    assert derived("region * 100 + district", sp.read_table(path, labels=False)) == [107, 207]
    with pytest.raises(sp.InputError, match="labels set to false"):
        sp.prepare_table(path, where="region = 1")
    TABLE[["share"]].to_stata(path, write_index=False)
    assert derived("share <= 0.3", path) == [True, True, False]


@pytest.mark.parametrize("stored", [False, True])
def test_geometry_and_lists_are_passed_over(tmp_path, stored):
    columns = {"d": list("aab"), "x": [1.0, 3.0, 5.0], "tags": [[1], [], [2, 3]], "pair": [{"a": 1}] * 3}
    table = geopandas.GeoDataFrame(columns, geometry=[shapely.box(at + 0.1, 0.1, at + 1, 1) for at in range(3)])
    if stored:
        table.to_parquet(tmp_path / "c.parquet")
        table = tmp_path / "c.parquet"
    means, said = told(lambda: sp.aggregate(table, "d"))
    assert list(means) == ["domain", "x", "N", "ratio_n"] and list(means["x"]) == [2, 5] and "'geometry'" in said
    kept = sp.prepare_table(table, derive={"z": "2 * x"}, where="x > 1")
    assert list(kept["z"]) == [6, 10] and list(kept["tags"][1]) == [2, 3]
    for call in (
        lambda: sp.aggregate(table, "d", columns=["tags"]),
        lambda: sp.aggregate(table, "tags"),
        lambda: sp.prepare_table(table, derive={"z": "len(tags)"}),
        lambda: sp.prepare_table(table, join=[(table, "tags")]),
    ):
        with pytest.raises(sp.InputError, match=r"'tags' .* lists"):
            call()
