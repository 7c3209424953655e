"""min_sample: no direct estimate from fewer records is in a published result."""

import numpy as np
import pandas as pd
import pytest
from helpers import column, ebp, fh, warned

import saepipe as sp
from saepipe.results.withholding import refuse_small_targets, withheld

MINIMUM = 20


@pytest.fixture
def direct(survey):
    survey = survey.assign(group=np.where(survey.index < 5, "few", "many"))
    options = {"indicators": ["Mean", "Gini"], "levels": ["region", "group"], "covariances": True}
    return sp.direct("income", survey, "district", weights="weight", var_method="linearised", **options)


def numbers_in(result):
    frames = [result.estimates, result.overall, *result.tables.values()]
    columns = [pd.to_numeric(frame[name], errors="coerce").astype(float) for frame in frames for name in frame]
    return set(pd.concat(columns).dropna()) | set(result.statistics.values())


def secrets_of(direct):
    rows = pd.concat([direct.estimates, direct.tables["levels"]]).query("n_sample < @MINIMUM")
    small = direct.tables["covariances"].query("domain in @rows.domain")
    values = pd.concat([rows[["estimate", "mse", "cv", "ci_lower", "ci_upper"]].stack(), small["covariance"]])
    return {value for value in values.dropna() if value % 1}


def test_a_design_based_result(direct, tmp_path):
    withheld(direct, MINIMUM).save(tmp_path)
    result, is_large = sp.load(tmp_path), direct.estimates["n_sample"] >= MINIMUM
    assert 0 < is_large.sum() < len(is_large)
    assert secrets_of(direct) <= numbers_in(direct)
    assert not secrets_of(direct) & numbers_in(result)
    is_shown = result.estimates["estimate"].notna()
    assert not (is_shown & ~is_large).any() and (is_large & ~is_shown).sum() == 2  # one further domain
    pd.testing.assert_frame_equal(result.estimates[is_shown], direct.estimates[is_shown])
    assert result.estimates["n_sample"].equals(direct.estimates["n_sample"])
    assert column(result.at("group")).isna().to_dict() == {"few": True, "many": True}
    assert result.statistics["domains_withheld"] == (~is_shown).sum() / 2
    assert warned(result, "fewer than 20 records are withheld")


def test_an_area_level_model_keeps_its_own_estimates(direct, census, tmp_path):
    areas = sp.combine_data(sp.aggregate(census, "district"), "domain", direct, "domain")
    model = sp.fh("Mean ~ x1", "Var_Mean", areas, "domain", mse=True)
    withheld(model, MINIMUM).save(tmp_path)
    result = sp.load(tmp_path)
    assert secrets_of(direct) & numbers_in(model)
    assert not secrets_of(direct) & numbers_in(result)
    assert column(result).equals(column(model))
    assert (column(result, estimator="direct").notna() == (column(model, "n_sample") >= MINIMUM)).all()


def test_several_responses_and_years(direct, census):
    areas = sp.combine_data(sp.aggregate(census, "district"), "domain", direct, "domain")
    variances = {"Mean": "Var_Mean", "Gini": "Var_Gini"}
    years = pd.concat([areas.assign(year=2020), areas.assign(year=2021, Mean=areas["Mean"] * 1.1)])
    for model in (
        sp.mfh(["Mean ~ x1", "Gini ~ x1"], variances, areas, "domain"),
        sp.fh("Mean ~ x1", "Var_Mean", years, "domain", years="year", mse=True, pop_size="N"),
    ):
        result = withheld(model, MINIMUM)
        assert not secrets_of(direct) & numbers_in(result)
        rows = result.estimates.query("estimator == 'direct'")
        assert (rows["estimate"].notna() == (rows["n_sample"] >= MINIMUM)).all()


def test_a_group_that_would_give_away_its_one_withheld_domain(areas):
    areas = areas.assign(n=np.where(areas.index == 0, 5, 50), group=np.where(areas.index < 9, "a", "b"), N=100)
    result = withheld(fh(areas, levels=["group"], pop_size="N"), MINIMUM)
    assert column(result.at("group"), estimator="direct").isna().to_dict() == {"a": True, "b": False}
    assert result.overall.set_index("estimator")["estimate"].isna().to_dict() == {"direct": True, "fh": False}

    survey = pd.DataFrame(
        {"d": np.repeat([1, 2, 3], [5, 30, 30]), "group": np.repeat(["a", "b"], [35, 30]), "y": range(65)}
    )
    result = withheld(sp.direct("y", survey, "d", levels=["group"]), MINIMUM)
    assert column(result).isna().to_dict() == {"1": True, "2": True, "3": False}
    assert warned(result, "of '2' are withheld too")


def test_without_sample_sizes_all_direct_estimates_go(areas):
    result = withheld(fh(areas.filter(["area", "y", "var_y", "x1", "x2"])), MINIMUM)
    assert not set(areas["y"]) & numbers_in(result)
    assert column(result).notna().all()
    assert warned(result, "column n of sample sizes")


def test_warnings_do_not_say_which_sample_has_no_poor():
    survey = pd.DataFrame(
        {"d": ["St John's"] * 3 + ["large"] * 30 + ["mixed"] * 25, "y": np.r_[np.arange(100, 133), 0:25]}
    )
    whole = sp.direct("y", survey, "d", threshold=10, indicators=["Head_Count"], var=True)
    assert warned(whole, "St John's", "is 0")
    result = withheld(whole, MINIMUM)
    assert not warned(result, "John")
    assert warned(result, "1 withheld domain", "'large'")


def test_a_survey_that_is_too_small_as_a_whole(survey):
    result = withheld(sp.arpr("income", data=survey.head(9)), MINIMUM)
    assert result.overall["estimate"].isna().all()
    assert np.isnan(result.statistics["threshold"])


def test_a_unit_level_model_loses_only_the_small_groups_survey_means(survey, census):
    model = ebp(census, survey, levels=["region"], indicators=["Mean"])
    sizes = model.tables["level_domains"].set_index("domain")["n"]
    result = withheld(model, sizes.max())
    pd.testing.assert_frame_equal(result.estimates, model.estimates)
    shown = result.tables["covariates_by_level"].dropna(subset="survey_mean")
    assert set(shown["domain"]) == {sizes.idxmax()}


def test_targets_from_few_records_are_refused(direct, survey, census):
    model = sp.benchmark(ebp(census, survey, levels=["region"], indicators=["Mean"]), direct, region="region")
    sizes = column(direct.at("region"), "n_sample")
    refuse_small_targets(model, direct, sizes.min())
    with pytest.raises(sp.InputError, match=f"targets of '{sizes.idxmin()}'"):
        refuse_small_targets(model, direct, sizes.min() + 1)


def test_a_model_without_direct_estimates_does_not_claim_that_none_are_withheld(survey, census):
    result = withheld(sp.ebp("income ~ x1", census, "district", survey, "district", L=2), MINIMUM)
    assert result.statistics["min_sample"] == MINIMUM
    assert "domains_withheld" not in result.statistics


def test_a_warning_about_withheld_domains_alone_names_none():
    survey = pd.DataFrame({"d": ["a", "b"] + ["large"] * 30, "y": np.arange(100, 132)})
    result = withheld(sp.direct("y", survey, "d", indicators=["Mean", "Quintile_Share"]), MINIMUM)
    assert warned(result, "Quintile_Share is undefined in 2", "2 withheld domains.")
