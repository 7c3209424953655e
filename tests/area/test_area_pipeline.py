"""The area-level models as the pipeline runs them: from a config, and with a fit that passes between jobs."""

import pandas as pd
import pytest
from helpers import ROOT, SYNTHETIC, saepipe

import saepipe as sp
from saepipe._resampling import complete, reproducible
from saepipe.assess import engines
from saepipe.inputs.table import open_table
from saepipe.options.estimators import ESTIMATORS
from saepipe.pipeline.state import load_fit, save_fit

PANEL = {"fixed": "y ~ x1", "vardir": "var_y", "years": "year"}
JOINT = {"fixed": ["y1 ~ x1", "y2 ~ x2"], "vardir": {"y1": "var_y1", "y2": "var_y2"}}


@pytest.mark.parametrize(
    ("kind", "file", "options"),
    [
        ("fh", "panel.csv", PANEL | {"correlation": "spatial", "transformation": "log", "levels": ["region"]}),
        ("fh", "panel.csv", PANEL | {"method": "reblup"}),
        ("fh", "pairs.csv", {"fixed": "share ~ x1", "family": "binomial", "eff_smpsize": "n", "mse_type": "boot"}),
        ("fh", "pairs.csv", {"fixed": "y1 ~ x1", "vardir": "var_y1", "method": "hb", "levels": ["region"]}),
        ("mfh", "pairs.csv", JOINT | {"mse_type": "boot"}),
    ],
)
def test_a_stored_fit_gives_the_same_bits(kind, file, options, tmp_path):
    table, row = pd.read_csv(SYNTHETIC / file), ESTIMATORS[kind]
    tables = {"combined_data": open_table(table.assign(N=100, region=table["area"].str[-2]), file)}
    if "correlation" in options:
        tables["cor_matrix"] = open_table(SYNTHETIC / "panel_neighbours.csv", "cor_matrix")
    with reproducible():
        fitted = engines.fit(
            row, row.options.checked(options | {"domains": "area", "pop_size": "N", "mse": True, "B": 2}), tables
        )
        save_fit(fitted, tmp_path)
        want, got = complete(fitted, cpus=1), complete(load_fit(tmp_path, with_census=False), cpus=1)
    pd.testing.assert_frame_equal(got.estimates, want.estimates, check_exact=True)
    pd.testing.assert_frame_equal(got.overall, want.overall, check_exact=True)
    for name, frame in want.tables.items():
        pd.testing.assert_frame_equal(got.tables[name], frame, check_exact=True, check_dtype=name != "areas")


def test_the_example_goes_from_a_pooled_survey_to_changes(tmp_path):
    text = (ROOT / "config" / "examples" / "years.yaml").read_text(encoding="utf-8")
    text = text.replace("survey: config/", f"survey: {ROOT.as_posix()}/config/").replace("B: 100", "B: 5")
    (tmp_path / "years.yaml").write_text(text, encoding="utf-8")
    run = saepipe(tmp_path, "run", "estimates", "--cores", "1", "--configfile", "years.yaml")
    assert run.returncode == 0, run.stdout
    income, both = (sp.load(tmp_path / "results" / "years" / name) for name in ("income", "both"))
    changes, wide = income.tables["changes"], income.estimators(mse=True)
    assert len(changes) == 80 * 4
    assert set(changes.loc[changes["year"] == "2023", "previous_year"]) == {"2021"}
    assert (wide["FH_MSE"] / wide["Direct_MSE"]).median() < 0.8
    assert both.statistics["rho_Mean_Head_Count"] < -0.5
