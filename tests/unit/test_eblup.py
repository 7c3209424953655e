"""Domain means from a table of covariate means."""

import numpy as np
import pytest
from helpers import column, ebp, warned

import saepipe as sp


def eblup(means, survey, fixed="income ~ x1 + tenure", **options):
    return sp.eblup(fixed, means, "domain", survey, "district", **options)


@pytest.mark.parametrize("options", [{}, {"weights": "weight"}])
def test_without_sizes_it_is_the_untransformed_ebp(census, survey, options):
    want = ebp(census, survey, "income ~ x1 + tenure", transformation="no", engine="quadrature", **options)
    np.testing.assert_allclose(
        column(eblup(sp.aggregate(census, "district"), survey, **options)), column(want), rtol=1e-5
    )


def test_a_domain_that_is_all_in_the_sample_is_known(survey):
    result = eblup(sp.aggregate(survey, "district"), survey, pop_size="N", mse=True, B=5)
    np.testing.assert_allclose(column(result), survey.groupby("district", observed=True)["income"].mean())
    np.testing.assert_allclose(column(result, "mse"), 0, atol=1e-12)


def test_levels_are_weighted_means(census, survey):
    means = sp.aggregate(census, "district")
    result = eblup(means.sample(frac=1, random_state=0), survey, pop_size="N", levels="region", mse=True, B=30)
    totals = (column(result).to_numpy() * means["N"]).groupby(means["region"]).sum()
    np.testing.assert_allclose(column(result.at("region")), totals / means.groupby("region")["N"].sum())
    assert result.overall["mse"].item() < column(result.at("region"), "mse").min()


def test_means_that_cannot_serve(census, survey):
    means = sp.aggregate(census, "district")
    with pytest.raises(sp.InputError, match=r"no column 'I\(x1 ?\*\* ?2\)'"):
        eblup(means, survey, "income ~ x1 + I(x1**2)")
    with pytest.raises(sp.InputError, match="below the sample size"):
        eblup(means, survey, pop_size="ratio_n")
    with pytest.raises(sp.InputError, match="repeated area"):
        eblup(census.rename(columns={"district": "domain"}), survey, "income ~ x1")
    shifted = means.assign(x1=means["x1"] + 0.3 * survey["x1"].std())
    assert warned(eblup(shifted, survey, "income ~ x1"), "x1", "standard errors")
    chosen = eblup(means, survey, "income ~ x1 + tenure + I(x1**2)", select="BIC")
    assert warned(chosen, "x1", "was left out", "no column")


def test_a_dot_takes_in_the_categories_whose_shares_are_given(census, survey):
    means = sp.aggregate(census[["district", "x1", "tenure"]], "district")
    np.testing.assert_allclose(column(eblup(means, survey, "income ~ .")), column(eblup(means, survey)))


def test_a_category_that_the_survey_lacks_is_told(census, survey):
    means = sp.aggregate(census, "district")
    assert warned(eblup(means, survey[survey["tenure"] != "social"]), "none of the survey's categories of 'tenure'")
    assert not warned(eblup(means.round(2), survey), "none of the survey's categories")
