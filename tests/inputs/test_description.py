"""`saepipe describe`."""

import re

import geopandas
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import shapely

from saepipe.cli import main
from saepipe.inputs import description


@pytest.fixture
def described(capsys):
    def cells(path, *options):
        assert main(["describe", str(path), *options]) == 0
        text = capsys.readouterr().out
        return text, {row[0]: row[1:] for row in (re.split(r"  +", line) for line in text.splitlines())}

    return cells


@pytest.mark.parametrize("cells_at_once", [1, 10**6])
def test_types_missing_values_and_ranges(tmp_path, described, monkeypatch, cells_at_once):
    monkeypatch.setattr(description, "_CELLS", cells_at_once)
    (tmp_path / "a.csv").write_text("id;size;income;name\n01;2;1,5;Ain\n02;7;;Aube\n03;3;20,25;Ain\n")
    text, rows = described(tmp_path / "a.csv")
    assert "3 rows and 4 columns" in text and "No findings." in text
    assert rows["id"] == ["text", "0", "3", "'01', '02', '03'"]
    assert rows["size"] == ["whole number", "0", "3", "2 to 7"]
    assert rows["income"] == ["number", "1", "2", "1.5 to 20.25"]


def test_labels_of_columns_and_values_and_findings(tmp_path, described):
    incomes = np.append(np.random.default_rng(0).lognormal(7, 0.5, 195).round(), [9_999_999] * 5)
    pyreadstat.write_dta(
        pd.DataFrame({"region": [1, 2] * 100, "y": incomes}),
        str(tmp_path / "a.dta"),
        column_labels=["Region of birth", "Income"],
        variable_value_labels={"region": {1: "North", 2: "South"}},
    )
    text, rows = described(tmp_path / "a.dta")
    assert rows["region"] == ["Region of birth", "category", "0", "2", "1 = North, 2 = South"]
    assert re.search(r"Serious: 'y' is 9999999 in 5 rows.*\[missing-code\]", text)


def test_polygons(tmp_path, described):
    geopandas.GeoDataFrame({"code": ["07"]}, geometry=[shapely.box(0, 0, 1, 1)], crs=4326).to_file(tmp_path / "a.gpkg")
    assert described(tmp_path / "a.gpkg")[1]["code"] == ["text", "0", "1", "'07'"]


def test_options_overrule_and_a_cell_cannot_steer_the_terminal(tmp_path, described):
    (tmp_path / "a.csv").write_text("a,b\nname,n\n\x1b[2Jx,1\ny,2\n")
    text, rows = described(tmp_path / "a.csv", "--header-row", "2")
    assert "\x1b" not in text and rows["n"][-1] == "1 to 2"


def test_a_missing_file_is_named(tmp_path, capsys):
    assert main(["describe", str(tmp_path / "none.csv")]) == 1
    assert "There is no file" in capsys.readouterr().err


def test_text_is_shown_as_typed(tmp_path, described):
    pd.DataFrame({"round": ["v1.0", "v2.0"], "n": [1, 2]}).to_parquet(tmp_path / "a.parquet")
    assert described(tmp_path / "a.parquet")[1]["round"][-1] == "'v1.0', 'v2.0'"
