import inspect
import json

import pandas as pd
import pytest
from helpers import ROOT, ebp, fh

import saepipe as sp
from saepipe.options.area import FhOptions
from saepipe.options.survey import LAEKEN, DirectOptions
from saepipe.options.unit import EbpOptions


def test_results_come_back_whole(survey, census, gaps, links, tmp_path):
    results = [
        sp.direct("income", survey, "district", var=True, custom_indicator={"top": lambda y, w, z: y.max()}),
        ebp(census, survey, mse=True, B=2),
        sp.benchmark(fh(gaps, correlation="spatial", cor_matrix=links, mse=True), 20, "pop_share"),
        sp.arpr("income", data=survey, years="region"),
    ]
    for result in results:
        result.save(tmp_path)
        loaded = sp.load(tmp_path)
        assert (loaded.summary(), loaded.warnings, loaded.settings) == (
            result.summary(),
            result.warnings,
            result.settings,
        )
        assert loaded.statistics == pytest.approx(result.statistics, rel=0, abs=0, nan_ok=True)
        for name in ("estimates", "overall", "coefficients"):
            pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name), check_exact=True)
        assert list(loaded.tables) == list(result.tables)
        assert max(map(len, result.tables.values()), default=0) < len(survey) + 150
    assert {path.suffix for path in tmp_path.rglob("*.*")} == {".parquet", ".json"}


@pytest.mark.parametrize(
    "folder",
    sorted((ROOT / "tests" / "data" / "stored").glob("*/*")),
    ids=lambda path: f"{path.parent.name}-{path.name}",
)
def test_results_of_every_format_version_still_open(folder):
    result = sp.load(folder)
    pd.testing.assert_frame_equal(result.estimates, pd.read_parquet(folder / "estimates.parquet"))
    assert result.statistics["domains_in_sample"] > 0
    assert result.plot()
    assert result.estimates["domain"][0] in sp.Report(folder).table()


def test_a_newer_format_is_refused(survey, tmp_path):
    sp.gini("income", data=survey).save(tmp_path)
    (tmp_path / "summary.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(sp.InputError, match="Upgrade saepipe"):
        sp.load(tmp_path)


def test_the_tables_of_the_contract(survey, gaps):
    result = sp.direct("income", survey, "district", var=True)
    columns = [
        "domain",
        "indicator",
        "estimator",
        "estimate",
        "mse",
        "cv",
        "ci_lower",
        "ci_upper",
        "n_sample",
        "in_sample",
    ]
    assert (list(result.estimates)[:10], list(result.overall)[:9]) == (columns, columns[1:])
    assert list(result.estimators("poverty", cv=True)) == [
        "domain",
        "Head_Count",
        "Head_Count_CV",
        "Poverty_Gap",
        "Poverty_Gap_CV",
    ]
    assert list(fh(gaps, mse=True).estimators(mse=True)) == ["domain", "Direct", "Direct_MSE", "FH", "FH_MSE"]
    assert list(result.subset(["D0002", "D0001"]).estimators()["domain"]) == ["D0001", "D0002"]
    with pytest.raises(sp.InputError, match="perhaps 'D0001'"):
        result.subset("D0001x")


def test_warnings_are_raised_at_the_users_line(survey):
    with pytest.warns(sp.SaepipeWarning) as caught:
        result = sp.direct("income", survey.head(53), "district", var=True)
    assert [str(warning.message) for warning in caught] == result.warnings
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize(
    ("name", "options"), {"direct": DirectOptions, "ebp": EbpOptions, "fh": FhOptions, **LAEKEN}.items()
)
def test_the_config_has_the_librarys_arguments_and_defaults(name, options):
    parameters = inspect.signature(getattr(sp, name)).parameters
    tables = {"data", "smp_data", "pop_data", "combined_data", "cor_matrix", "ci"}
    want = {
        key: "required" if p.default is p.empty else p.default for key, p in parameters.items() if key not in tables
    }
    if name == "fh":
        want["vardir"] = None  # it stands before the table, so the function cannot give it a default
    assert {
        key: "required" if field.is_required() else field.default for key, field in options.model_fields.items()
    } == want
