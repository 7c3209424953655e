"""A row is left out only on evidence that cannot be chance."""

import numpy as np
import pandas as pd
import pytest
from files import as_estimators_see, assert_same, districts

import saepipe as sp
from saepipe.checks.layouts import POSSIBLE_TOTALS
from saepipe.inputs.formats import delimited, text_blocks
from saepipe.inputs.table import open_table
from saepipe.options.reading import ReadOptions

NAMES = [a + b for a in ("Al", "Ber", "Car", "Dor", "El") for b in ("ton", "by", "wick", "ham", "ford", "ley")]
AREAS = districts(30).assign(district=NAMES)
HEADER, *LINES = AREAS.to_csv(index=False).splitlines()


def seen(data, **options):
    """The rows that estimators get, and the codes of the findings."""
    table = open_table(data, "data", ReadOptions(**options))
    return table.to_frame(strict=False), [note.code for note in table.notes]


@pytest.fixture
def saved(tmp_path):
    def save(*lines, end="\n"):
        (tmp_path / "a.csv").write_text("\n".join(lines) + end, encoding="utf-8")
        return tmp_path / "a.csv"

    return save


@pytest.mark.parametrize("name", ["Berby", "Media", "Mean Chey", "2A"])
@pytest.mark.parametrize("row", [0, 7, 29])
def test_a_district_whose_gaps_were_filled_with_means(row, name):
    table = AREAS.drop(row).reindex(AREAS.index)
    table = table.fillna({"district": name, **table.mean(numeric_only=True)})
    got, codes = seen(table)
    assert (len(got), codes) == (30, ["possible-totals"])


@pytest.mark.parametrize("columns", [["count", "share"], ["share"], ["count", "share", "percent", "cost"]])
def test_a_count_beside_its_share(columns):
    count = np.array([1, 3, 2, 14, 1, 4, 2, 1])
    share = count / count.sum()
    table = pd.DataFrame({"count": count, "share": share, "percent": (100 * share).round(3), "cost": 1250.5 * count})
    got, codes = seen(table[columns].assign(district=NAMES[:8]))
    assert (len(got), codes) == (8, [])


def test_subtotals_named_like_districts():
    blocks = [AREAS[:9], AREAS[9:20], AREAS[20:]]
    sums = [block[:1].assign(district=f"R{block.iloc[0, 0]}", **block.sum(numeric_only=True)) for block in blocks]
    got, codes = seen(pd.concat([piece for pair in zip(blocks, sums, strict=True) for piece in pair]))
    assert_same(got, AREAS)
    assert codes == ["totals-left-out"]


def test_a_doubted_row_can_be_withheld():
    text = str(POSSIBLE_TOTALS(table="data", domains=["Cantu'", "Alby"], details=[3, 9]).without({"Cantu'"}))
    assert text.startswith("In data, row 9 ('Alby'), a withheld row may be")


@pytest.mark.parametrize("cells", ["(D),(D),(D)", "(D),(S),[c]", "x,-,***", "suppressed,withheld,unknown"])
def test_a_suppressed_first_area(saved, cells):
    got, codes = seen(saved(HEADER, f"Zeal,{cells}", *LINES), na_values=cells.split(","))
    assert (len(got), got["district"][0], got["income"].isna().sum(), codes) == (31, "Zeal", 1, [])


def test_two_words_do_not_make_a_header(saved):
    path = saved("district,y,v", "Zeal,withheld,unknown", *(line.rsplit(",", 1)[0] for line in LINES))
    got, codes = seen(path)
    assert (len(got), codes) == (31, ["possible-second-header"])
    assert len(sp.read_table(path, header_row=[1, 2])) == 30


@pytest.mark.parametrize(
    ("names", "codes"),
    [
        (["San Pedro de los Milagros", "Yarumal"], []),
        (["25 de Mayo Norte"], []),
        (["Dolores Hidalgo Cuna de la Independencia Nacional"], []),
        (["", "San Pedro de los Milagros", "Yarumal"], ["possible-footnotes"]),
        (["*Yarumal"], ["possible-footnotes"]),
        (["Activities of extraterritorial organisations and bodies"], ["possible-footnotes"]),
        (["", "Other islands", "Yarumal"], ["possible-footnotes"]),
    ],
)
def test_unsampled_last_areas(saved, names, codes):
    got, found = seen(saved(HEADER, *LINES, *(f"{name},,," for name in names)))
    assert (got["district"][30:].tolist(), found) == (list(filter(None, names)), codes)


def test_unsampled_areas_above_footnotes(saved):
    got, codes = seen(saved(HEADER, *LINES, "San Pedro de los Milagros,,,", "* provisional,,,", "Source: INE"))
    assert (len(got), codes) == (31, ["footnotes-left-out"])


@pytest.mark.parametrize("remark", ["Twice.\nMoved in May, no rent, no car, no son, no work", 'a "b"\n,,,,\n,,,,,\n'])
@pytest.mark.parametrize("row", [0, 29])
def test_a_remark_of_several_lines(tmp_path, row, remark):
    table = AREAS.assign(remark=[remark if at == row else "none" for at in range(30)])
    table.to_csv(tmp_path / "a.csv", index=False)
    got, codes = seen(tmp_path / "a.csv")
    assert (len(got), got["remark"][row], codes) == (30, remark.strip(), [])


def test_stray_quotation_marks_that_close_each_other(saved):
    assert seen(saved("id,y,note", "A,1,x", 'B,2,"', "C,3,x", 'D,4,"', "E,5,x"))[1] == ["rows-within-a-cell"]


@pytest.mark.parametrize("last", ["San Pedro de los", "Zeal,120", "Zeal,1200,90"])
def test_a_file_cut_between_cells(saved, last):
    with pytest.raises(sp.InputError, match=r"Line 32 .* cut short"):
        sp.read_table(saved(HEADER, *LINES, last, end=""))


@pytest.mark.parametrize(("cell", "codes"), [("", ["text-cut-short"]), ("4", ["text-cut-short"]), ("41", [])])
def test_a_file_cut_in_its_last_cell(saved, cell, codes):
    lines = [HEADER, *LINES, f"Zeal,1200,9000.5,{cell}"]
    assert seen(saved(*lines, end=""))[1] == codes
    assert not seen(saved(*lines))[1]


@pytest.mark.parametrize("title", ["Title", "A line of the title", "Note, in brief", "Title,,,"])
@pytest.mark.parametrize("count", [150, 250])
def test_many_rows_of_titles(saved, count, title):
    path = saved(*[title] * count, HEADER, *LINES)
    with pytest.raises(sp.InputError, match=f"row {count + 1},.*header_row"):
        sp.read_table(path)
    assert_same(sp.read_table(path, header_row=count + 1), AREAS)


def test_many_rows_of_titles_in_a_sheet(tmp_path):
    titles = pd.DataFrame({"district": ["Title"] * 250})
    pd.concat([titles, pd.DataFrame([list(AREAS)], columns=list(AREAS)), AREAS]).to_excel(
        tmp_path / "a.xlsx", index=False, header=False
    )
    with pytest.raises(sp.InputError, match=r"row 251,.*header_row"):
        sp.read_table(tmp_path / "a.xlsx")


@pytest.mark.parametrize("size", [1_100_000, 3_000_000])
@pytest.mark.parametrize("row", [0, 25_000])
def test_a_row_beyond_the_limit(saved, monkeypatch, row, size):
    monkeypatch.setattr(text_blocks, "_BLOCK_BYTES", (1 << 18, 1 << 20))
    for module in (text_blocks, delimited):
        monkeypatch.setattr(module, "ROW_BYTES", 1 << 20)
    with pytest.raises(sp.InputError, match="limit of 1 MB") as refusal:
        sp.read_table(saved(HEADER, *LINES[:1] * row, f"Zeal,1,{'x' * size},2", *LINES))
    assert len(str(refusal.value)) < 400


def test_an_image_is_not_told_to_set_its_encoding(tmp_path):
    (tmp_path / "a.dat").write_bytes(b"\7\1\2\0" + b"\0\0\0\0\xd8\xd8" * 500)
    with pytest.raises(sp.InputError, match="neither text nor"):
        as_estimators_see(tmp_path / "a.dat")
