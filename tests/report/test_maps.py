import re
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from helpers import column, ebp, fh, grid_shapes
from matplotlib.colors import to_hex

import saepipe as sp
from saepipe.report.maps import geopackage, outlines
from saepipe.report.maps.atlas import Atlas


def test_maps_share_scales_and_explain_gaps(gaps):
    result, shapes = fh(gaps, mse=True), grid_shapes(gaps["area"], 8)
    figures = sp.map_plot(result, shapes.iloc[::-1], "name", cv=True, scale_points={"cv": (0, 0.5)})
    model, direct = figures["y_fh_estimate"], figures["y_direct_estimate"]
    assert model.axes[1].get_xlim() == direct.axes[1].get_xlim()
    assert figures["y_fh_cv"].axes[1].get_xlim() == (0, 0.5)
    assert (direct.legends[0].texts[0].get_text(), model.legends) == ("No estimate", [])
    darkest = model.axes[0].collections[0].get_facecolors().sum(axis=1).argmin()
    assert shapes["name"].iloc[::-1].iloc[darkest] == column(result).idxmax()


def test_unmatched_polygons_are_listed_and_map_tab_pairs_them(gaps, tmp_path):
    result, shapes = fh(gaps), grid_shapes(gaps["area"].replace("A00007", "A0007x"), 8)
    with pytest.warns(sp.SaepipeWarning, match=r"'A00007' \(perhaps 'A0007x'\)"):
        sp.map_plot(result, shapes, "name")
    pairs = pd.DataFrame({"area": gaps["area"], "code": range(64)})
    sp.write_geopackage(
        result, tmp_path / "a.gpkg", grid_shapes([f"{code:03}" for code in range(64)], 8), "name", map_tab=pairs
    )
    assert geopandas.read_file(tmp_path / "a.gpkg").set_index("domain")["y_fh"].to_dict() == column(result).to_dict()


@pytest.mark.parametrize(("crs", "west"), [("EPSG:4326", 10.1), (None, 10.1), ("EPSG:4326", 179.7)])
def test_a_square_at_sixty_north_is_drawn_square(gaps, crs, west):
    edges = (west + np.arange(9) / 10 + 180) % 360 - 180
    boxes = [
        shapely.box(edges[at % 8] + 1e-6, 59.8 + at // 8 / 20, edges[at % 8] + 0.099, 59.85 + at // 8 / 20)
        for at in range(64)
    ]
    axes = sp.map_plot(fh(gaps), geopandas.GeoDataFrame({"name": gaps["area"]}, geometry=boxes, crs=crs), "name")[
        "y_fh_estimate"
    ].axes[0]
    assert np.ptp(axes.get_xlim()) / np.ptp(axes.get_ylim()) == pytest.approx(1, abs=0.02)


def test_an_svg_file_has_each_domain_in_its_place_and_colour(gaps, tmp_path):
    shapes = grid_shapes(gaps["area"], 8).assign(label="<Oak & " + gaps["area"])
    figures = sp.map_plot(fh(gaps), shapes, "name", name="label")
    figures.save(tmp_path, "svg")
    paths = ElementTree.parse(tmp_path / "y_direct_estimate.svg").iterfind(".//{*}path/{*}title/..")
    drawn = {path.findtext("{*}title"): path.attrib for path in paths}
    own = [drawn[f"<Oak & {area} ({area})"] for area in gaps["area"]]
    assert [path["fill"].startswith("url") for path in own] == list(gaps["y"].isna())
    colours = figures["y_direct_estimate"].axes[0].collections[0].get_facecolors()
    assert [path["fill"] for path in own if path["fill"][0] == "#"] == list(map(to_hex, colours))
    corners = [np.array(re.findall(r"-?\d+", path["d"]), dtype=int).reshape(-1, 2).cumsum(axis=0) for path in own]
    assert [tuple(ring.min(axis=0) / 500) for ring in corners] == [(at % 8, 7 - at // 8) for at in range(64)]


@pytest.mark.parametrize("levels", [None, {"region": "group"}])
def test_a_level_is_mapped_on_the_same_polygons_dissolved(levels, survey, census, tmp_path):
    result = ebp(census, survey, levels=["region", "tenure"], indicators=["Mean"])
    regions = census.groupby("district")["region"].first()
    shapes = grid_shapes(regions.index, 8).assign(group=regions.str.lower().to_numpy(), label=list("OP" * 20))
    assert list(sp.map_plot(result, shapes, "name", levels=levels)) == ["Mean_ebp_estimate", "region_Mean_ebp_estimate"]
    sp.write_geopackage(result, tmp_path / "a.gpkg", shapes, "name", name="label", levels=levels)
    assert list(geopandas.read_file(tmp_path / "a.gpkg", layer="estimates")["name"]) == list(shapes["label"])
    layer = geopandas.read_file(tmp_path / "a.gpkg", layer="estimates_region").set_index("domain")
    assert layer["Mean_ebp"].to_dict() == column(result.at("region")).to_dict()
    assert layer.geometry.geom_equals(shapes.dissolve(regions.to_numpy()).geometry, align=True).all()
    with pytest.raises(sp.InputError, match="Did you mean 'region'"):
        sp.map_plot(result, shapes, "name", levels={"regoin": "group"})


def test_an_analysis_by_region_is_not_drawn_on_districts_of_the_same_codes(survey):
    result = sp.direct("income", survey.assign(region=survey["region"].str[1]), "region", indicators=["Mean"])
    shapes = grid_shapes(list("0123456789"), 5).assign(group=list("0123401234"))
    axes = sp.map_plot(result, shapes, "name", levels={"region": "group"})["Mean_direct_estimate"].axes[0]
    assert [np.ptp(path.vertices, axis=0).tolist() for path in axes.collections[0].get_paths()] == [[800, 1600]] * 5


def test_detailed_polygons_are_thinned_but_none_is_lost(areas, tmp_path, monkeypatch):
    circles = [shapely.Point(3000 * at, 0).buffer(1000 if at else 0.5, quad_segs=200) for at in range(64)]
    polygons = geopandas.GeoSeries(circles, index=areas["area"], crs="EPSG:3035")
    result, atlas = fh(areas), Atlas.matched(polygons, areas["area"])
    assert all(atlas.outlines.svg_paths) and len(atlas.outlines.points) < 64 * 30
    step = np.ptp(polygons.total_bounds[::2]) / outlines.DETAIL
    assert atlas.thin.hausdorff_distance(atlas.polygons).max() <= step

    monkeypatch.setattr(geopackage, "EXACT_UP_TO", 10_000)
    for may_thin in (False, True):
        notes = geopackage.export_geopackage(result, [atlas], tmp_path / f"{may_thin}.gpkg", may_thin=may_thin)
        vertices = geopandas.read_file(tmp_path / f"{may_thin}.gpkg").count_coordinates()
        assert (vertices.max() < 801, len(notes)) == (may_thin, may_thin)


def test_a_geopackage_without_its_index_is_refused(survey, tmp_path, monkeypatch):
    """As a full disk leaves it, without an error from GDAL."""
    write = geopandas.GeoDataFrame.to_file
    monkeypatch.setattr(geopandas.GeoDataFrame, "to_file", lambda *a, **k: write(*a, **k, SPATIAL_INDEX="NO"))
    result = sp.direct("income", survey, "district", indicators=["Mean"])
    with pytest.raises(OSError, match="could not be written whole"):
        sp.write_geopackage(result, tmp_path / "a.gpkg", grid_shapes(survey["district"].unique(), 8), "name")
