"""How a study tells its findings: the console, `check`, `accept`, `strict`, the index and the report."""

import numpy as np
import pandas as pd
import pytest
from helpers import saepipe
from runs import due, write_config

from saepipe.checks.designs import MISSING_CODE
from saepipe.checks.finding import with_accepted
from saepipe.checks.results import FEW_PUBLISHABLE, UNDEFINED_ESTIMATES
from saepipe.cli import main
from saepipe.pipeline.config.study import parse_study
from saepipe.pipeline.findings import console_lines

DIRECT = {"estimator": "direct", "smp_data": "survey.csv", "y": "y", "smp_domains": "d", "indicators": ["Mean"]}


def study(**keys):
    return {"analyses": {"a": DIRECT}} | keys


@pytest.fixture
def folder(tmp_path, monkeypatch):
    incomes = np.random.default_rng(0).lognormal(7, 0.5, 400).round()
    incomes[::50] = 9_999_999
    pd.DataFrame({"d": np.repeat(list("abcd"), 100), "y": incomes}).to_csv(tmp_path / "survey.csv", index=False)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_console_leads_with_the_serious_and_folds_the_rest():
    serious = MISSING_CODE(column="y", codes=["9999"], rows=3)
    few = [FEW_PUBLISHABLE(title="Mean", publishable=count, count=9) for count in (1, 2)]
    note = UNDEFINED_ESTIMATES(indicator="Gini", domains=["x"])
    findings = {"a": [note, few[0]], "b": [few[0], serious], "c": [few[1], *with_accepted([serious], [serious.code])]}
    assert console_lines(findings, verbose=False) == [
        f"Serious warning in b: {serious} [missing-code]",
        f"Warning in a, b: {few[0]} [few-publishable] Likewise in c.",
        "--verbose also shows the notes: undefined-estimates; and the accepted: missing-code.",
    ]
    headings = [line.partition(":")[0] for line in console_lines(findings, verbose=True)]
    assert headings == ["Serious warning in b", "Warning in a, b", "Warning in c", "Accepted in c", "Note in a"]


@pytest.mark.parametrize(
    ("keys", "code", "last"),
    [
        ({}, 0, "probably wrong"),
        ({"strict": True}, 1, "add accept: [missing-code]"),
        ({"strict": True, "accept": "missing-code"}, 0, "no problems"),
        ({"accept": ["missing-codes"]}, 1, "Did you mean 'missing-code'?"),
    ],
)
def test_check_passes_no_serious_finding_unless_it_is_accepted(folder, capsys, keys, code, last):
    write_config(folder, study(**keys))
    assert main(["check"]) == code
    said = capsys.readouterr().out
    assert last in said and ("no problems" in said) == (last == "no problems")


def test_an_analysis_accepts_its_own_codes_and_those_at_the_top(folder):
    parsed = parse_study({"accept": ["weak-model"], "analyses": {"a": DIRECT | {"accept": ["missing-code"]}}})
    assert parsed.analyses["a"].accept == ["weak-model", "missing-code"]


@pytest.mark.parametrize("title", [None, "", " "])
def test_an_empty_title_is_none(folder, title):
    parsed = parse_study({"title": title, "analyses": {"a": DIRECT | {"title": title}}})
    assert (parsed.problems, parsed.top.title, parsed.analyses["a"].title) == ([], "Small area estimates", None)


def test_a_serious_finding_leads_everywhere_and_fails_a_strict_run_until_it_is_accepted(folder):
    def run(**keys):
        write_config(folder, study(**keys))
        return saepipe(folder, "run", "--cores", "2")

    def page(name):
        return (folder / "results" / name).read_text(encoding="utf-8")

    done = run(strict=True)
    assert done.returncode == 1 and "accept: [missing-code]" in done.stdout
    assert not (folder / "results/a/estimates.csv").exists()

    assert "Serious warning in a: 'y' is 9999999 in 8 rows" in run().stdout
    assert "probably wrong" in page("index.html") and "Serious.</b>" in page("a/report.html")

    accepting = {"strict": True, "accept": ["missing-code"]}
    assert not any(job.startswith("fit") for job in due(folder, study(**accepting)))
    done = run(**accepting)
    assert done.returncode == 0 and "Serious" not in done.stdout
    assert "probably wrong" not in page("index.html") and "Serious, accepted.</b>" in page("a/report.html")
    findings = pd.read_parquet(folder / "results/a/tables/findings.parquet").set_index("code")
    assert findings.loc["missing-code", "accepted"]
