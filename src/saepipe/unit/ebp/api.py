"""Empirical best prediction."""

from collections.abc import Callable, Mapping, Sequence

from saepipe._resampling import complete, reproducible
from saepipe.inputs.table import TableLike, open_table
from saepipe.options.base import Lines
from saepipe.options.unit import EbpOptions
from saepipe.results.result import Result, announced
from saepipe.unit.ebp.fitting import fit_ebp


def ebp(
    fixed: str,
    pop_data: TableLike,
    pop_domains: str | Sequence[str],
    smp_data: TableLike,
    smp_domains: str | Sequence[str],
    *,
    L: int = 50,
    threshold: Lines | None = None,
    transformation: str = "box.cox",
    interval: tuple[float, float] | None = None,
    mse: bool = False,
    B: int = 50,
    seed: int = 123,
    boot_type: str = "parametric",
    indicators: Sequence[str] | None = None,
    custom_indicator: Mapping[str, Callable[..., float]] | None = None,
    weights: str | None = None,
    pop_weights: str | None = None,
    aggregate_to: str | Sequence[str] | None = None,
    engine: str = "auto",
    na_rm: bool = False,
    cpus: int = 1,
    cluster: str | None = None,
    pop_cluster: str | None = None,
    family: str = "gaussian",
    shift: float | None = None,
    context: bool = False,
    levels: Sequence[str] | None = None,
    select: str | None = None,
    keep: Sequence[str] | None = None,
) -> Result:
    """The empirical best predictor of Molina and Rao (2010), for every domain of a census.

    It fits T(y) = x′β + u + e to the survey by REML, and averages each indicator over the populations that
    the model predicts.

    Parameters
    ----------
    fixed : a formula such as ``"income ~ age + tenure"``.
    pop_data, smp_data : the census and the survey, as DataFrames or paths. A census file is streamed.
    pop_domains, smp_domains : the domain column of each, or a list of columns.
    L : simulated populations for each domain that is simulated.
    threshold : the poverty line, or a function of ``(y, weights)``; 60% of the survey's median by default.
        It may also be a census column, or a list or mapping of lines.
    transformation : ``box.cox``, ``log``, ``no``, ``dual`` or ``log.shift``.
    interval : where to search for the transformation's λ.
    mse, B, boot_type : whether to estimate MSEs, from `B` ``parametric`` or ``wild`` bootstrap replicates.
    indicators, custom_indicator : as in `direct`.
    weights : survey weights, for the estimator of Guadarrama, Molina and Rao (2018).
    pop_weights : census weights, such as household sizes, to count persons instead of households.
    aggregate_to : a census column of the domains to report, if these are not the model's.
    engine : ``auto`` integrates domains of 1,000 units or more and simulates the rest;
        ``simulation`` and ``quadrature`` force one. Custom indicators are always simulated.
    cpus : cores to use. The numbers do not depend on it.
    cluster, pop_cluster : the survey's clusters, for the two-fold model; and the census's column of the same ids.
    family : ``binomial`` takes a 0/1 response, and gives its ``Mean`` and ``Total``.
    shift : a fixed number to add before ``log``, ``box.cox`` or ``dual``.
    context : whether to add the census's domain means of the covariates as terms.
    levels : census columns of coarser areas or of groups, for `Result.at`. They also fill ``overall``.
    select, keep : ``lasso``, ``AIC`` or ``BIC`` to choose among the terms of `fixed`; and the terms that must stay.

    Notes
    -----
    Every replicate estimates λ and the model again. Sampled units are not linked to census rows.

    Examples
    --------
    >>> import saepipe as sp
    >>> demo = sp.demo_data()
    >>> result = ebp("income ~ education + urban", demo.census, "district", demo.survey, "district")
    >>> len(result.estimators("Head_Count")) == demo.census["district"].nunique()
    True
    """
    options = EbpOptions.among(locals())
    with reproducible():
        fitted = fit_ebp(options, open_table(smp_data, "smp_data"), open_table(pop_data, "pop_data"))
        return announced(complete(fitted, options.cpus))
