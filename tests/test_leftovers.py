"""Results that the config no longer makes are named and removed, and the user's files never are."""

import json
from pathlib import Path

import pytest
from helpers import SYNTHETIC
from runs import write_config

from saepipe.cli import main
from saepipe.pipeline.launch import Launch
from saepipe.pipeline.messages import closing_text
from saepipe.pipeline.receipts import write_receipt

DIRECT = {
    "estimator": "direct",
    "smp_data": str(SYNTHETIC / "survey.parquet"),
    "y": "income",
    "smp_domains": "district",
}
SHAPES = {"path": "demo:districts", "domain": "district"}
FILES = {
    "store": ["estimates.parquet", "summary.json", "tables/overall.parquet"],
    "spreadsheets": ["estimates.csv", "estimates.xlsx"],
    "figures": ["figures/ranked_Mean_direct.png"],
    "maps": ["maps/Mean_direct_cv.svg", "maps/estimates.gpkg"],
    "report": ["report.html", "report.json"],
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*paths):
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({"tables": ["overall"], "warnings": []}))


def configure(name, file="config.yaml", **top):
    write_config(Path(), {"shapes": SHAPES, "analyses": {name: DIRECT}} | top, file)
    return Launch([file], {})


def made(name, file="config.yaml", with_receipts=True):
    """As a run leaves it. Version 0.1.0 kept no receipts."""
    jobs = configure(name, file).jobs
    write(f"results/intermediate/analyses/{name}/fit/fit.json")
    for step, files in FILES.items():
        write(*(f"results/{name}/{file}" for file in files))
        if with_receipts:
            write_receipt(jobs, (step, name), {})


def published():
    files = (path.relative_to("results").as_posix() for path in Path("results").rglob("*") if path.is_file())
    return {file for file in files if not file.startswith("intermediate")}


@pytest.mark.parametrize("with_receipts", [True, False])
def test_a_renamed_analysis(with_receipts):
    made("draft", with_receipts=with_receipts)
    mine = {"draft/notes.txt", "draft/maps/mine.png", "draft/tables/mine.parquet", "letter.docx", "mine/summary.json"}
    mine |= {f"copy/{file}" for files in FILES.values() for file in files}
    write(*(f"results/{file}" for file in mine))
    said, before = closing_text(configure("final")), published()
    assert "'results/draft'" in said
    assert "saepipe clean" in said
    assert main(["clean", "--dry-run"]) == 0
    assert published() == before
    assert main(["clean"]) == 0
    assert published() == mine
    assert "draft" not in closing_text(configure("final"))


@pytest.mark.parametrize("with_receipts", [True, False])
def test_maps_that_were_switched_off(with_receipts):
    made("direct", with_receipts=with_receipts)
    before = published()
    assert "'results/direct/maps'" in closing_text(configure("direct", maps=False))
    main(["clean"])
    assert before - published() == {f"direct/{file}" for file in FILES["maps"]}
    assert not Path("results/direct/maps").exists()


def test_a_workbook_with_the_users_notes_stays(capsys):
    made("draft")
    Path("results/draft/estimates.xlsx").write_text("with notes")
    configure("final")
    main(["clean"])
    assert published() == {"draft/estimates.xlsx"}
    assert "estimates.xlsx" in capsys.readouterr().out


def test_another_configs_results_stay_while_it_makes_them():
    made("theirs", "other.yaml")
    before = published()
    assert "belongs to 'other.yaml'" in closing_text(configure("ours"))
    main(["clean"])
    assert published() == before
    Path("other.yaml").unlink()
    main(["clean"])
    assert published() == set()


def test_files_that_a_partial_run_leaves_behind_are_named():
    made("direct")
    assert "out of date" not in closing_text(configure("direct"))
    assert "'results/direct' are out of date" in closing_text(configure("direct", min_sample=10))
