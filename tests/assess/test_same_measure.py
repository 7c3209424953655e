"""A model and its direct estimates must count the same units, at the same poverty line."""

import pytest
from helpers import SYNTHETIC, ebp, saepipe, warned
from runs import write_config

import saepipe as sp
from saepipe.pipeline.config.study import parse_study


def direct(survey, total, **options):
    weighted = survey.assign(weight=survey["weight"] * total / survey["weight"].sum())
    options = {"threshold": 11000, "indicators": ["Mean", "Head_Count"], "weights": "weight"} | options
    return sp.direct("income", weighted, "district", **options)


def model(census, survey, **options):
    return ebp(
        census.assign(persons=3), survey, L=2, transformation="log", indicators=["Mean", "Head_Count"], **options
    )


def test_persons_against_households(census, survey):
    of_persons, households = model(census, survey, pop_weights="persons"), direct(survey, len(census))
    assert warned(sp.benchmark(of_persons, households), "weights times 'persons'")
    assert warned(sp.compare(of_persons, households), "weights times 'persons'")
    assert warned(sp.compare(model(census, survey), direct(survey, 3 * len(census))), "size in pop_weights")


def test_weights_that_agree_or_count_nothing_give_no_warning(census, survey):
    of_persons = model(census, survey, pop_weights="persons")
    others = [direct(survey, total) for total in (3.3 * len(census), len(survey), 1, 1e6 * len(survey))]
    for other in [*others, direct(survey, 1, weights=None)]:
        assert not warned(sp.compare(of_persons, other), "sum to")


def config(line, **benchmark):
    survey = {"smp_data": str(SYNTHETIC / "survey.parquet"), "smp_domains": "district"}
    census = {"pop_data": str(SYNTHETIC / "census.parquet"), "pop_domains": "district"}
    modelled = {"estimator": "ebp", "fixed": "income ~ x1", "threshold": line, **survey, **census}
    return {
        "analyses": {
            "direct": {"estimator": "direct", "y": "income", "threshold": 15000, **survey},
            "map": modelled | {"benchmark": {"benchmark": "direct", **benchmark}},
        }
    }


def test_the_config_alone_shows_lines_that_differ():
    (problem,) = parse_study(config(8500)).problems
    assert "analyses.map.threshold" in problem and "15,000" in problem
    assert parse_study(config(15000)).problems == parse_study(config(8500, indicator="Mean")).problems == []


def test_check_finds_a_line_from_the_data_that_differs(tmp_path):
    write_config(tmp_path, config(None))
    done = saepipe(tmp_path, "check")
    assert done.returncode and "but of 15,000 in the direct estimates" in done.stdout


def test_a_line_that_the_targets_lack_is_named(census, survey):
    result = sp.benchmark(model(census, survey, threshold=[9000, 11000]), direct(survey, len(census)))
    assert warned(result, "leaves out Head_Count_9000")


@pytest.mark.parametrize(("estimator", "remedy"), [(sp.flex, "finds the scale itself"), (sp.ebp, "set transformation")])
def test_a_logged_response_gets_a_remedy_that_the_model_has(census, survey, estimator, remedy):
    quick = {"draws": 20} if estimator is sp.flex else {"L": 2}
    tables = {"pop_data": census, "smp_data": survey[survey["income"] > 0]}
    result = estimator("log(income) ~ x1", pop_domains="district", smp_domains="district", **tables, **quick)
    assert warned(result, "log(income) itself", remedy)
