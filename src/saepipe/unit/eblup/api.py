"""The unit-level EBLUP."""

from collections.abc import Sequence

from saepipe._resampling import complete, reproducible
from saepipe.inputs.table import TableLike, open_table
from saepipe.options.unit import EblupOptions
from saepipe.results.result import Result, announced
from saepipe.unit.eblup.fitting import fit_eblup


def eblup(
    fixed: str,
    pop_data: TableLike,
    pop_domains: str | Sequence[str],
    smp_data: TableLike,
    smp_domains: str | Sequence[str],
    *,
    pop_size: str | None = None,
    mse: bool = False,
    B: int = 50,
    seed: int = 123,
    weights: str | None = None,
    cluster: str | None = None,
    levels: Sequence[str] | None = None,
    select: str | None = None,
    keep: Sequence[str] | None = None,
    na_rm: bool = False,
    cpus: int = 1,
) -> Result:
    """Domain means from survey records and the domains' covariate means (Battese, Harter and Fuller 1988).

    Parameters
    ----------
    pop_data : one row for each domain, with each covariate's mean under its name and each category's share under a name
        such as ``tenure_owner``, as `aggregate` gives them. A term such as ``log(age)`` needs a column of that name.
    pop_size : its column of population sizes. Without it, the sample counts as a negligible part of each domain.
    mse, B : whether to estimate MSEs, from `B` replicates of a parametric bootstrap.
    levels : columns of `pop_data` with coarser areas. They need `pop_size`.
    weights, cluster, select, keep : as in `ebp`.

    Examples
    --------
    >>> import saepipe as sp
    >>> demo = sp.demo_data()
    >>> means = sp.aggregate(demo.census, "district")
    >>> eblup("income ~ education + rooms", means, "domain", demo.survey, "district", pop_size="N").indicators
    ['Mean']
    """
    options = EblupOptions.among(locals())
    with reproducible():
        fitted = fit_eblup(options, open_table(smp_data, "smp_data"), open_table(pop_data, "pop_data"))
        return announced(complete(fitted, options.cpus))
