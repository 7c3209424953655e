"""The manual's examples run, and what it says of the code is so."""

import re
import textwrap

import pytest
from helpers import ROOT, saepipe

import saepipe as sp
from saepipe.options.prepare import DERIVED
from saepipe.options.presentation import MapOptions
from saepipe.pipeline.config import model as config

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def blocks(page, language):
    return [
        textwrap.dedent(block)
        for block in re.findall(rf"(?s)```{language}\n(.*?)```", PAGES[page].read_text(encoding="utf-8"))
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    assert "domain" in capsys.readouterr().out
    assert list(tmp_path.glob("estimates.*"))


@pytest.mark.parametrize("text", [pytest.param(block, id=page) for page in PAGES for block in blocks(page, "yaml")])
def test_config_examples(text, tmp_path):
    demo, data = sp.demo_data(realistic=True), tmp_path / "data"
    data.mkdir()
    demo.survey.to_stata(data / "survey.dta", version=118)
    demo.census.to_csv(data / "census.csv", index=False)
    demo.lights.to_csv(data / "lights.csv", index=False)
    demo.districts.to_file(data / "districts.gpkg")
    (tmp_path / "config.yaml").write_text(text, encoding="utf-8")
    done = saepipe(tmp_path, "run", "estimates", "--cores", "2")
    assert done.returncode == 0, done.stdout
    assert len(sp.load(tmp_path / "results" / "direct").estimates)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")(?!http)([^)#"]+)', PAGES[page].read_text(encoding="utf-8"))
    assert [target for target in targets if not (PAGES[page].parent / target).exists()] == []


def test_every_public_name_and_config_key_is_described():
    api, keys = (PAGES[page].read_text(encoding="utf-8") for page in ("api.md", "config.md"))
    assert [
        name for name in sp.__all__ if name != "__version__" and not (name in api and getattr(sp, name).__doc__)
    ] == []
    models = (config.TopLevel, config.Analysis, config.Shapes, config.Benchmark, MapOptions, *DERIVED.values())
    assert [key for model in models for key in model.model_fields if not re.search(rf"[`.]{key}[`:]", keys)] == []
