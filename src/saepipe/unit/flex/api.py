"""Poverty mapping with a flexible model."""

from collections.abc import Callable, Mapping, Sequence

from saepipe._resampling import complete, reproducible
from saepipe.inputs.table import TableLike, open_table
from saepipe.options.base import Line
from saepipe.options.unit import FlexOptions
from saepipe.results.result import Result, announced
from saepipe.unit.flex.fitting import fit_flex


def flex(
    fixed: str,
    pop_data: TableLike,
    pop_domains: str | Sequence[str],
    smp_data: TableLike,
    smp_domains: str | Sequence[str],
    *,
    threshold: Line | Sequence[float] | Mapping[str, Line] | None = None,
    draws: int = 500,
    weights: str | None = None,
    cluster: str | Sequence[str] | None = None,
    pop_weights: str | None = None,
    aggregate_to: str | Sequence[str] | None = None,
    levels: Sequence[str | Sequence[str]] | None = None,
    select: str | None = None,
    keep: Sequence[str] | None = None,
    indicators: Sequence[str] | None = None,
    custom_indicator: Mapping[str, Callable[..., float]] | None = None,
    alpha: float = 0.05,
    seed: int = 123,
    na_rm: bool = False,
    cpus: int = 1,
) -> Result:
    """Estimates, MSEs, intervals and ranks for every domain of a census, from a model made for real incomes.

    The mean may bend, the spread depends on the household, and the errors keep their own shape. Each domain has a
    level, a slope, a spread and a skew. Everything is read off populations drawn from the posterior. The method is
    saepipe's own; docs/flex.md has its formulas and the evidence for it.

    Parameters
    ----------
    fixed : a formula such as ``"income ~ age + tenure"``. Give the income as it is; flex transforms it.
    pop_data, smp_data : the census and the survey, as DataFrames or paths. A census file is streamed.
    pop_domains, smp_domains : the domain column of each, or several columns that make the id together.
    threshold : the poverty line, a census column of lines, a function of ``(y, weights)``, or a list or mapping of
        lines; 60% of the survey's median by default. A function is evaluated on each drawn population.
    draws : the number of populations.
    weights, cluster : the survey's weights and its column of clusters. The census needs no cluster ids.
    pop_weights : census weights, such as household sizes, to count persons instead of households.
    aggregate_to : a census column of the domains to report, if these are not the model's.
    levels : census columns of coarser areas or of groups; see `Result.at`.
    select, keep : choose among the terms of `fixed` by ``lasso``, ``AIC`` or ``BIC``, and the terms that must stay.
    indicators, custom_indicator : as in `direct`.
    alpha : intervals cover with probability 1 − alpha.
    cpus : cores to use. The numbers do not depend on it.

    Returns
    -------
    A `Result`. Its ``tables["ranks"]`` has each domain's rank (1 is the poorest) with an interval, and its probability
    of being in the poorest fifth, for the poverty indicators, the mean and the quantiles.

    Examples
    --------
    >>> import saepipe as sp
    >>> demo = sp.demo_data(realistic=True)
    >>> result = flex("income ~ education + urban", demo.census, "district", demo.survey, "district", draws=50)
    >>> list(result.tables["ranks"].columns[2:])
    ['rank', 'rank_lower', 'rank_upper', 'p_poorest_fifth']
    """
    options = FlexOptions.among(locals())
    with reproducible():
        fitted = fit_flex(options, open_table(smp_data, "smp_data"), open_table(pop_data, "pop_data"))
        return announced(complete(fitted, options.cpus))
