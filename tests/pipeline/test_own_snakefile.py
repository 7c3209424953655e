"""Our rules within a user's own workflow."""

import re
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from runs import jobs_in, outcome, write_config

SNAKEFILE = (ROOT / "Snakefile").as_posix()
DIRECT = {"estimator": "direct", "smp_data": "survey.csv", "y": "y", "smp_domains": "d", "indicators": ["Mean"]}


def write_survey(path, factor=1):
    path.parent.mkdir(exist_ok=True)
    pd.DataFrame({"d": np.arange(400) % 8, "y": factor * np.linspace(1000, 5000, 400)}).to_csv(path, index=False)


def snakemake(folder, *arguments):
    done = outcome(folder, [sys.executable, "-P", "-m", "snakemake", "--cores", "2", *arguments])
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_the_manuals_snakefile(tmp_path):
    """One rule of the user's makes the survey, and another reads the estimates."""
    manual = (ROOT / "docs" / "snakemake.md").read_text(encoding="utf-8")
    (tmp_path / "Snakefile").write_text(re.search(r"(?s)```snakemake\n(.*?)```", manual)[1])
    analysis = DIRECT | {"smp_data": "data/survey.csv", "var": True, "B": 20}
    write_config(tmp_path, {"samples": "the user's own key", "analyses": {"direct": analysis}})
    for factor in (1, 2):
        write_survey(tmp_path / "raw" / "survey.csv", factor)
        snakemake(tmp_path, "annex.csv")
        assert pd.read_csv(tmp_path / "annex.csv")["estimate"].mean() == pytest.approx(3000 * factor)
    assert "Nothing to be done" in snakemake(tmp_path, "annex.csv")
    assert "direct/report" in jobs_in(snakemake(tmp_path, "--dry-run"))


def test_included_beside_rules_whose_wildcards_have_our_names(tmp_path):
    write_survey(tmp_path / "survey.csv")
    write_config(tmp_path, {"analyses": {"a": DIRECT}})
    (tmp_path / "Snakefile").write_text(f"""configfile: "config.yaml"
rule all:
    input: "other.txt", "results/a/estimates.parquet"
include: "{SNAKEFILE}"
rule mine:
    output: touch("{{analysis}}.txt")
""")
    planned = snakemake(tmp_path, "--dry-run")
    assert {"a/fit", "a/store"} <= jobs_in(planned)
    assert "wildcards: analysis=other" in planned
    assert re.search(r"input: survey\.csv", planned)


def test_two_studies_as_modules(tmp_path):
    studies = {}
    for name, factor in {"north": 1, "south": 2}.items():
        write_survey(tmp_path / f"{name}.csv", factor)
        studies[name] = {"results": name, "analyses": {"a": DIRECT | {"smp_data": f"{name}.csv"}}}
    write_config(tmp_path, studies)
    module = 'module {0}:\n    snakefile: "{1}"\n    config: config["{0}"]\nuse rule * from {0} as {0}_*\n'
    modules = [module.format(name, SNAKEFILE) for name in studies]
    (tmp_path / "Snakefile").write_text("".join(['configfile: "config.yaml"\n', *modules]))
    snakemake(tmp_path, "north_estimates", "south_estimates")
    means = [pd.read_parquet(tmp_path / name / "a" / "estimates.parquet")["estimate"].mean() for name in studies]
    assert means == pytest.approx([3000, 6000])


def test_the_linter_finds_only_what_the_manual_explains(tmp_path):
    said = outcome(tmp_path, [sys.executable, "-P", "-m", "snakemake", "--snakefile", SNAKEFILE, "--lint"]).stdout
    assert set(re.findall(r"(?m)^ +\* (.*):$", said)) == {"Specify a conda environment or container for each rule."}
