"""Files as people save them must give the clean file's values."""

import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
from helpers import SHARED, column, needs_shared, warned

import saepipe as sp

CLEAN = pd.DataFrame(
    {
        "district": ["01001", "01001", "Mödling", "Mödling", "NA", "NA"],
        "income": [1234.5, 20000.25, -3.0, 1234567.0, 950.0, 0.125],
        "size": [1, 2, 3, 4, 5, 6],
    }
)
PLAIN = CLEAN.to_csv(index=False)


def grouped(separator, decimal):
    income = [f"{value:,}".translate({ord(","): separator, ord("."): decimal}) for value in CLEAN["income"]]
    return CLEAN.assign(income=income)


TEXTS = {
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": CLEAN.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": PLAIN.replace("\n", "\r").encode(),
    "decimal comma": CLEAN.to_csv(index=False, sep=";", decimal=",").encode(),
    "quoted decimal comma": CLEAN.to_csv(index=False, decimal=",").encode(),
    "german thousands": grouped(".", ",").to_csv(index=False, sep=";").encode(),
    "english thousands": grouped(",", ".").to_csv(index=False).encode(),
    "french thousands": grouped("\u202f", ",").to_csv(index=False, sep="\t").encode(),
    "swiss thousands": grouped("'", ".").to_csv(index=False, sep="|").encode(),
    "titles": ("Survey of 2024, wave 1\n\nDraft,,\n" + PLAIN).encode(),
    "excel's hint": ("sep=;\n" + CLEAN.to_csv(index=False, sep=";")).encode(),
    "empty rows and columns": ("\n".join(f",{line},," for line in PLAIN.splitlines()) + "\n,,,,,\n\n")
    .replace(",Mö", "\n,Mö")
    .encode(),
    "write.csv": CLEAN.set_axis(range(1, 7)).to_csv(quoting=2).encode(),
    "write.table": CLEAN.set_axis(range(1, 7)).to_csv(sep=" ", index_label=False).encode(),
    "spaces": PLAIN.replace(",", " , ").encode(),
    "header case": PLAIN.replace("district,income", " District ,INCOME").encode(),
}


def assert_clean(path):
    pd.testing.assert_frame_equal(
        sp.read_table(path).rename(columns=str.lower)[list(CLEAN)].astype(CLEAN.dtypes), CLEAN
    )
    got, want = (sp.direct("income", table, "district", weights="size") for table in (path, CLEAN))
    pd.testing.assert_frame_equal(got.estimates, want.estimates, check_exact=True)


@pytest.mark.parametrize("name", TEXTS)
def test_text_as_people_save_it(tmp_path, name):
    (tmp_path / "survey.csv").write_bytes(TEXTS[name])
    assert_clean(tmp_path / "survey.csv")
    assert sp.read_table(tmp_path / "survey.csv").shape == CLEAN.shape


WRITERS = {
    "a.parquet": lambda path: CLEAN.to_parquet(path),
    "folder": lambda path: CLEAN.to_parquet(path, partition_cols=["district"]),
    "a.feather": lambda path: CLEAN.to_feather(path),
    "a.tsv.gz": lambda path: CLEAN.to_csv(path, sep="\t", index=False),
    "a.csv.zip": lambda path: CLEAN.to_csv(path, index=False),
    "a.xlsx": lambda path: CLEAN.to_excel(path, index=False, startrow=2, startcol=1),
    "a.ods": lambda path: grouped(".", ",").to_excel(path, index=False, engine="odf"),
    "a.dta": lambda path: pyreadstat.write_dta(CLEAN, path),
    "a.sav": lambda path: pyreadstat.write_sav(CLEAN, path),
    "a.xpt": lambda path: pyreadstat.write_xport(CLEAN, path),
    "a.rds": lambda path: rdata.write_rds(path, CLEAN.astype({"district": object})),
    "a.rda": lambda path: rdata.write_rda(path, {"survey": CLEAN.astype({"district": "category"})}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_clean(tmp_path / name)


@needs_shared
@pytest.mark.parametrize(
    ("saved", "table"), [("smp", "survey"), ("smpAgg", "survey_areas"), ("popAgg", "census_areas")]
)
def test_files_that_r_saved(saved, table):
    want = pd.read_parquet(SHARED / "data" / "austria" / f"{table}.parquet")
    got = sp.read_table(SHARED / "data" / "r-files" / f"eusilcA_{saved}.rda")
    pd.testing.assert_frame_equal(got[list(want)].astype(want.dtypes), want)


def test_value_labels_become_categories_and_missing_codes_missing(tmp_path):
    table = pd.DataFrame({"place": [1, 2, 3, 9.0], "income": [10, -99, 30, 99999.0]})
    labels = {"place": {1: "Neustadt", 2: "Neustadt", 3: "Au", 9: "refused"}, "income": {99999: "don't know"}}
    pyreadstat.write_sav(
        table, tmp_path / "a.sav", variable_value_labels=labels, missing_ranges={"place": [9], "income": [-99]}
    )
    with pytest.warns(sp.SaepipeWarning, match="99999 = 'don't know'"):
        got = sp.read_table(tmp_path / "a.sav")
    assert list(got["place"].cat.categories) == ["Neustadt (1)", "Neustadt (2)", "Au"]
    assert got.isna().sum().tolist() == [1, 1]
    coded = sp.read_table(tmp_path / "a.sav", labels=False, na_values=[99999])
    assert (list(coded["place"].cat.categories), coded["income"].max()) == ([1, 2, 3], 30)


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return sp.read_table(tmp_path / "a.csv", **options)

    return read_text


def test_an_ambiguous_number_names_the_column_and_the_option(read):
    text = "id;income\na;1.234\nb;950\n"
    with pytest.raises(sp.InputError, match=r"'income'.*ambiguous.*'1\.234'.*option decimal"):
        read(text)
    assert [read(text, **o)["income"][0] for o in ({"decimal": "."}, {"decimal": ","}, {"thousands": "."})] == [
        1.234,
        1234,
        1234,
    ]
    assert read(text.replace(";", ","))["income"][0] == 1.234
    assert read("w;income\n0,5;1.234\n1,5;950\n")["income"][0] == 1234
    with pytest.raises(sp.InputError, match="ambiguous"):
        read('id,income\na,"1,234"\nb,950\n')


def test_a_stray_word_gives_its_row(read, survey):
    text = "title\nid,x\n" + "".join(f"a,{value}\n" for value in [1.5, "NA", ".", "", 2.5, "refused", 3.5])
    with pytest.raises(sp.InputError, match=r"'x'.*row 6 \(line 8\): 'refused'"):
        read(text)
    assert read(text, na_values=["refused"])["x"].isna().sum() == 4
    with pytest.raises(sp.InputError, match=r"'x1'.*row 5: 'unknown'"):
        sp.fh("income ~ x1", "weight", survey.assign(x1=survey["x1"].astype(object).mask(survey.index == 4, "unknown")))


def test_labels_that_look_like_numbers_stay_labels(read):
    got = read(
        "size,department,card\n"
        + "".join(f"{['1', '2', '3+'][i % 3]},{i + 10 if i else '2A'},{10**17 + i}\n" for i in range(30))
    )
    assert got.iloc[2].tolist() == ["3+", "12", "100000000000000002"]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1251", "Москва Новосибирск Екатеринбург Казань"), ("cp1250", "Łódź Wrocław Białystok Gdańsk")],
)
def test_other_code_pages_are_read_and_named(read, encoding, names):
    with pytest.warns(sp.SaepipeWarning, match=encoding):
        assert (
            list(read("name,x\n" + "".join(f"{name},1\n" for name in names.split()), encoding)["name"]) == names.split()
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [("a,b\n1,2\n3,4,5\n6,7\n", "Line 3"), ("a,b\n", "no rows"), ("", "no rows"), ("a,a\n1,2\n", "more than once")],
)
def test_broken_text_is_refused(read, text, message):
    with pytest.raises(sp.InputError, match=message):
        read(text)


@pytest.mark.parametrize("name", ["a.parquet", "a.xlsx", "a.dta", "a.rds", "a.csv.gz", "a.zip", "a.docx"])
def test_damaged_files_are_refused_by_name(tmp_path, name):
    (tmp_path / name).write_bytes(b"not what it says")
    with pytest.raises(sp.InputError, match=name):
        sp.read_table(tmp_path / name)


def test_one_stray_byte_does_not_turn_utf8_into_a_code_page(tmp_path):
    (tmp_path / "a.csv").write_bytes("name,x\nMödling,1\nGüssing,2\nSchärding,3\n".encode() + b"W\xf6rgl,4\n")
    with pytest.raises(sp.InputError, match=r"mostly UTF-8.*rgl"):
        sp.read_table(tmp_path / "a.csv")


def test_an_archive_of_several_tables_needs_a_choice(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("one.csv", "x\n1\n")
        archive.writestr("two.csv", "x\n2\n")
    with pytest.raises(sp.InputError, match="option sheet"):
        sp.read_table(tmp_path / "a.zip")
    assert sp.read_table(tmp_path / "a.zip", sheet="two.csv")["x"].item() == 2


def test_a_row_with_only_unused_values_is_missing_not_empty(tmp_path):
    (tmp_path / "a.csv").write_text("id,income\na,1\nb,\nc,3\n,\n")
    assert warned(sp.gini("income", data=tmp_path / "a.csv", na_rm=True), "1 row")


@pytest.mark.parametrize("written", ["{}", "`{}`"])
@pytest.mark.parametrize("name", ["house.size", "house size", "größe", "income (€)", "scale", "class", "2019 rate"])
def test_any_column_name_works_in_a_formula(areas, name, written):
    want = sp.fh("y ~ x1 + I(x1^2) + x2", "var_y", areas)
    got = sp.fh("y ~ {0} + I({0}^2) + X2".format(written.format(name)), "var_y", areas.rename(columns={"x1": name}))
    np.testing.assert_array_equal(column(got), column(want))
    assert got.coefficients.index[1] == name


@pytest.mark.parametrize("rest", ["B,2,x\nC,3,y\n", 'B,2,"6 inch\nC,3,y\n'])
def test_an_unclosed_quotation_mark_swallows_no_rows(read, rest):
    with pytest.raises(sp.InputError, match="quotation mark near line 3"):
        read('id,income,note\nZ,0,ok\nA,1,"5 inch\n' + rest, columns=["income"])
    assert read('id,income,note\nA,1,"two\nlines, really"\nB,2,x\n')["income"].tolist() == [1, 2]


@pytest.mark.parametrize("mark", ["NA", "."])
@pytest.mark.parametrize("role", ["cluster", "design", "years", "x_calib"])
def test_missing_marks_are_no_labels_outside_the_domain_column(survey, tmp_path, mark, role):
    survey.assign(psu=survey["psu"].mask(survey.index < 9)).to_csv(tmp_path / "a.csv", na_rep=mark)
    with pytest.raises(sp.InputError, match="9 in 'psu'"):
        sp.gini("income", data=tmp_path / "a.csv", boot_type="rescaled", **{role: "psu"})


def test_a_district_called_na_can_also_be_the_stratum(tmp_path):
    (tmp_path / "a.csv").write_text(PLAIN, encoding="utf-8")
    assert sp.direct("income", tmp_path / "a.csv", "district", design="district").statistics["strata"] == 3


def test_codes_do_not_quietly_decide_the_decimal_mark(read, tmp_path):
    with pytest.raises(sp.InputError, match="ambiguous"):
        read("month;income\n01.2020;12.345\n11.2020;950\n")
    with pytest.warns(sp.SaepipeWarning, match="'income'.*option decimal"):
        assert read("district;income\n1.1;12.345\n1.10;950\n")["district"].tolist() == ["1.1", "1.10"]


def test_narrow_files(read):
    assert list(read("Income survey, 2020, final\na,b,c,d\nx,1,2,3\ny,4,5,6\n")) == list("abcd")
    assert read("income\n1,5\n2\n3,25\n")["income"].tolist() == [1.5, 2, 3.25]


def test_a_files_column_beside_an_array(tmp_path):
    (tmp_path / "a.csv").write_text("income;w\n12.345;1,5\n12.347;2,5\n")
    assert sp.weighted_mean("income", [1, 1], data=tmp_path / "a.csv") == 12346
