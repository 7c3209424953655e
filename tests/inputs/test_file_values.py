"""Values that a file's format hides or alters: listed codes, single precision, failed formulas, labels and cuts."""

import datetime
import struct
import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import shapely
from helpers import ROOT

import saepipe as sp
from saepipe.inputs.formats import file_source
from saepipe.inputs.formats.columnar import write_copy
from saepipe.inputs.precision import shortest_decimals
from saepipe.inputs.table import open_table
from saepipe.options.reading import ReadOptions
from saepipe.pipeline.config.model import FileTable


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_of(data, **options):
    table = open_table(data, "data", ReadOptions.checked(options | {"keep_totals": True}))
    return table.read(table.columns)


def codes_of(rows):
    return [note.code for note in rows.table.notes]


def as_copy(path, **options):
    """As the pipeline stores a table."""
    write_copy(file_source(path, ReadOptions(**options)), "copy.parquet")
    return "copy.parquet"


def gaps(values):
    return pd.isna(np.asarray(values, dtype=object)).tolist()


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": pd.DataFrame.to_parquet,
    "dta": lambda table, path: table.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
}


def written(table, ending):
    WRITERS[ending](table, f"t.{ending}")
    return f"t.{ending}"


# Listed codes


@pytest.mark.parametrize("ending", WRITERS)
def test_codes_by_column_hold_for_that_column_only(ending):
    path = written(pd.DataFrame({"d": [98, 98, 99, 99], "school": [4, 99, 8, 6], "y": [1, 2, -9, 99]}), ending)
    assert sp.read_table(path, na_values={"School": [99]}).mean().tolist() == [98.5, 6, 23.25]
    listed = FileTable.checked({"path": path, "na_values": [-9, {"school": 99}]}).plain()["na_values"]
    rows = rows_of(as_copy(path, na_values=listed), na_values=listed)
    assert [np.nanmean(rows.numbers(name)) for name in ("school", "y")] == [6, 34]
    assert list(rows.ids("d")) == ["98", "98", "99", "99"]


@pytest.mark.parametrize(("listed", "cause"), [({"shool": 9}, "Did you mean 'school'"), ([[9]], "is no code")])
def test_codes_that_could_match_nothing_are_refused(listed, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.read_table(written(pd.DataFrame({"school": [4, 9]}), "csv"), na_values=listed)


@pytest.mark.parametrize(
    ("column", "code"),
    [
        (np.float32([1200, 99_999_999]), 99_999_999),
        (np.float32([1.5, 999.9]), 999.9),
        (np.float32([1.5, 999.9]).astype(float), 999.9),
        ([3, 99], "99"),
        ([3, 99], np.int8(99)),
        ([3.5, -99.0], "-99.0"),
        (["3", "99"], 99),
        (["3", "99.00"], 99),
        (["3", " 99 "], 99.0),
        (pd.Categorical(["3", "99"]), 99),
        (pd.Categorical([3, 99]), "99"),
        (pd.array([2**60, 2**60 + 1], "Int64"), 2**60 + 1),
    ],
)
def test_code_is_found_however_it_is_stored(column, code):
    rows = rows_of(written(pd.DataFrame({"x": column}), "parquet"), na_values=[code])
    for read in (rows.inferred, rows.ids, rows.categories, *[rows.numbers] * (len(str(code)) < 16)):
        assert gaps(read("x")) == [False, True]


def test_values_that_only_resemble_a_code_stay():
    rows = rows_of(pd.DataFrame({"d": ["09", "9.10"], "y": [1e8, 1.0]}), na_values=[9, 9.1, 99_999_999])
    assert gaps(rows.ids("d")) == gaps(rows.numbers("y")) == [False, False]
    assert gaps(rows_of(pd.DataFrame({"d": ["09", "10"]}), na_values={"d": 9}).ids("d")) == [True, False]


@pytest.mark.parametrize("labels", [True, False])
@pytest.mark.parametrize("code", [99, "99", "Refused", {"roof": 99, "y": "Refused"}])
def test_code_behind_a_value_label(labels, code):
    meanings = {"roof": {1: "Tin", 2: "Tile", 99: "Refused"}, "y": {99: "Refused"}}
    pyreadstat.write_dta(pd.DataFrame({"roof": [1, 2, 99], "y": [5, 7, 99]}), "s.dta", variable_value_labels=meanings)
    rows = rows_of("s.dta", labels=labels, na_values=code)
    assert gaps(rows.categories("roof")) == gaps(rows.numbers("y")) == [False, False, True]
    assert not codes_of(rows)


# Single precision


def test_singles_become_the_decimals_that_numpy_prints():
    rng = np.random.default_rng(0)
    wide = rng.normal(size=40_000) * 10 ** rng.uniform(-20, 30, 40_000)
    singles = np.float32([*wide, *rng.uniform(0, 9999, 9000).round(2), 0, np.nan, np.inf, 1e-45, 3e10, 0.1, 1e-3])
    np.testing.assert_array_equal(shortest_decimals(singles), singles.astype(str).astype(float))
    assert shortest_decimals(np.array([np.pi]))[0] == np.pi


@pytest.mark.parametrize("way", ["frame", "parquet", "dta", "copy", "read_table", "parts"])
def test_singles_at_the_line_are_not_below_it(way, tmp_path):
    survey = pd.DataFrame({"y": np.float32([7.5, 8.2] + [9.19] * 3 + [11.4, 13.0, 15.75, 18.0, 24.3])})
    data = survey if way == "frame" else written(survey, "parquet" if way == "parquet" else "dta")
    if way == "parts":
        survey.rename(columns=str.upper).astype(str).to_csv("s.csv", index=False)
    data = {"copy": as_copy, "read_table": sp.read_table, "parts": lambda _: tmp_path}.get(way, lambda same: same)(data)
    assert (rows_of(data).numbers("y") < 9.19).mean() == 0.2


# Failed formulas

SHEET = [["d", "y", "x"], ["A", 1.5, 1], ["B", "#DIV/0!", 2], ["C", "#N/A", 3], ["D", 4.5, 4], ["E", 5.5, 5]]


def xlsx(rows):
    book = openpyxl.Workbook()
    book.active["A1"] = "#REF!"
    sheet = book.create_sheet("data")
    for row in rows:
        sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


def ods(failed):
    def cell(value):
        if str(value).startswith("#"):
            return f'<table:table-cell table:formula="of:=1/0" {failed}><text:p>{value}</text:p></table:table-cell>'
        stored = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={stored}><text:p>{value}</text:p></table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in SHEET)
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext"))
    table = f'<office:spreadsheet><table:table table:name="data">{rows}</table:table></office:spreadsheet>'
    with zipfile.ZipFile("t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml", f"<office:document {spaces}><office:body>{table}</office:body></office:document>"
        )
    return "t.ods"


def xlsb():
    def record(kind, content=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(content)]) + content

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(column, value):
        place = struct.pack("<II", column, 0)
        if value in (errors := {"#DIV/0!": 7, "#N/A": 42}):
            return record(3, place + bytes([errors[value]]))
        return record(6, place + text(value)) if isinstance(value, str) else record(5, place + struct.pack("<d", value))

    sheet = record(129) + record(148, struct.pack("<4I", 0, 5, 0, 2)) + record(145)
    for number, row in enumerate(SHEET):
        sheet += record(0, struct.pack("<I21x", number)) + b"".join(cell(*pair) for pair in enumerate(row))
    book = record(131) + record(156, struct.pack("<II", 0, 1) + text("rId1") + text("data")) + record(144) + record(132)
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    links = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    with zipfile.ZipFile("t.xlsb", "w") as archive:
        archive.writestr("_rels/.rels", links.format(f"{kind}/officeDocument", "xl/workbook.bin"))
        archive.writestr("xl/workbook.bin", book)
        archive.writestr("xl/_rels/workbook.bin.rels", links.format(f"{kind}/worksheet", "worksheets/sheet1.bin"))
        archive.writestr("xl/worksheets/sheet1.bin", sheet + record(146) + record(130))
    return "t.xlsb"


WORKBOOKS = {
    "xlsx": lambda: xlsx(SHEET),
    "xls": lambda: ROOT / "tests" / "data" / "failed_formula.xls",  # the same cells, on its second sheet
    "xlsb": xlsb,
    "ods": lambda: ods('office:value-type="string" office:string-value="" calcext:value-type="error"'),
    "old ods": lambda: ods('office:value-type="float" office:value="0"'),
}


@pytest.mark.parametrize("kind", WORKBOOKS)
def test_failed_formula_is_refused_as_in_a_text_file(kind):
    path = WORKBOOKS[kind]()
    with pytest.raises(sp.InputError, match=r"row 2 \(line 3\): '#DIV/0!'\. Correct"):
        rows_of(path).numbers("y")
    assert rows_of(path).numbers("x").sum() == 15
    assert gaps(rows_of(path, na_values="#DIV/0!").numbers("y")) == [False, True, True, False, False]


def test_failed_formula_among_ids_and_formula_without_result():
    rows = rows_of(xlsx([["d", "y"], ["A", 1], ["#REF!", "=B2+1"], ["#3", 3], ["D", 4]]))
    rows.ids("d")
    assert codes_of(rows) == ["uncalculated-formulas", "failed-formulas"]
    assert rows.table.notes[1].fields["errors"] == ["#REF!"]


# Files that are cut short, and files that are no tables

LABELS = {"variable_value_labels": {"d": {1: "North", 2: "South"}}}


@pytest.mark.parametrize(
    ("write", "options"),
    [
        (pyreadstat.write_xport, {"file_format_version": 5}),
        (pyreadstat.write_xport, {"file_format_version": 8}),
        (pyreadstat.write_dta, LABELS | {"version": 10}),
        (pyreadstat.write_dta, LABELS),
        (pyreadstat.write_sav, {"row_compress": True}),
        (pyreadstat.write_por, {}),
    ],
)
def test_file_cut_short_is_refused(write, options, tmp_path):
    path, table = tmp_path / "table", pd.DataFrame({"d": [1, 2.0] * 50, "y": np.arange(100) + 0.5, "s": "abc"})
    for n_rows in (1, 80, 99, 100):
        write(table[:n_rows], path, **options)
        assert len(rows := rows_of(path)) == n_rows and not codes_of(rows)
    whole = path.read_bytes()
    for size in (len(whole) * 3 // 4 // 80 * 80, *range(len(whole) - 100, len(whole) - 80)):
        path.write_bytes(whole[:size])
        with pytest.raises(sp.InputError, match=r"cut short|is whole"):
            rows_of(path)


def test_arrow_stream_cut_between_batches(tmp_path):
    with pa.ipc.new_stream(path := tmp_path / "t.arrows", (table := pa.table({"y": [1, 2]})).schema) as writer:
        writer.write_table(table)
    assert not codes_of(rows_of(path))
    path.write_bytes(path.read_bytes()[:-8])
    assert codes_of(rows_of(path)) == ["unfinished-stream"]


@pytest.mark.parametrize(
    ("start", "what"),
    [
        (b"II*\0", "raster"),
        (b"MM\0*" + bytes(900), "raster"),
        (b"\x89PNG\r\n\x1a\n", "image"),
        (b"\xff\xd8\xff\xe0", "image"),
        (b"%PDF-1.7", "PDF"),
        (b"SQLite format 3\0", "GeoPackage"),
        (b"\x7fELF", "neither text"),
        (b"BM" + bytes(2000), "neither text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_binary_that_is_no_table_is_told_so(start, what, tmp_path):
    (tmp_path / "t.csv").write_bytes(start + np.random.default_rng(0).bytes(5000))
    with pytest.raises(sp.InputError, match=what) as refusal:
        sp.read_table("t.csv")
    assert "encoding" not in str(refusal.value)


def test_huge_cell_is_not_quoted_whole():
    huge = "x" * 100_000
    rows = rows_of(pd.DataFrame({"y": ["1.5", "2.5", huge], huge: 1}))
    for call in (rows.numbers, lambda name: rows.known_categories(name, pd.Index([huge + "y"]), "the survey")):
        for name in ("y", "z"):
            with pytest.raises(sp.InputError) as refusal:
                call(name)
            assert len(str(refusal.value)) < 1000


# Value labels


def in_parts(*parts, declared=None, **options):
    for number, labels in enumerate(parts):
        table = pd.DataFrame({"d": list(labels), "y": number + 0.5})
        pyreadstat.write_dta(table, f"part{number}.dta", variable_value_labels={"d": declared or labels})
    return rows_of(as_copy("part*.dta", **options))


PROVINCES = {11: "Central", 12: "Hill"}, {21: "Central", 22: "Lake"}
ROUND = {1: "North", 2: "South", 3: "East", 4: "West"}


def test_namesakes_that_the_files_declare_stay_apart():
    rows = in_parts(*PROVINCES, declared=PROVINCES[0] | PROVINCES[1])
    assert list(rows.ids("d")) == ["Central (11)", "Hill", "Central (21)", "Lake"] and not codes_of(rows)


@pytest.mark.parametrize(
    ("parts", "labels", "code"),
    [
        (PROVINCES, True, "parts-possible-namesakes"),
        (({1: "Central", 2: "Hill"}, {1: "Central", 2: "Lake"}), True, "parts-possible-namesakes"),
        ((ROUND, ROUND | {1: "South", 2: "North"}), False, "parts-codes-reassigned"),
        (({1: "Central", 2: "Hill"}, {1: "Bay", 2: "Lake"}), False, "parts-codes-relabelled"),
        ((ROUND, ROUND | {1: "Northern"}), True, "parts-codes-relabelled"),
        (PROVINCES, False, None),
        ((ROUND, ROUND | {1: "South", 2: "North"}), True, None),
        ((ROUND, ROUND | {1: "NORTH", 5: "Coast"}), False, None),
        ((ROUND, {4: "West", 5: "Coast"}), True, None),
    ],
)
def test_labels_that_differ_between_parts(parts, labels, code):
    assert codes_of(in_parts(*parts, labels=labels)) == ([code] if code else [])


def test_codes_without_their_labels_are_numbers_and_still_categories():
    rows = in_parts(*PROVINCES, labels=False)
    assert list(rows.inferred("d")) == [11, 12, 21, 22] and not rows.holds_numbers("d")
    pd.DataFrame({"d": [31], "y": 1.5}).to_parquet("part2.parquet")
    assert list(rows_of(as_copy("part*", labels=False)).inferred("d").categories) == [11, 12, 21, 22, 31]


# Types that the libraries lose


@pytest.mark.parametrize(("write", "display"), [("sav", "TIME8"), ("sav", "DTIME12"), ("xport", "TIME8")])
def test_durations_do_not_wrap_round(write, display):
    table = pd.DataFrame({"worked": [16 * 3600.0, 40 * 3600.0], "start": [0.0, 8 * 3600]})
    getattr(pyreadstat, f"write_{write}")(table, "t", variable_format=dict.fromkeys(table, display))
    rows = rows_of("t")
    assert list(rows.numbers("worked")) == list(table["worked"]) and codes_of(rows) == ["durations-in-seconds"]
    assert rows.inferred("start")[1] == datetime.time(8)


def test_named_index_and_numbered_categories_come_back_from_parquet():
    table = pd.DataFrame({"roof": pd.Categorical([3, None, 1, 2])}, pd.RangeIndex(10, 18, 2, name="district"))
    table.to_parquet("t.parquet", row_group_size=2)
    for path in ("t.parquet", as_copy("t.parquet")):
        pd.testing.assert_frame_equal(sp.read_table(path)[["district", "roof"]], table.reset_index())
    assert list(sp.read_table("t.parquet", columns="district")["district"]) == [10, 12, 14, 16]
    pq.write_table(pa.Table.from_pandas(table)[:2], "cut.parquet")  # its metadata speaks of other rows
    assert list(sp.read_table("cut.parquet")) == ["roof"]


@pytest.mark.parametrize("way", ["frame", "file", "copy"])
def test_geometries_and_lists_are_refused_only_where_they_are_used(way):
    table = geopandas.GeoDataFrame({"x": [1.0, 3.0], "tags": [None, [1, 2]]}, geometry=[shapely.Point(0.1, 1)] * 2)
    table.to_parquet("t.parquet")
    rows = rows_of({"frame": table, "file": "t.parquet", "copy": as_copy("t.parquet")}[way], na_values=-9)
    assert list(rows.table.to_frame()) == list(table) and rows.numbers("x").sum() == 4
    for name in ("tags", "geometry"):
        for read in (rows.numbers, rows.ids, rows.holds_numbers):
            with pytest.raises(sp.InputError, match="a list, a record or a geometry"):
                read(name)


def test_truths_after_many_missing_values():
    rows = rows_of(pd.DataFrame({"a": ["NA"] * 90 + ["TRUE", "false"], "b": ["true"] * 91 + ["maybe"]}))
    assert rows.holds_numbers("a") and list(rows.numbers("a")[-2:]) == [1, 0]
    assert not rows.holds_numbers("b")
