"""Neighbours from matrices, lists and polygons, however they were saved."""

import shutil

import geopandas
import numpy as np
import pandas as pd
import pytest
from helpers import grid_shapes
from scipy import sparse
from shapely import box

import saepipe as sp
from saepipe.inputs.neighbours import read_links
from saepipe.inputs.shapes import read_shape_labels, read_shapes

IDS = np.array([f"D{number}" for number in range(6)], dtype=object)
UPPER = pd.DataFrame(np.eye(6, k=1), IDS, IDS)
CHAIN = {(IDS[a], IDS[b]) for a in range(6) for b in range(6) if abs(a - b) == 1}
ONE_WAY = pd.DataFrame({"domain": IDS[:-1], "neighbour": IDS[1:]})
HALVES = {
    "upper": UPPER,
    "lower": UPPER.T,
    "with a diagonal": UPPER + np.eye(6),
    "blank above": UPPER.T.where(np.tri(6, k=-1, dtype=bool)),
    "blank below": UPPER.where(np.tri(6, dtype=bool).T),
    "array": UPPER.to_numpy(),
    "sparse": sparse.csr_array(UPPER.to_numpy().T),
    "list": ONE_WAY,
    "list with self-links": pd.concat([ONE_WAY, pd.DataFrame({"domain": IDS, "neighbour": IDS})]),
    "list with zeros": UPPER.stack().rename_axis(["from", "to"]).reset_index(name="weight"),
}


def links(cor_matrix):
    notes = []
    found = read_links(cor_matrix, IDS, notes)
    assert (found["weight"] == 1).all()
    return set(zip(found["domain"], found["neighbour"], strict=True)), " ".join(map(str, notes))


@pytest.mark.parametrize("name", HALVES)
def test_each_pair_given_once_is_linked_both_ways(name):
    found, said = links(HALVES[name])
    assert found == CHAIN
    assert "both directions" in said


@pytest.mark.parametrize("name", ["upper", "blank above", "blank below"])
def test_a_triangle_in_a_file(tmp_path, name):
    HALVES[name].to_csv(tmp_path / "w.csv")
    HALVES[name].to_excel(tmp_path / "w.xlsx")
    assert links(tmp_path / "w.csv")[0] == links(tmp_path / "w.xlsx")[0] == CHAIN


def test_some_one_way_links_stay_and_are_named():
    matrix = UPPER + UPPER.T
    assert links(matrix) == (CHAIN, "")
    matrix.loc["D0", "D5"] = 1
    found, said = links(matrix)
    assert found == CHAIN | {("D0", "D5")}
    assert "from 'D0' to 'D5'" in said


@pytest.mark.parametrize("header", ["7", "0 7 districts code"])
def test_gal(tmp_path, header):
    lists = {one: [b for a, b in sorted(CHAIN) if a == one] for one in ["island", *IDS]}
    text = header + "\n" + "".join(f"{one} {len(others)}\n{' '.join(others)}\n" for one, others in lists.items())
    (tmp_path / "w.gal").write_text(text)
    assert links(tmp_path / "w.gal")[0] == CHAIN
    (tmp_path / "w.gal").write_text(text[:-4])
    with pytest.raises(sp.InputError, match="7 domains"):
        links(tmp_path / "w.gal")


@pytest.mark.parametrize(("edge", "crs"), [(180, 4326), (179.99999, 4326), (180, None), (180, 3857)])
def test_polygons_that_meet_at_180_degrees(edge, crs):
    boxes = [box(178, -17, edge, -16), box(-edge, -17, -179, -16), box(-edge, -20, -179, -19), box(170, -20, 171, -19)]
    shapes = geopandas.GeoDataFrame({"d": list("ABCD")}, geometry=boxes, crs=crs and 4326)
    shapes = shapes.to_crs(crs) if crs else shapes
    assert set(sp.neighbours(shapes, "d").dropna().sum(axis=1)) == {"AB", "BA"}
    assert "DA" in set(sp.neighbours(shapes, "d", islands="nearest").sum(axis=1))


def test_shapes_in_a_folder_or_archive_and_in_parts(tmp_path):
    shapes, folder = grid_shapes(IDS, 6).set_crs(3857).assign(label="Évora"), tmp_path / "maps"
    (folder / "deep").mkdir(parents=True)
    shapes[:3].to_file(folder / "deep" / "east.shp"), shapes[3:].to_file(folder / "deep" / "west.shp")
    shapes.rename(columns={"name": "state"}).to_file(folder / "a_states.shp")
    (folder / "deep" / "west.dbf").rename(folder / "deep" / "WEST.Dbf")
    for path in (folder, folder / "deep" / "*.shp", shutil.make_archive(folder, "zip", tmp_path, "maps")):
        assert links(sp.neighbours(path, "name"))[0] == CHAIN
        assert read_shape_labels(path, "name", ["label"])["label"].to_dict() == dict.fromkeys(IDS, "Évora")
    assert list(read_shapes(folder, "name", layer="west")[0].index) == list(IDS[3:])


def test_geojson_in_metres(tmp_path):
    shapes = grid_shapes(IDS, 3)
    (tmp_path / "a.geojson").write_text(shapes.set_geometry(shapes.scale(1e4, 1e4, origin=(-50, -500))).to_json())
    polygons, notes = read_shapes(tmp_path / "a.geojson", "name")
    assert polygons.crs is None
    assert notes[0].code == "shapes-not-in-degrees"
    result = sp.direct("y", pd.DataFrame({"d": IDS, "y": range(6)}), "d", indicators=["Mean"])
    assert sp.map_plot(result, tmp_path / "a.geojson", "name")
