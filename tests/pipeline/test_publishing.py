import json

import openpyxl
import pandas as pd
from helpers import SYNTHETIC, grid_shapes

import saepipe as sp
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.steps.report import report
from saepipe.pipeline.steps.spreadsheets import spreadsheets


def test_the_configs_names_and_levels_reach_the_files(survey, tmp_path):
    regions = survey.groupby("district")["region"].first()
    shapes = grid_shapes(regions.index, 8).assign(label="Vale of " + regions.index, part=regions.to_numpy())
    shapes.set_crs("EPSG:3035").to_file(tmp_path / "shapes.gpkg")
    options = {
        "districts": {"smp_domains": "district", "levels": ["region"]},
        "regions": {"smp_domains": "region"},
    }
    common = {"y": "income", "indicators": ["Mean"]}
    config = {
        "results": str(tmp_path),
        "tables": {"survey": str(SYNTHETIC / "survey.parquet")},
        "shapes": {
            "path": str(tmp_path / "shapes.gpkg"),
            "domain": "name",
            "name": "label",
            "levels": {"region": "part"},
        },
        "maps": {"formats": "svg"},
        "analyses": {
            name: {"estimator": "direct", "smp_data": "survey", **common, **own} for name, own in options.items()
        },
    }
    plan = Plan(config)
    for name, own in options.items():
        sp.direct(smp_data=survey, **common, **own).save(tmp_path / name)
        Record(plan, ("store", name)).save()
        spreadsheets(Record(plan, ("spreadsheets", name)))
        report(Record(plan, ("report", name)))

    rows = pd.read_csv(tmp_path / "districts" / "estimates.csv")
    assert list(rows["name"]) == list("Vale of " + rows["domain"])
    assert openpyxl.load_workbook(tmp_path / "districts" / "estimates.xlsx")["Mean"]["B2"].value == rows["name"][0]
    assert "name" not in pd.read_csv(tmp_path / "regions" / "estimates.csv")
    assert (tmp_path / "districts" / "maps" / "region_Mean_direct_estimate.svg").exists()
    districts, regions = (json.loads((tmp_path / name / "maps" / "outlines.json").read_text()) for name in options)
    assert [len(shapes["paths"]) for shapes in districts] == [32, 5]
    assert regions[0]["paths"] == districts[1]["paths"]
