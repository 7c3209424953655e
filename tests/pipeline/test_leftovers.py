"""Results that the config no longer makes are named and removed, and the user's files never are."""

import json
from pathlib import Path

import pandas as pd
import pytest
from helpers import SYNTHETIC
from runs import write_config

from saepipe.cli import main
from saepipe.pipeline.contents import sha256_of
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.published import list_files, publishing
from saepipe.pipeline.run.messages import closing_text
from saepipe.pipeline.run.start import parsed_plan

DIRECT = {
    "estimator": "direct",
    "smp_data": str(SYNTHETIC / "survey.parquet"),
    "y": "income",
    "smp_domains": "district",
}
SHAPES = {"path": "demo:districts", "domain": "district"}
FILES = {
    "store": ["estimates.parquet", "summary.json", "tables/overall.parquet", "tables/findings.parquet"],
    "spreadsheets": ["estimates.csv", "estimates.xlsx"],
    "figures": ["figures/ranked_Mean_direct.png", "figures/warnings.json"],
    "maps": ["maps/Mean_direct_cv.svg", "maps/estimates.gpkg", "maps/warnings.json"],
    "report": ["report.html", "report.json"],
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(*paths):
    for path in map(Path, paths):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([] if path.stem == "warnings" else {"tables": ["overall", "findings"], "notes": []}))
        if path.name == "findings.parquet":
            pd.DataFrame({"text": []}).to_parquet(path)


def configure(name, file="config.yaml", **top):
    write_config(Path(), values := {"shapes": SHAPES, "analyses": {name: DIRECT}} | top, file)
    return parsed_plan(values, [file])


def made(name, file="config.yaml", version="today's"):
    """As a run leaves it. Version 0.1.0 kept no lists of its files."""
    plan = configure(name, file)
    write(f"results/intermediate/analyses/{name}/fit/fit.json")
    for part, files in FILES.items():
        write(*(f"results/{name}/{file}" for file in files))
        if version == "0.2.0":
            digests = {f"{name}/{file}": sha256_of(Path("results", name, file)) for file in files}
            (receipt := Path(f"results/intermediate/receipts/{part}.{name}.json")).parent.mkdir(exist_ok=True)
            receipt.write_text(json.dumps({"key": "", "read": {}, "written": digests, "config_files": [file]}))
        elif version != "0.1.0":
            record = Record(plan, (part if part in ("store", "spreadsheets") else "report", name))
            list_files(record, part, {file: Path("results", name, file) for file in files})
            record.save()


def published():
    files = (path.relative_to("results").as_posix() for path in Path("results").rglob("*") if path.is_file())
    return {file for file in files if not file.startswith("intermediate")}


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0", "today's"])
def test_a_renamed_analysis(version):
    made("draft", version=version)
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


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0", "today's"])
def test_maps_that_were_switched_off(version):
    made("direct", version=version)
    before = published()
    assert "'results/direct/maps'" in closing_text(configure("direct", maps=False))
    main(["clean"])
    assert before - published() == {f"direct/{file}" for file in FILES["maps"]}
    assert not Path("results/direct/maps").exists()


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0", "today's"])
def test_a_rerun_replaces_our_files_and_moves_none_of_the_users(version):
    made("a", version=version)
    write(mine := Path("results/a/maps/mine.png"))
    record, before = Record(configure("a"), ("report", "a")), published()
    with pytest.raises(ZeroDivisionError), publishing(record, "maps") as folder:
        write(folder / "maps" / "half.png")
        raise ZeroDivisionError
    assert published() == before
    with publishing(record, "maps") as folder:
        write(folder / "maps" / "new.png")
        assert mine.exists()
    assert {file for file in published() if "/maps/" in file} == {"a/maps/new.png", "a/maps/mine.png"}


@pytest.mark.parametrize("version", ["0.2.0", "today's"])
def test_a_workbook_with_the_users_notes_stays(capsys, version):
    made("draft", version=version)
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
