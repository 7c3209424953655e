"""A model and its direct estimates must count the same units, at the same poverty line."""

from helpers import ebp, warned

import saepipe as sp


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
