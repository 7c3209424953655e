"""Direct estimation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from saepipe._resampling import complete, reproducible
from saepipe.inputs.table import TableLike, open_table
from saepipe.options.base import Lines
from saepipe.options.survey import DirectOptions
from saepipe.results.result import Result, announced
from saepipe.survey.fitting import fit_direct


def direct(
    y: str,
    smp_data: TableLike,
    smp_domains: str | Sequence[str],
    *,
    weights: str | None = None,
    design: str | None = None,
    cluster: str | None = None,
    threshold: Lines | None = None,
    var: bool = False,
    boot_type: str = "naive",
    B: int = 50,
    seed: int = 123,
    x_calib: Sequence[str] | None = None,
    totals: Any = None,
    indicators: Sequence[str] | None = None,
    custom_indicator: Mapping[str, Callable[..., float]] | None = None,
    na_rm: bool = False,
    cpus: int = 1,
    ci_type: str = "norm",
    alpha: float = 0.05,
    gender: str | None = None,
    female: str | None = None,
    var_method: str = "bootstrap",
    fpc: str | None = None,
    lonely_psu: str | None = None,
    subpopulation: str | None = None,
    levels: Sequence[str | Sequence[str]] | None = None,
    replicate_weights: str | Sequence[str] | None = None,
    replicate_type: str = "bootstrap",
    fay_rho: float | None = None,
    replicate_scale: float | Sequence[float] | None = None,
    years: str | None = None,
    covariances: bool = False,
) -> Result:
    """Estimate indicators for each domain from its own sample alone.

    Parameters
    ----------
    y, smp_domains, weights : columns of `smp_data`, a DataFrame or a path.
    design, cluster : the columns of strata and of clusters, which the variance follows.
    threshold : the poverty line: a number, a column or a function of ``(y, weights)``, or a list or mapping of those.
        By default it is 60% of the weighted median.
    var : whether to estimate variances. ``linearised``, `replicate_weights` and `covariances` imply it.
    var_method : ``bootstrap``, with `B` replicates, or ``linearised``.
    boot_type : ``naive``, ``calibrate`` (replicates are raked on `x_calib`) or ``rescaled`` (Rao–Wu).
    x_calib : the columns that the weights were calibrated on. Every method of variance accounts for them.
    totals : as in `calibrate`; the sample's weighted totals by default.
    indicators : names or groups; by default the mean, five quantiles, Head_Count, Poverty_Gap, Gini and Quintile_Share.
    custom_indicator : ``{name: f(y, weights, threshold)}``.
    na_rm : whether rows with missing values leave the estimate instead of being refused. They stay in the design.
    ci_type, alpha : ``t``, ``norm``, ``perc`` or ``basic`` intervals, at the level 1 − alpha. Few clusters need ``t``.
    gender, female : for the indicator ``gpg``, as in `gpg`.
    fpc : the column of each stratum's number of clusters in the population, or of its sampling fraction.
    lonely_psu : for a stratum of one cluster: ``adjust``, ``certainty``, or ``units`` (its rows count as clusters).
    subpopulation : a true/false column of the rows to estimate for. The design and the poverty line stay everyone's.
    levels : columns of coarser areas or of groups, which ``result.at(level)`` gives.
    replicate_weights : their columns, or a pattern such as ``rep_*``. They replace `var_method`.
    replicate_type, fay_rho : ``bootstrap``, ``brr``, ``fay`` (with its ρ), ``jk1`` or ``sdr``.
    replicate_scale : in place of the type's, the factor on the sum of squares, or one for each replicate.
    years : the column of periods. Each has its own design, default line and estimates.
    covariances : whether ``tables["covariances"]`` holds the sampling covariances between a domain's indicators.

    Notes
    -----
    A threshold function is evaluated again in each replicate; a number or the default stays fixed.
    With few clusters in a stratum the naive bootstrap is too small by (n − 1)/n; ``rescaled`` is not.

    Examples
    --------
    >>> import pandas as pd
    >>> survey = pd.DataFrame({"district": list("AAABBB"), "income": [4, 10, 16, 9, 12, 30]})
    >>> direct("income", survey, "district", threshold=8).estimators(["Mean", "Head_Count"]).round(2)
      domain  Mean  Head_Count
    0      A  10.0        0.33
    1      B  17.0        0.00
    """
    options = DirectOptions.among(locals())
    with reproducible():
        return announced(complete(fit_direct(options, open_table(smp_data, "smp_data")), options.cpus))
