"""The config is checked before any job starts."""

import json
import textwrap
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import yaml
from helpers import ROOT, SYNTHETIC, saepipe

import saepipe as sp
from saepipe.pipeline import requests
from saepipe.pipeline.config.study import parse_study
from saepipe.pipeline.config.yaml_file import read_yaml, with_strict_values
from saepipe.pipeline.plan import Plan
from saepipe.pipeline.run.start import parsed_plan

TABLES = {"survey": str(SYNTHETIC / "survey.parquet"), "census": str(SYNTHETIC / "census.parquet")}
EBP = {
    "estimator": "ebp",
    "fixed": "income ~ x1",
    "smp_data": "survey",
    "smp_domains": "district",
    "pop_data": "census",
    "pop_domains": "district",
}


@pytest.mark.parametrize(
    ("change", "parts"),
    [
        (
            {"transformation": "boxcox"},
            ["analyses.a.transformation", "'boxcox'", "Did you mean 'box.cox'", "'log.shift'"],
        ),
        ({"treshold": 5}, ["analyses.a.treshold", "Did you mean 'threshold'"]),
        ({"smp_data": "servey"}, ["analyses.a.smp_data", "Did you mean 'survey'"]),
        ({"estimator": "epb"}, ["analyses.a.estimator", "'epb'", "'direct'"]),
        ({"B": 0}, ["analyses.a.B", "0"]),
        ({"threshold": "line.py:f"}, ["analyses.a.threshold", "no file 'line.py'"]),
        ({"maps": {"colour": "red"}}, ["analyses.a.maps.colour", "Did you mean 'color'"]),
        ({"maps": {"color": "virdis"}}, ["Did you mean 'viridis'"]),
        ({"compare_with": "b"}, ["analyses.a.compare_with", "'b'"]),
        ({"report_indicators": ["Meen"]}, ["Did you mean 'Mean'"]),
        ({"pop_data": "loop"}, ["made from itself"]),
    ],
)
def test_errors_give_the_key_the_value_and_the_choices(change, parts):
    loop = {"loop": {"combine": ["census", "a"]}}
    problems = "\n".join(parse_study({"tables": TABLES | loop, "analyses": {"a": EBP | change}}).problems)
    assert all(part in problems for part in parts), problems


@pytest.mark.parametrize("name", ["../up", "a b", "$(x)", "intermediate", "Survey", "{x}"])
def test_names_that_cannot_be_folders(name):
    assert "Rename it" in parse_study({"tables": TABLES, "analyses": {name: EBP}}).problems[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_yaml_as_windows_saves_it(tmp_path, monkeypatch, encoding):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "new.csv").touch()
    text = 'title: Größe\ntables:\n  survey: data\\new.csv\n  census: "data\\new.csv"\nanalyses:\n  a: &a\n'
    text += (
        "".join(f"    {key}: {value}\n" for key, value in EBP.items())
        + "    transformation: no\n    mse: yes\n  b: {<<: *a, mse: no}\n"
    )
    (tmp_path / "c.yaml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    study = parse_study(read_yaml("c.yaml"))
    assert (study.problems, study.top.title) == ([], "Größe")
    assert {table.path for table in study.tables.values()} == {"data/new.csv"}
    assert [(a.transformation, a.mse) for a in study.analyses.values()] == [("no", True), ("no", False)]


def test_false_is_no_transformation():
    assert (
        parse_study({"tables": TABLES, "analyses": {"a": EBP | {"transformation": False}}}).analyses["a"].transformation
        == "no"
    )


def test_a_repeated_key(tmp_path):
    (tmp_path / "c.yaml").write_text("analyses:\n  a: 1\n  b: 2\n  a: 3\n")
    with pytest.raises(sp.InputError, match="'a' appears twice, in lines 2 and 4"):
        read_yaml(tmp_path / "c.yaml")


def test_requests_grow_with_the_input(tmp_path):
    plans = []
    for megabytes in (1, 900):
        with (path := tmp_path / f"{megabytes}.parquet").open("wb") as file:
            file.truncate(megabytes * 10**6)
        plans.append(Plan({"tables": TABLES | {"census": str(path)}, "analyses": {"a": EBP | {"mse": True, "B": 200}}}))
    small, large = plans
    assert 1 == small.shards("a") < large.shards("a") <= 64
    shard = ("replicates", "a", "1", "2")
    assert requests.memory_mb(small, shard) < requests.memory_mb(large, shard)
    assert requests.minutes(small, shard) < requests.minutes(large, shard)


def test_check_reports_every_problem_and_fits_nothing(tmp_path, census):
    census.assign(tenure=census["tenure"].replace("owner", "boat")).to_csv(tmp_path / "other.csv")
    analyses = {
        "typos": EBP | {"fixed": "income ~ x11", "weights": "wieght"},
        "option": EBP | {"L": -1},
        "category": EBP | {"fixed": "income ~ tenure", "pop_data": "other.csv"},
        "regions": EBP | {"benchmark": {"benchmark": {"North": 1}, "region": "region"}},
        "percent": EBP | {"benchmark": {"benchmark": {"Head_Count": 35}}},
        "fine": EBP | {"benchmark": {"benchmark": 19000}},
    }
    (tmp_path / "config.yaml").write_text(yaml.dump({"tables": TABLES, "analyses": analyses, "sead": 1}))
    done = saepipe(tmp_path, "check")
    assert done.returncode == 1
    assert all(
        part in done.stdout
        for part in ("7 problems", "'North'", "from 0 to 1", "'x1'", "'weight'", "option.L", "'boat'", "'seed'")
    ), done.stdout
    assert not (tmp_path / "results").exists()


def test_conda_and_the_lock_file_cover_the_dependencies():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    conda, lock = (
        (ROOT / "environment.yml").read_text().replace("-base", "").replace("python-duckdb", "duckdb"),
        (ROOT / "requirements.lock").read_text(),
    )
    assert [item for item in declared if f"\n{item.split('>')[0]}==" not in lock] == []
    # Conda has no markers, so pip adds what depends on the system.
    assert [item for item in declared if f"- {item}\n" not in conda and ";" not in item] == []
    assert "://" not in lock


def test_publishing_asks_for_memory_by_domains_and_shapes(tmp_path):
    def requested(domains, shapes_mb):
        with (shapes := tmp_path / "shapes.gpkg").open("wb") as file:
            file.truncate(shapes_mb * 10**6)
        top = {"results": str(tmp_path), "shapes": {"path": str(shapes), "domain": "id"}}
        plan = Plan(top | {"tables": TABLES, "analyses": {"a": EBP}})
        (folder := Path(plan.path_of(plan.result_job("a")))).mkdir(parents=True, exist_ok=True)
        pd.DataFrame({"estimate": range(10 * domains)}).to_parquet(folder / "estimates.parquet")
        return [requests.memory_mb(plan, (step, "a")) for step in ("spreadsheets", "report")]

    assert max(requested(100, 1)) < 1050
    spreadsheets, maps = requested(30_000, 145)
    assert 1250 < spreadsheets < maps - 500


@pytest.mark.parametrize("entry", [{"from": {"path": "s.dta", "labels": False}}, {"from": "s.dta", "labels": False}])
def test_a_file_in_from_takes_reading_options(entry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"result": [1, 2, 1]}).to_stata("s.dta", value_labels={"result": {1: "Complete", 2: "Refused"}})
    tables = TABLES | {"kept": entry | {"where": "result = 1"}, "kept-file": TABLES["survey"]}
    study = parse_study({"tables": tables, "analyses": {"a": EBP}})
    assert not study.problems
    file = study.tables[study.parents("kept")[0]]
    assert (file.path, file.labels, study.tables["kept"].where) == ("s.dta", False, "result = 1")
    assert study.tables["kept-file"].path == TABLES["survey"]


@pytest.mark.parametrize("value", ["coalesce(x, 0)", "x IN (1, 2, 3)", "coalesce(x, 0), b: coalesce(y, 0)"])
def test_an_expression_that_braces_cut_at_a_comma(value, tmp_path):
    path = tmp_path / "config.yaml"
    path.write_text(f"title: A\nderive: {{a: {value}}}")
    with pytest.raises(sp.InputError, match="'a' in line 2 ends at a comma"):
        read_yaml(path)
    path.write_text(f'derive: {{a: "{value}"}}')
    assert read_yaml(path) == {"derive": {"a": value}}


@pytest.mark.parametrize("under", [None, "north"])
def test_snakemakes_config_is_read_as_strictly_as_ours(tmp_path, under):
    text = "title: no\nseed: 1\nanalyses: {a: {threshold: 1e4, benchmark: {010: 5}}}\n"
    (path := tmp_path / "c.yaml").write_text(f"{under}:\n{textwrap.indent(text, '  ')}" if under else text)
    (foreign := tmp_path / "theirs.yaml").write_text("a: 1\na: 2")
    config = yaml.safe_load(text) | {"seed": 2}
    assert with_strict_values(config, [path, foreign], are_all_ours=False) == {
        "title": "no",
        "seed": 2,
        "analyses": {"a": {"threshold": 10000, "benchmark": {"010": 5}}},
    }


@pytest.mark.parametrize(
    ("cells", "is_refused"),
    [
        ([('analysis = "ebp"', ["parameters"]), ("print(analysis)", [])], False),
        ([("print(results, analysis)", [])], False),
        ([('analysis = "ebp"', ["parameters"]), ('analysis = "direct"  # for comparison', [])], False),
        ([('results = "../results"\nanalysis = "ebp"', [])], True),
        ([("results = Path('..')", [])], True),
        ([('%matplotlib inline\nresults, analysis = "results", "a"', [])], True),
        ([('n = 1; name = analysis = "a"', [])], True),
        ([("results = sp.load(f'{results}/{analysis}')", [])], False),
        ([("import saepipe", ["parameters"]), ("analysis: str = 'ebp'", [])], True),
    ],
)
def test_a_notebook_whose_own_parameters_would_win(tmp_path, cells, is_refused):
    cells = [{"cell_type": "code", "source": [code], "metadata": {"tags": tags}} for code, tags in cells]
    (path := tmp_path / "mine.ipynb").write_text(json.dumps({"cells": cells}))
    plan = parsed_plan({"tables": TABLES, "analyses": {"a": EBP | {"notebook": str(path)}}}, [])
    assert ["lacks the tag 'parameters'" in problem for problem in plan.study.problems] == [True] * is_refused
