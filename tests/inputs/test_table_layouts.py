"""Headers, footnotes, alignment and marks on numbers."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from files import assert_same, copied, districts, told
from helpers import column, warned

import saepipe as sp
from saepipe.inputs.formats import text_blocks

AREAS = districts(8)
HEADER, *LINES = AREAS.to_csv(index=False).splitlines()


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    def save(lines):
        path = tmp_path / f"a.{request.param}"
        if request.param == "csv":
            path.write_text("\n".join(lines) + "\n", encoding="utf-8")
            return path
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append([float(c) if c.replace(".", "").isdigit() else c or None for c in line.split(",")])
        book.save(path)
        return path

    return save


@pytest.mark.parametrize(
    "notes",
    [
        ["Source: Statistics Austria"],
        ["Source: Census, 2020, table 3, page 4", "Compiled in May"],
        ["", "Provisional figures"],
        ["* provisional,,,", "(1) estimated,,,", ",,,"],
        [",,,", "Fuente: INE,,,", "", "Nota,,,"],
        ["", "Figures for the two smallest districts were estimated"],
        ["注：数据来自普查"],
    ],
)
def test_footnotes(saved, notes):
    path = saved(["Table 3", "", HEADER, *LINES, *notes])
    for source in (path, copied(path)):
        got, said = told(source)
        assert_same(got, AREAS)
        assert "of notes" in said


@pytest.mark.parametrize("last", ["Vienna,,,", "Sankt Johann im Pongau,,,", "D8,,,12", "D8,NA,NA,NA"])
def test_an_area_without_values_is_no_footnote(saved, last):
    got, said = told(saved([HEADER, *LINES, last]))
    assert (len(got), said) == (9, "")


@pytest.mark.parametrize("rest", [["D8,120"], ["D8"], ["Source: INE", LINES[0]], ["D8,1,2", "Source: INE"]])
def test_a_line_cut_short_is_refused(tmp_path, rest):
    (tmp_path / "a.csv").write_text("\n".join([HEADER, *LINES, *rest]))
    with pytest.raises(sp.InputError, match="Line 10"):
        sp.read_table(tmp_path / "a.csv")


def test_joined_files(saved):
    got, said = told(saved([HEADER, *LINES[:3], "\ufeff" + HEADER, *LINES[3:6], "", HEADER.upper(), *LINES[6:]]))
    assert_same(got, AREAS)
    assert "repeats its header" in said
    with pytest.raises(sp.InputError, match="another order"):
        sp.read_table(saved([HEADER, *LINES, "district,income,people,urban", *LINES]))


@pytest.mark.parametrize("block_bytes", [2500, 4001, 5555])
def test_where_the_blocks_end_makes_no_difference(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(text_blocks, "_BLOCK_BYTES", (block_bytes, 1 << 20))
    areas = districts(500).replace({"D400": "x" * 20_000})
    text = areas[:170].to_csv(index=False) + areas[170:].to_csv(index=False) + "\nSource: INE\n" + "* a note\n" * 5
    (tmp_path / "a.csv").write_text(text)
    assert_same(sp.read_table(tmp_path / "a.csv"), areas)


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (["district,Size,,Share", ",people,income,"], ["district", "Size people", "Size income", "Share"]),
        ([",Men,,Women", "district,n,mean,n"], ["district", "Men n", "Men mean", "Women n"]),
        (["district,Pay,Pay,Pay", ",2019,2020,2021"], ["district", "Pay 2019", "Pay 2020", "Pay 2021"]),
        (["district,Pay,,", ",2019,2020,2021"], ["district", "Pay 2019", "Pay 2020", "Pay 2021"]),
        ([",a,a,b", ",u,v,u", "district,,,"], ["district", "a u", "a v", "b u"]),
        ([HEADER, ",persons,EUR,%"], list(AREAS)),
        ([HEADER, "Name,Inhabitants,Mean income,Urban share"], list(AREAS)),
        ([",Group,,", HEADER], list(AREAS)),
    ],
)
def test_a_header_of_two_rows(saved, header, names):
    assert_same(sp.read_table(saved([*header, *LINES])), AREAS.set_axis(names, axis=1))


def test_header_rows_can_be_named(saved):
    assert list(sp.read_table(saved([",Group,,", HEADER, *LINES]), header_row=[1, 2]))[1] == "Group people"


@pytest.mark.parametrize("first", ["D0,refused,1,2", "D0,n.a.,n.a.,n.a."])
def test_a_first_record_with_words_is_no_header(saved, first):
    with pytest.raises(sp.InputError, match="text among its numbers"):
        sp.read_table(saved([HEADER, first, *LINES[1:]]))


SPACED = AREAS.replace({"D1": "New York", "D2": "Rio de Janeiro"})
GAPS = SPACED.assign(income=SPACED["income"].mask(SPACED.index == 3))
ALIGNED = {
    "pandas": (AREAS.to_string(index=False), AREAS),
    "row names": (AREAS.to_string(), AREAS),
    "spaces in names": (SPACED.to_string(index=False), SPACED),
    "empty cells": (GAPS.to_string(index=False, na_rep=""), GAPS),
    "decimal commas": (AREAS.to_string(index=False, decimal=","), AREAS),
    "title and rule": (
        "Table 3\n\n" + AREAS.to_string(index=False).replace("\n", "\n-------- ------\n", 1) + "\n\nSource: INE",
        AREAS,
    ),
    "uneven": ("\n".join([HEADER, *LINES]).replace(",", "   "), AREAS),
}


@pytest.mark.parametrize("name", ALIGNED)
def test_columns_aligned_with_spaces(tmp_path, name):
    text, want = ALIGNED[name]
    (tmp_path / "a.txt").write_text(text)
    assert_same(sp.read_table(tmp_path / "a.txt"), want)


@pytest.mark.parametrize("row", [0, 7])
def test_a_very_long_cell(tmp_path, row):
    areas = AREAS.assign(outline=["1.5, 2.5" * 100_000 if at == row else "none" for at in range(8)])
    areas.to_csv(tmp_path / "a.csv", index=False)
    assert_same(sp.read_table(tmp_path / "a.csv"), areas)


@pytest.mark.parametrize(
    "cells",
    [
        ["1234.5%", "-20%", "3%"],
        ["1234,5 %", "-20 %", "3\u00a0%"],
        ["$1,234.50", "-$20", "$3"],
        ["$ 1,234.50", "($20.00)", "3"],
        ["1.234,50 €", "-20 €", "3,- €"],
        ["R$ 1.234,50", "R$ -20,00", "R$ 3,00"],
        ["CHF 1'234.50", "CHF -20", "CHF 3.-"],
        ["1 234,5 zł", "−20 zł", "3 zł"],
        ["Rp1.234,5", "-Rp20", "Rp3"],
        ["1234.5元", "-20元", "3元"],
    ],
)
def test_marks_on_numbers(tmp_path, cells):
    frame = pd.DataFrame({"d": "a", "y": cells})
    frame.to_csv(tmp_path / "a.csv", index=False, sep=";")
    assert sp.read_table(tmp_path / "a.csv")["y"].tolist() == [1234.5, -20, 3]
    assert sp.weighted_mean("y", data=frame) == pytest.approx(1217.5 / 3)


def test_a_marked_covariate_is_a_number(areas):
    percent = (10 * areas["x1"]).round().astype(int)
    plain, marked = (sp.fh("y ~ x1", "var_y", areas.assign(x1=x)) for x in (percent, percent.astype(str) + "%"))
    np.testing.assert_array_equal(column(marked), column(plain))


@pytest.mark.parametrize("cells", [["$5", "€6", "$7"], ["12%", "0.15", "13%"]])
def test_mixed_units_are_refused_where_they_are_used(tmp_path, cells):
    pd.DataFrame({"d": "a", "y": cells}).to_csv(tmp_path / "a.csv", index=False)
    assert sp.read_table(tmp_path / "a.csv")["y"].tolist() == cells
    with pytest.raises(sp.InputError, match="row 2"):
        sp.weighted_mean("y", data=tmp_path / "a.csv")


@pytest.mark.parametrize("cells", [["R1", "R2", "R3"], ["<10%", "10-20%", ">20%"], ["PEN1", "PEN2", "PEN3"]])
def test_codes_and_bands_stay_text(tmp_path, cells):
    pd.DataFrame({"d": "a", "y": cells}).to_csv(tmp_path / "a.csv", index=False)
    assert sp.read_table(tmp_path / "a.csv")["y"].tolist() == cells


def test_numbers_with_an_unknown_unit_are_warned_of(areas):
    result = sp.fh("y ~ x1", "var_y", areas.assign(x1=[f"{at % 15} km" for at in range(len(areas))]))
    assert warned(result, "'x1'", "remove their units")


def test_a_narrow_table_with_row_names(tmp_path):
    (tmp_path / "a.txt").write_text("  d    y\n1 A  1.5\n2 B 22.0\n3 C  3.0\n")
    assert sp.read_table(tmp_path / "a.txt").to_dict("list") == {"d": list("ABC"), "y": [1.5, 22, 3]}
