"""Direct estimation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from saepipe._resampling import complete, reproducible
from saepipe.inputs.table import TableLike, open_table
from saepipe.options.survey import DirectOptions
from saepipe.results.result import Result, announced
from saepipe.survey.fitting import fit_direct


def direct(
    y: str,
    smp_data: TableLike,
    smp_domains: str,
    *,
    weights: str | None = None,
    design: str | None = None,
    cluster: str | None = None,
    threshold: float | Callable[..., float] | None = None,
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
) -> Result:
    """Estimate indicators for each domain from its own sample alone.

    Parameters
    ----------
    y, smp_domains, weights : columns of `smp_data`, a DataFrame or a path.
    design, cluster : the columns of strata and of clusters, which the bootstrap follows.
    threshold : the poverty line, or a function of ``(y, weights)``; 60% of the weighted median by default.
    var : whether to estimate variances, from `B` replicates.
    boot_type : ``naive``, ``calibrate`` (replicates are raked on `x_calib`) or ``rescaled`` (Rao–Wu).
    totals : as in `calibrate`; the sample's weighted totals by default.
    indicators : names or groups; by default the mean, five quantiles, Head_Count, Poverty_Gap, Gini and Quintile_Share.
    custom_indicator : ``{name: f(y, weights, threshold)}``.
    na_rm : whether to drop rows with missing values instead of refusing them.
    ci_type, alpha : ``norm``, ``perc`` or ``basic`` intervals, at the level 1 − alpha.
    gender, female : for the indicator ``gpg``, as in `gpg`.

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
