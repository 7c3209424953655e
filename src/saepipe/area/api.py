"""The Fay–Herriot model and its extensions."""

from typing import Any

from saepipe._resampling import complete, reproducible
from saepipe.area.fitting import fit_fh
from saepipe.inputs.table import TableLike, open_table
from saepipe.options.area import FhOptions
from saepipe.results.result import Result, announced


def fh(
    fixed: str,
    vardir: str,
    combined_data: TableLike,
    domains: str | None = None,
    *,
    method: str = "reml",
    interval: tuple[float, float] | None = None,
    k: float = 1.345,
    mult_constant: float = 1,
    transformation: str = "no",
    backtransformation: str | None = None,
    eff_smpsize: str | None = None,
    correlation: str = "no",
    cor_matrix: Any = None,
    ci: Any = None,
    tol: float = 1e-9,
    maxit: int = 500,
    mse: bool = False,
    mse_type: str | None = None,
    B: int = 50,
    B_criteria: int = 0,
    seed: int = 123,
    cpus: int = 1,
    smooth_variances: str | None = None,
) -> Result:
    """The area-level model of Fay and Herriot (1979): direct estimates, shrunk towards a regression.

    Parameters
    ----------
    fixed : a formula whose response is the direct estimate. It is missing in unsampled domains.
    vardir, domains : the columns of sampling variances and of ids. Without ids, domains are numbered from 1.
    combined_data : one row for each domain; see `combine_data`.
    method : ``reml``, ``ml``, the adjusted ``amrl``, ``ampl``, ``amrl_yl`` and ``ampl_yl``, the robust ``reblup`` and
        ``reblupbc``, or ``me`` for covariates with measurement error.
    interval : limits on the variance of the domain effects.
    k, mult_constant : Huber's constant, and how many standard errors ``reblupbc`` may move from the direct estimate.
    transformation, backtransformation : ``log`` with ``bc_crude`` or ``bc_sm``; ``arcsin`` or ``logit`` with ``bc``
        or ``naive``. ``arcsin`` needs `eff_smpsize`, the column of effective sample sizes.
    correlation, cor_matrix : ``spatial``, with a labelled square table, an edge list or an array in row order.
    ci : for ``me``: ``{covariate: variance column, (one, other): covariance column}``, or a (D, p, p) array.
    tol, maxit : the relative tolerance and the iteration limit of the fit.
    mse, mse_type, B : whether and how to estimate MSEs. By default, the first type that the model allows.
    B_criteria : replicates for the bootstrap information criteria.
    smooth_variances : the column of sample sizes, to replace the variances by a smooth function of it.

    Notes
    -----
    A domain whose variance is 0 or missing is treated as unsampled, unless the variances are smoothed
    or the transformation is ``arcsin``.

    Examples
    --------
    >>> import pandas as pd
    >>> areas = pd.DataFrame({"y": [1, 5, 3, 8, None], "x": [1, 2, 3, 4, 5], "variance": 1.0})
    >>> fh("y ~ x", "variance", areas).estimators()["FH"].round(2).tolist()
    [1.09, 4.61, 3.51, 7.79, 9.0]
    """
    options = FhOptions.among(locals())
    with reproducible():
        fitted = fit_fh(options, open_table(combined_data, "combined_data"), cor_matrix, ci)
        return announced(complete(fitted, options.cpus))
