import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import column, ebp, fh
from published import NASTY, nasty, over_time, with_ranks
from python_calamine import CalamineWorkbook

import saepipe as sp
from saepipe.report.sheets import cells as sheets
from saepipe.results.withholding import withheld

WRITERS = pytest.mark.parametrize(("write", "ending"), [(sp.write_excel, "xlsx"), (sp.write_ods, "ods")])


def read(path):
    return pd.read_excel(path, None, index_col=0, engine="calamine")


def test_users_text_stays_text_in_spreadsheets(gaps, tmp_path):
    result, _ = nasty(gaps)
    for name, write in (("a.xlsx", sp.write_excel), ("a.ods", sp.write_ods), ("a.csv", sp.write_csv)):
        write(result, tmp_path / name)
    assert all(
        cell.data_type != "f" for sheet in openpyxl.load_workbook(tmp_path / "a.xlsx") for row in sheet for cell in row
    )
    assert b"table:formula" not in zipfile.ZipFile(tmp_path / "a.ods").read("content.xml")
    xlsx, ods = (
        CalamineWorkbook.from_path(tmp_path / name).get_sheet_by_index(1).to_python() for name in ("a.xlsx", "a.ods")
    )
    assert [row[0] for row in xlsx[1:6]] == NASTY[:5]
    pd.testing.assert_frame_equal(pd.DataFrame(xlsx[1:]), pd.DataFrame(ods[1:]), check_dtype=False)
    assert list(pd.read_csv(tmp_path / "a.csv")["domain"][:5]) == ["'=1+1", *NASTY[1:4], "'@SUM(1)"]


def test_a_workbook_has_the_summary_first_and_flags_by_the_limits(survey, tmp_path):
    result = sp.direct("income", survey, "district", var=True)
    sp.write_excel(result, tmp_path / "a.xlsx", indicator=["Head_Count", "Mean"], cv_limits=[0.3, 0.5])
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book.sheetnames == ["Summary", "Head_Count", "Mean"]
    assert (book["Head_Count"].freeze_panes, book["Head_Count"]["B2"].number_format) == ("B2", "0.0%")
    rows = pd.read_excel(tmp_path / "a.xlsx", "Head_Count", index_col=0, engine="openpyxl")
    np.testing.assert_allclose(rows.iloc[:, 0], column(result, indicator="Head_Count"))
    flags = pd.cut(
        column(result, "cv", "Head_Count"), [0, 0.3, 0.5, np.inf], labels=["reliable", "use with caution", "unreliable"]
    )
    assert list(rows["Reliability"]) == list(flags.astype(object).fillna("not assessed"))


@WRITERS
def test_a_sheet_over_the_row_limit_continues_on_others(write, ending, areas, tmp_path, monkeypatch):
    result = fh(areas, mse=True)
    write(result, tmp_path / f"whole.{ending}")
    monkeypatch.setattr(sheets, "MOST_ROWS", 31)
    monkeypatch.setattr(sheets, "_ROWS_AT_ONCE", 7)
    write(result, tmp_path / f"parts.{ending}")
    book = read(tmp_path / f"parts.{ending}")
    parts = [book[name] for name in ("y fh", "y fh part 2", "y fh part 3")]
    assert list(map(len, parts)) == [30, 30, 4]
    pd.testing.assert_frame_equal(pd.concat(parts), read(tmp_path / f"whole.{ending}")["y fh"])
    assert pd.concat(parts).iloc[:, 0].to_dict() == column(result).to_dict()


@WRITERS
def test_a_sheet_has_names_sizes_direct_estimates_and_ranks(write, ending, survey, census, tmp_path):
    options = {"levels": ["region"], "indicators": ["Head_Count"], "threshold": 11000}
    model = with_ranks(ebp(census, survey, mse=True, B=2, **options), "Head_Count")
    direct = sp.direct("income", survey, "district", var_method="linearised", **options)
    names = {domain.lower(): f"_x0041_ & {domain}" for domain in census["district"].unique()}
    write(model, tmp_path / f"a.{ending}", direct=(published := withheld(direct, 12)), names=names)
    book = read(tmp_path / f"a.{ending}")
    assert list(book) == ["Summary", "Head_Count", "region Head_Count"]
    rows = book["Head_Count"]
    old = ["Poverty rate (EBP)", "MSE", "CV", "Lower limit", "Upper limit", "Reliability", "Sample size", "In sample"]
    assert list(rows.columns[:9]) == ["Name", *old]
    assert list(rows["Name"]) == list("_x0041_ & " + rows.index)
    assert rows["Population"].to_dict() == census["district"].value_counts().to_dict()
    assert rows["Poverty rate (EBP)"].idxmax() == rows["Rank"].idxmin()

    n = survey["district"].value_counts().reindex(rows.index, fill_value=0)
    assert 0 < n.between(1, 11).sum() < (n > 0).sum() < len(n)
    is_withheld = column(published).isna().reindex(rows.index, fill_value=False)  # some only to protect others
    assert is_withheld[n.between(1, 11)].all()
    assert list(rows["Direct reliability"] == "withheld") == list(is_withheld)
    assert list(rows["Direct reliability"] == "no estimate") == list(n == 0)
    assert rows["Direct estimate"].dropna().to_dict() == column(direct)[(n >= 12) & ~is_withheld].to_dict()
    assert book["region Head_Count"]["Direct estimate"].to_dict() == column(direct.at("region")).to_dict()


def test_each_year_has_its_own_direct_estimates_and_changes(areas, tmp_path):
    result = over_time(areas)
    sp.write_excel(result, tmp_path / "a.xlsx")
    book, changes = read(tmp_path / "a.xlsx"), result.tables["changes"].set_index(["year", "domain"])["change"]
    for year, before in (("10", "9"), ("12", "10")):
        rows = book[f"y {year} fh"]
        assert rows[f"Change since {before}"].to_dict() == changes[year].to_dict()
        assert rows["Direct estimate"].to_dict() == column(result.subset(years=[year]), estimator="direct").to_dict()
    assert book["region y 12 fh"]["Change since 10"].idxmin() == "A"


def test_names_may_be_a_table_and_must_match(areas, tmp_path):
    result = fh(areas)
    sp.write_csv(result, tmp_path / "a.csv", names=pd.DataFrame({"code": ["A00001"], "name": ["=Oak"]}))
    rows = pd.read_csv(tmp_path / "a.csv")
    assert list(rows.columns[:2]) == ["domain", "name"]
    assert rows.dropna(subset="name")[["domain", "name"]].to_numpy().tolist() == [["A00001", "'=Oak"]] * 2
    with pytest.raises(sp.InputError, match="names by the codes"):
        sp.write_excel(result, tmp_path / "a.xlsx", names={"Oak": "A00001"})


def test_a_long_sheet_name_keeps_its_estimator(areas, tmp_path):
    areas = areas.assign(administrative_region=np.repeat(list("ABCD"), 16), size=100, Poverty_Gap_7000=areas["y"])
    result = fh(areas, "Poverty_Gap_7000 ~ x1", levels=["administrative_region"], pop_size="size")
    sp.write_excel(sp.benchmark(result, 10), tmp_path / "a.xlsx")
    names = set(read(tmp_path / "a.xlsx"))
    assert {"Poverty_Gap_7000 fh bench", "administ Poverty_Gap_7000 bench", "administrat Poverty_Gap_7000 fh"} <= names
