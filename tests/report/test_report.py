import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import FORMULA, ROOT, column, ebp, fh
from published import over_time, report_of, text_of, whole_page, with_ranks

import saepipe as sp
from saepipe.checks.assessments import BENCHMARK_MOVES_FAR
from saepipe.checks.layouts import FOOTNOTES
from saepipe.checks.prepared import COMBINED_COLUMNS_RENAMED
from saepipe.report.analyst import web_data
from saepipe.report.analyst.index import Entry, index_page
from saepipe.report.series import series_of
from saepipe.results.findings import findings_of, with_findings
from saepipe.results.withholding import withheld


def concerns(report):
    """Those that are in view."""
    box = re.search(r'<section class="warnings.*?(<details|</section>)', report.overview(), re.DOTALL)
    return [text_of(item) for item in re.findall(r"<li.*?</li>", box[0])] if box else []


@pytest.mark.parametrize("name", ["direct", "ebp", "fh"])
def test_results_of_the_first_release_get_a_whole_report(name, tmp_path):
    result = sp.load(ROOT / "tests" / "data" / "stored" / "1" / name)
    html = whole_page(report_of(result, tmp_path, drawn=name == "fh"))
    assert html.count('data-store="') - html.count('data-store="$') == 1
    assert ("data:image/png" in html) == (name == "fh")
    assert all(domain in text_of(html) for domain in result.estimates["domain"])


def test_every_kind_of_result_is_named_in_its_unit(survey, census, areas, tmp_path):
    survey["poor"] = survey["income"] < 11000
    means = census.groupby("district")[["x1", "x2"]].mean().reset_index()
    responses = ["y ~ x1", "x2 ~ x1"], {"y": "var_y", "x2": "var_y"}
    lines = {"threshold": {"low": 6000, "9000": 9000}, "indicators": ["Head_Count", "Number_Poor", "Total"]}
    results = {
        "Share with poor": sp.ebp("poor ~ x1", census, "district", survey, "district", family="binomial"),
        "Mean income": sp.eblup("income ~ x1 + x2", means, "district", survey, "district"),
        "Poverty rate at the low line": sp.direct("income", survey, "district", **lines),
        "At-risk-of-poverty rate at 40% of the median": sp.arpr("income", data=survey, p=[0.4, 0.6]),
        "y": sp.mfh(*responses, areas, "area", mse=True),
    }
    for place, (meaning, result) in enumerate(results.items()):
        assert f"estimates of “{meaning}”" in text_of(whole_page(report_of(result, tmp_path / str(place))))
        assert series_of(result)[0].text(0.5).endswith("%") == ("ate" in meaning or "Share" in meaning)


def test_a_useless_model_is_the_first_concern_and_housekeeping_is_folded(areas, tmp_path):
    areas["noise"] = np.random.default_rng(3).normal(size=len(areas))
    weak = fh(areas, "y ~ noise", mse=True)
    weak = with_findings(weak, [*findings_of(weak), COMBINED_COLUMNS_RENAMED(columns=["n"], table="b", suffix="_smp")])
    report = report_of(weak, tmp_path / "weak")
    assert concerns(report)[0].startswith("No term of the model is significant, and its R² is 0.0")
    assert "suffix" in report.overview() and not any("suffix" in text for text in concerns(report))
    assert not concerns(report_of(fh(areas, mse=True), tmp_path / "good"))


def test_a_domain_that_its_sample_contradicts_is_named(survey, census, tmp_path):
    model = ebp(census, survey, mse=True, B=10, indicators=["Mean"])
    largest = survey["district"].value_counts().index[0]
    for factor in (1, 0.1):
        survey.loc[survey["district"] == largest, "income"] *= factor
        direct = sp.direct("income", survey, "district", var_method="linearised", indicators=["Mean"])
        report = report_of(model, tmp_path, direct=direct, names={largest: "Oakham"})
        assert any(f"contradicts the model in Oakham ({largest})" in text for text in concerns(report)) == (factor < 1)
        assert ("Oakham" in text_of(report.comparison())) == (factor < 1)


def test_the_checks_of_a_unit_level_model_are_shown(survey, census, tmp_path):
    census.loc[census["region"] == "R1", "x2"] += 2
    survey["noise"], census["noise"] = (np.random.default_rng(1).normal(size=len(t)) for t in (survey, census))
    result = ebp(census, survey, f"{FORMULA} + noise", select="BIC", keep=["x2"], levels=["region"], L=2)
    text = text_of(report_of(result, tmp_path).diagnostics())
    assert f"The model is {result.settings['selected']}" in text
    assert re.search(r"region R1 x2 \S+ \S+ -?\d+\.\d far apart", text)
    assert f"at most {result.tables['vif']['vif'].max():.1f}" in text
    assert result.tables["influence"].nlargest(1, "distance")["domain"].item() in text


def test_ranks_and_changes_are_told(survey, areas, tmp_path):
    result = with_ranks(sp.direct("income", survey, "district", indicators=["Head_Count"]), "Head_Count")
    assert f"In poorest fifth {column(result).idxmax()} " in text_of(report_of(result, tmp_path / "ranks").table())
    result = over_time(areas)
    changes = result.tables["changes"].query("year == '12'")
    fell, rose = (changes["ci_upper"] < 0).sum(), (changes["ci_lower"] > 0).sum()
    assert fell > rose
    assert f"y, 12 {fell} {rose} {64 - fell - rose}" in text_of(report_of(result, tmp_path / "years").table())


def test_withheld_estimates_show_as_such(survey, tmp_path):
    result = withheld(sp.direct("income", survey, "district", indicators=["Mean"]), 12)
    report = report_of(result, tmp_path)
    assert "fewer than 12 records are withheld" in text_of(report.overview())
    sizes = survey["district"].value_counts()
    assert set(re.findall(r"(D\d+) withheld", text_of(report.table()))) == set(sizes.index[sizes < 12])


def test_a_page_names_the_series_that_it_has_no_room_for(survey, tmp_path, monkeypatch):
    monkeypatch.setattr(web_data, "MOST_BYTES", 1000)
    monkeypatch.setattr(web_data, "PAGE_ROWS", 10)
    table = report_of(sp.direct("income", survey, "district"), tmp_path).table()
    assert table.count("<option") == 2
    assert "8 of the series are only in the workbooks" in text_of(table)


def test_the_index_compares_on_common_domains_and_shows_cross_validation(survey, census):
    model = ebp(census, survey, mse=True, B=5, indicators=["Head_Count"])
    direct = sp.direct("income", survey, "district", threshold=[11000, 9000], var_method="linearised")
    scores = {"indicator": ["Head_Count"], "error": 0.0432, "bias": -0.01, "coverage": 0.93, "domains": 32}
    model.tables["cross_validation"] = pd.DataFrame(scores)
    entries = [Entry(name, name, one, one, [0.2], False) for name, one in (("direct", direct), ("model", model))]
    text = text_of(index_page("Study", entries, None))
    survey_cv = column(direct, "cv", "Head_Count_11000")
    common = survey_cv.index[survey_cv > 0]
    assert len(common) < len(column(model))
    median = column(model, "cv")[common].median()
    assert re.search(rf"model 40 \d+ {median:.1%} \S+ 4.3 points -1.0 points 93%", text)
    assert f"over the {len(common)} domains" in text
    assert "different domains" not in text
    other = replace(model, tables={"cross_validation": pd.DataFrame(scores | {"domains": 25})})
    entries.append(Entry("other", "other", other, other, [0.2], False))
    assert "cross-validated on different domains" in text_of(index_page("Study", entries, None))


def test_ranks_and_changes_beside_benchmarked_estimates_say_that_they_are_not(areas, tmp_path):
    ranked = with_ranks(fh(areas.assign(size=100), mse=True, pop_size="size"), "y")
    assert "before benchmarking" not in whole_page(report_of(ranked, tmp_path / "plain"))
    cases = {
        "Rank": (sp.benchmark(ranked, ranked.overall["estimate"].iloc[-1]), "The poorest domains"),
        "Change since 10": (sp.benchmark(over_time(areas), {"9": 10, "10": 10, "12": 10}), "y, 12"),
    }
    for heading, (result, shown) in cases.items():
        assert f"{shown}, before benchmarking" in text_of(report_of(result, tmp_path / heading).table())
        sp.write_excel(result, tmp_path / "a.xlsx")
        book = pd.read_excel(tmp_path / "a.xlsx", None, engine="calamine")
        assert any(f"{heading}, before benchmarking" in sheet for sheet in book.values())
        assert not any(heading in sheet for sheet in book.values())


def test_notes_on_files_and_repeated_warnings_do_not_bury_the_others(survey, tmp_path):
    result = sp.direct("income", survey, "district", threshold=[7000, 9000], indicators=["Head_Count"])
    notes = [
        FOOTNOTES(file="a.xlsx", lines=["Source: NSO"]),
        *(BENCHMARK_MOVES_FAR(indicators=[name], limit=0.2, target="mean") for name in ("Mean", "Gini")),
    ]
    report = report_of(with_findings(result, notes), tmp_path)
    assert [text.partition(".")[0] for text in concerns(report)] == ["Benchmarking moves Mean, Gini by over 20%"]
    assert "Source: NSO" in report.overview()
    assert "The poverty lines are 7,000 and 9,000." in report.overview()
    assert re.search(r"threshold +7000, 9000\n", result.summary())
