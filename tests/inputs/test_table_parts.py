"""A table in a folder, a pattern or an archive; and files that are not what their endings say."""

import gzip
import shutil
import subprocess
import sys

import pandas as pd
import pyreadstat
import pytest
import rdata
from files import assert_same, copied, districts, told

import saepipe as sp
from saepipe.inputs.files import source_files

AREAS = districts(12)
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path, index=False),
    "feather": lambda table, path: table.reset_index(drop=True).to_feather(path),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "sav": lambda table, path: pyreadstat.write_sav(table, path),
    "rds": lambda table, path: rdata.write_rds(path, table.reset_index(drop=True).astype({"district": object})),
    "html": lambda table, path: table.to_html(path, index=False),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "parts").mkdir()
    return tmp_path / "parts"


def write(table, path):
    path.parent.mkdir(exist_ok=True)
    WRITERS[path.suffix[1:]](table, path)


def zipped(folder):
    return shutil.make_archive(folder, "zip", folder.parent, folder.name)


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx", "dta"])
def test_parts_among_clutter(folder, ending):
    for number in range(3):
        write(AREAS[4 * number : 4 * number + 4], folder / f"part{number}.{ending}")
    for name in (f"part0.{ending}.bak", f"part0.{ending}~", f".part0.{ending}", f"~$part0.{ending}", "_SUCCESS"):
        shutil.copy(folder / f"part0.{ending}", folder / name)
    (folder / "README.txt").write_text("district,people\nis,described\n")
    for path in (folder, folder / "part*", folder.parent / f"**/*.{ending}", zipped(folder)):
        got, said = told(path)
        assert_same(got, AREAS)
        assert not said


def test_copies_and_other_files_are_named(folder):
    for name in ("north.csv", "north - Copy.csv", "backup/north.csv", "north.xlsx"):
        write(AREAS[:6], folder / name)
    write(AREAS[6:], folder / "south.dta")
    write(pd.DataFrame({"variable": ["a", "b"], "meaning": ["c", "d"]}), folder / "variables.xlsx")
    got, said = told(folder)
    assert_same(got, AREAS)
    assert all(name in said for name in ("north - Copy.csv", "backup/north.csv", "north.xlsx", "variables.xlsx"))
    write(AREAS[:6], folder / "west.csv")
    assert "'north.csv', 'west.csv' are identical" in told(folder)[1]
    write(pd.DataFrame({"x": [1], "y": [2]}), folder / "z.csv")
    with pytest.raises(sp.InputError, match=r"different tables.*z\.csv"):
        sp.read_table(folder)


def test_types_that_differ_between_parts(folder):
    first = pd.DataFrame(
        {"id": pd.array([7], "int8"), "code": [1], "x": [1], "gap": [None], "n": pd.array([1], "int8")}
    )
    second = pd.DataFrame({"N": [70_000], "gap": ["a"], "x": [1.5], "code": ["2"], "id": ["2A"], "extra": [0.5]})
    write(first, folder / "1.parquet"), write(second, folder / "2.parquet"), write(second[:0], folder / "3.parquet")
    want = {"id": ["7", "2A"], "code": [1, 2], "x": [1, 1.5], "gap": ["-", "a"], "n": [1, 70_000], "extra": [0, 0.5]}
    for path in (folder, copied(folder)):
        got, said = told(path)
        assert got.fillna({"gap": "-", "extra": 0}).to_dict("list") == want
        assert "'extra' is not in '1.parquet'" in said


def test_each_part_keeps_its_decimal_mark(folder):
    (folder / "1.csv").write_text("d;x;y\na;1.234;0,5\na;2;1,5\na;refused;1\n")
    (folder / "2.csv").write_text("d,x,y\nb,1.234,0.5\n")
    (folder / "3.csv").write_text("d,x,y\n")
    write(pd.DataFrame({"d": ["c"], "x": [1.125], "y": [2]}), folder / "4.parquet")
    assert sp.read_table(folder, na_values="refused")["x"].dropna().tolist() == [1234, 2, 1.234, 1.125]


def test_a_fault_is_placed_in_its_part(folder):
    write(AREAS[:6], folder / "1.csv"), write(AREAS[6:].replace({AREAS["urban"][8]: "x"}), folder / "2.csv")
    with pytest.raises(sp.InputError, match=r"row 3 of '2\.csv'"):
        sp.read_table(folder)


@pytest.mark.parametrize("kind", WRITERS)
def test_endings_that_lie_and_files_in_archives(folder, kind):
    write(AREAS, folder / f"a.{kind}")
    content = (folder / f"a.{kind}").read_bytes()
    assert_same(sp.read_table(zipped(folder)), AREAS)
    for name in ("b.xls", "b.csv", "b.dta", "b"):
        (folder / name).write_bytes(content)
        assert_same(sp.read_table(folder / name), AREAS)
    if kind != "rds":
        (folder / "c.gz").write_bytes(gzip.compress(content))
        assert_same(sp.read_table(folder / "c.gz"), AREAS)


@pytest.mark.parametrize("content", [b"<html><p>Not found</p></html>", b'{"a": [1,\n2,\n3]}', b"%PDF-1.4\na,b\n1,2\n"])
def test_what_is_no_table(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(sp.InputError, match=r"a\.csv.*table"):
        sp.read_table(tmp_path / "a.csv")


def test_the_files_behind_a_source(folder):
    for name in ("d.shp", "D.DBF", "d.Prj", "e.dbf", "s.sas7bdat", "FORMATS.SAS7BCAT", "s.sas7bdat.bak"):
        (folder / name).touch()
    assert {file.name for file in source_files(folder / "d.shp")} == {"d.shp", "D.DBF", "d.Prj"}
    assert {file.name for file in source_files(folder / "s.*")} == {"s.sas7bdat", "FORMATS.SAS7BCAT"}
    assert len(source_files(folder)) == 6
    with pytest.raises(sp.InputError, match="no file"):
        source_files(folder / "*.csv")


def test_listing_files_needs_no_pandas():
    code = "import sys, saepipe.inputs.files; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
