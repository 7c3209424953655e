"""Shapes whose borders or files are flawed, neighbours without ids, and GeoPackages that are written again."""

import json
import shutil
import sqlite3
from contextlib import closing

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse
from telling import told

import saepipe as sp
from saepipe.checks import places
from saepipe.inputs.domains import doubtful_id_notes, match_ids, with_near_matches
from saepipe.inputs.neighbours import contiguity, read_links
from saepipe.inputs.shapes import read_shape_labels, read_shapes
from saepipe.report.maps.api import atlases_for
from saepipe.report.maps.labels import ShapeLabels

QUEEN = 220  # links on a board of 6 by 6


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def board(shift=0.0, shrink=0.0, crs=32736):
    """Squares of 10 km. The eastern half is moved by `shift` metres, and every border inwards by `shrink`."""
    x, y = 4e5 + 1e4 * (np.arange(36) % 6) + shift * (np.arange(36) % 6 >= 3), 9e6 + 1e4 * (np.arange(36) // 6)
    boxes = shapely.box(x + shrink, y + shrink, x + 1e4 - shrink, y + 1e4 - shrink)
    shapes = geopandas.GeoDataFrame({"d": [f"D{i}" for i in range(36)]}, geometry=boxes, crs=32736)
    return shapes.to_crs(crs) if crs else shapes.set_crs(None, allow_override=True)


def row(ids):
    return geopandas.GeoDataFrame({"d": ids}, geometry=[shapely.box(i, 0, i + 1, 1) for i in range(len(ids))], crs=4326)


def linked(shapes, **options):
    polygons, notes = read_shapes(shapes, "d")
    return len(contiguity(polygons, notes=notes, **options)[0].dropna()), {note.code for note in notes}


def read(path, **options):
    polygons, notes = read_shapes(path, "d", **options)
    return polygons.index.tolist(), {note.code for note in notes}


def means(ids="abcd", factor=1, **options):
    survey = pd.DataFrame({"d": list(ids) * 4, "region": list("nnss") * 4, "y": factor * np.arange(16.0)})
    return sp.direct("y", survey, "d", indicators=["Mean"], **options)


def layers():
    return set(geopandas.list_layers("e.gpkg")["name"])


@pytest.mark.parametrize("crs", [32736, 4326, None, "+proj=utm +zone=36 +south +units=ft"])
def test_slivers_are_closed_and_wider_gaps_are_named(crs):
    assert linked(board(crs=crs)) == linked(board(-0.5, crs=crs)) == linked(board(0, -3, crs)) == (QUEEN, set())
    assert linked(board(0.5, crs=crs)) == linked(board(0, 0.4, crs)) == (QUEEN, {"border-slivers-closed"})
    assert linked(board(30, crs=crs)) == (QUEEN - 32, {"border-gaps", "map-in-parts"})
    assert linked(board(30, crs=crs), snap=31) == (QUEEN, set())
    assert linked(board(0.5, crs=crs), snap=0)[0] == QUEEN - 32
    assert linked(board(3000, crs=crs)) == (QUEEN - 32, {"map-in-parts"})


def test_the_snap_that_is_advised_closes_the_gaps():
    shapes = board(33.33, crs=4326)
    assert "snap=34." in told(lambda: sp.neighbours(shapes, "d"))[1]
    assert told(lambda: len(sp.neighbours(shapes, "d", snap=34))) == (QUEEN, "")
    assert "no distance" in told(lambda: sp.neighbours(shapes, "d", snap=-1))[1]


def test_corners_that_miss_each_other_are_no_neighbours():
    boxes = shapely.box([0, 1e4, 0, 1e4 + 0.5], [0, 0, 1e4, 1e4], [1e4, 2e4, 1e4 + 0.5, 2e4], [1e4, 1e4, 2e4, 2e4])
    assert linked(geopandas.GeoDataFrame({"d": list("abcd")}, geometry=boxes, crs=3857)) == (10, set())


def test_a_narrow_district_is_no_gap():
    boxes = shapely.box([0, 1e4, 1e4 + 1], 0, [1e4, 1e4 + 1, 2e4], 1e4)
    assert linked(geopandas.GeoDataFrame({"d": list("abc")}, geometry=boxes, crs=3857)) == (4, set())


def test_polygons_that_cover_each_other():
    shapes = board()
    shapes.loc[0, "geometry"] = shapely.union_all(shapes.geometry[:2])
    assert linked(shapes)[1] == linked(board(-3000))[1] == {"polygons-overlap"}


def test_matrix_without_ids():
    ids, chain = np.array(list("abcd"), dtype=object), np.eye(4, k=1) + np.eye(4, k=-1)

    def said(matrix, domains=ids):
        read_links(matrix, domains, notes := [])
        return {note.code for note in notes}

    for matrix in (chain, chain.tolist(), sparse.csr_array(chain), pd.DataFrame(chain)):
        assert said(matrix) == {"neighbours-without-ids"}
    assert said(pd.DataFrame(chain, ids, ids)) == said(pd.DataFrame(chain, columns=ids)) == set()
    assert said(pd.DataFrame(np.kron(np.eye(2), 1 - np.eye(2)), ids, ids)) == {"neighbours-in-parts"}
    pd.DataFrame(chain).to_csv("w.csv")
    assert "neighbours-numbered-from-zero" in said("w.csv", np.array(list("1234"), dtype=object))
    assert "neighbours-numbered-from-zero" not in said("w.csv", np.array(list("123"), dtype=object))
    assert "no ids" in sp.spatialcor_tests(pd.Series([1, 2, 4, 7], ids), chain).warnings[0]
    assert sp.spatialcor_tests([1, 2, 4, 7], chain).warnings == []


@pytest.mark.parametrize("ids", [["01-02-03", "01-02-04"], ["10:01", "10:02"], ["2001/02/03", "2001/02/04"]])
def test_ids_that_look_like_dates(ids):
    for name in ("s.geojson", "s.json"):
        row(ids).to_file(name, driver="GeoJSON")
        assert read(name) == (ids, set())
        assert set(read_shape_labels(name, "d", ["d"]).index) == set(ids)
    row(ids).to_file("s.geojsonl")
    found, said = read("s.geojsonl")
    assert found == ids or said == {"shape-ids-as-dates"}


@pytest.mark.parametrize(
    ("ids", "encoding", "said"),
    [
        (["Kraków", "Łódź"], "utf-8", set()),
        (["北京", "القاهرة"], "utf-8", set()),
        (["Bogotá", "Cali"], "latin1", {"shapes-encoding"}),
        (["Évora", "São Tomé"], "latin1", {"shapes-encoding"}),
        (["a", "b"], "latin1", set()),
    ],
)
def test_shapefile_without_its_cpg(tmp_path, ids, encoding, said):
    (tmp_path / "m").mkdir()
    row(ids).assign(**{"año" if ids[0] != "a" else "n": [None, "x"]}).to_file("m/s.shp", encoding=encoding)
    assert read("m/s.shp") == (ids, set())
    (tmp_path / "m" / "s.cpg").unlink()
    assert read("m/s.shp") == read(shutil.make_archive("z", "zip", "m")) == (ids, said)
    assert read_shape_labels("m/s.shp", "d", ["d"])["d"].tolist() == ids


@pytest.mark.parametrize(
    "wkt", ["POLYGON ((5 0, 6 0, 5.5 0, 5 0))", "MULTIPOLYGON (((5 0, 5 0, 5 0, 5 0)))", "POLYGON EMPTY", None]
)
def test_polygon_without_area(wkt):
    shapes = row(list("abcd"))
    shapes.loc[3, "geometry"] = shapely.from_wkt(wkt)
    (note,) = read_shapes(shapes, "d")[1]
    assert (note.code, note.fields["domains"]) == ("shapes-left-out", ["d"])
    assert linked(shapes)[0] == 4
    assert len(sp.map_plot(means(), shapes, "d")) == 1


def test_geoparquet(tmp_path):
    shapes = row(list("abcd")).assign(tags=[[1], [2], [], None], blob=b"\xff")
    shapes.assign(centre=shapes.representative_point()).to_parquet("two.parquet", write_covering_bbox=True)
    shapes.to_parquet("native.parquet", geometry_encoding="geoarrow")
    pd.DataFrame(shapes.to_wkb()).to_parquet("plain.parquet")
    (tmp_path / "parts").mkdir()
    for at in (0, 2):
        shapes.set_index("d")[at : at + 2].to_parquet(f"parts/{at}.parquet")
    for path in ("two.parquet", "native.parquet", "plain.parquet", "parts"):
        assert linked(path) == (6, set())
        assert read_shape_labels(path, "d", ["d"]).index.tolist() == list("abcd")
    shapes[["d"]].to_parquet("table.parquet")
    assert "without geometries" in told(lambda: read("table.parquet"))[1]


def test_layer():
    row(list("xy")).to_file("s.gpkg", layer="regions")
    row(list("abcd")).assign(label=list("ABCD")).to_file("s.gpkg", layer="districts")
    assert read("s.gpkg") == (list("xy"), {"shape-layers-unread"})
    assert told(lambda: len(sp.neighbours("s.gpkg", "d", layer="districts"))) == (6, "")
    assert len(sp.map_plot(means(), "s.gpkg", "d", layer="districts", name="label")) == 1
    sp.write_geopackage(means(), "e.gpkg", "s.gpkg", "d", layer="districts", name="label")
    assert geopandas.read_file("e.gpkg")["name"].tolist() == list("ABCD")
    assert "Did you mean 'districts'" in told(lambda: read("s.gpkg", layer="district"))[1]
    assert "not a path" in told(lambda: read(row(["a"]), layer="districts"))[1]


def write(result):
    return told(lambda: sp.write_geopackage(result, "e.gpkg", row(list("abcd")), "d"))[1]


def test_geopackage_loses_an_earlier_results_layers_and_keeps_the_users():
    assert write(means(levels="region")) == write(means(levels="region")) == ""
    row(["road"]).to_file("e.gpkg", layer="roads")
    geopandas.read_file("e.gpkg", layer="estimates").to_file("e.gpkg", layer="estimates_2019")
    said = write(result := means(factor=2))
    assert "removed: 'estimates_region'" in said and "this result's: 'estimates_2019'" in said
    assert layers() == {"estimates", "roads", "estimates_2019"}
    assert geopandas.read_file("e.gpkg", layer="estimates")["Mean_direct"].tolist() == [*result.estimates["estimate"]]
    with closing(sqlite3.connect("e.gpkg")) as database:
        assert not [line for line in database.iterdump() if "estimates_region" in line]


def test_geopackage_stays_as_it_was_on_a_failure(tmp_path, monkeypatch):
    path = tmp_path / "e.gpkg"
    row(["own"]).to_file(path, layer="Estimates")
    assert "did not write" in write(means()) and layers() == {"Estimates"}
    path.write_text("a letter")
    assert "no sound GeoPackage" in write(means()) and path.read_text() == "a letter"
    path.write_text("")
    write(means(levels="region"))
    before, to_file = path.read_bytes(), geopandas.GeoDataFrame.to_file
    monkeypatch.setattr(geopandas.GeoDataFrame, "to_file", lambda *a, **k: to_file(*a, **k, SPATIAL_INDEX="NO"))
    with pytest.raises(OSError, match="could not be written whole"):
        write(means(factor=2))
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_blank_polygons_matter_more_for_a_model():
    polygons = read_shapes(row(list("abcde")), "d")[0]
    model = sp.fh("y ~ 1", "v", pd.DataFrame({"d": list("abcd"), "y": [1, 5, 3, 9], "v": [1, 2, 1, 2]}), "d")
    for result, level in ((means(), "note"), (model, "caution")):
        (note,) = atlases_for(result, polygons, [], ShapeLabels())[0].notes
        assert (note.level, note.fields["domains"]) == (level, ["e"])


@pytest.mark.parametrize(
    ("text", "other", "is_near"),
    [
        ("10101", "10102", False),
        ("1234", "12345", False),
        ("District 12", "District 13", False),
        ("1/12", "11/2", False),
        ("Ward 1", "Ward", False),
        ("Distrct 12", "District 12", True),
        ("1-01", "101", True),
        ("DE101", "101", True),
        ("Sao Tome", "São Tomé", True),
    ],
)
def test_another_number_is_no_misspelling(text, other, is_near):
    assert ("perhaps" in with_near_matches([text], [other])) == is_near


def test_withheld_ids_leave_the_words_and_the_fields():
    notes = doubtful_id_notes(["Zed", "zed", "1", "01"], "the data")
    assert "'Zed' and 'zed', '1' and '01' differ" in str(notes[0])
    match_ids(["Zed"], ["zed"], "the data", "the census", notes)
    notes += [
        places.ONE_WAY_LINKS(count=1, domains=["a", "Zed"]),
        places.NO_POLYGON(level=None, domains=["Zed", "b"], details=["Zedd", None]),
        places.SHARED_POLYGON_IDS(count=1, column="d", domains=["Zed"], details=[["North", "South"]]),
    ]
    for note in notes:
        hidden = note.without({"Zed"})
        assert "Zed" in str(note) and "Zed" not in str(hidden) + json.dumps(hidden.fields)
