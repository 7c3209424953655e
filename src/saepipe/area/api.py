"""The Fay–Herriot model and its extensions."""

from collections.abc import Mapping, Sequence
from typing import Any

from saepipe._resampling import Fitted, complete, reproducible
from saepipe.area.fitting import fit_fh, outline_of
from saepipe.area.joint.fitting import fit_mfh
from saepipe.area.preparing import prepare
from saepipe.area.selection import collinear_findings, fit_selected, starting_model
from saepipe.inputs.table import Table, TableLike, open_table
from saepipe.options.area import FhAnalysisOptions, FhOptions, MfhOptions
from saepipe.options.estimators import Outline
from saepipe.results.result import Result, announced


def fh(
    fixed: str,
    vardir: str | None,
    combined_data: TableLike,
    domains: str | Sequence[str] | None = None,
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
    years: str | None = None,
    temporal: str = "ar1",
    family: str = "gaussian",
    vardir_df: str | None = None,
    pretest: float | None = None,
    levels: Sequence[str | Sequence[str]] | str | None = None,
    pop_size: str | None = None,
) -> Result:
    """The area-level model of Fay and Herriot (1979): direct estimates, shrunk towards a regression.

    Parameters
    ----------
    fixed : a formula whose response is the direct estimate. It is missing in unsampled domains.
    vardir, domains : the columns of sampling variances and of ids. Without ids, domains are numbered from 1.
    combined_data : one row for each domain, or for each domain and year; see `combine_data`.
    method : ``reml``, ``ml``, the adjusted ``amrl``, ``ampl``, ``amrl_yl`` and ``ampl_yl``, ``moments``, ``hb``
        (hierarchical Bayes), the robust ``reblup`` and ``reblupbc``, or ``me`` for covariates with measurement error.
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
    years, temporal : the column of periods, and whether a domain's effects by year are ``ar1`` or ``independent``.
        ``tables["changes"]`` then has each domain's change since its year before, with an interval.
    family : ``binomial`` for shares, with `eff_smpsize`. Shares of 0 and 1 are data, and `vardir` may be None.
        Its MSE is ``analytical``, given the data as its intervals are, or ``boot``.
    vardir_df : the column of the variances' degrees of freedom, to shrink each by how well it is known.
    pretest : the level of a test for domain effects. If it finds none, the estimates are the regression's.
    levels, pop_size : columns of coarser areas, and of the domains' populations. ``result.at(level)`` and
        ``result.overall`` then have population-weighted means.

    Notes
    -----
    A domain whose variance is 0, negligible or missing is treated as unsampled, unless the variances are smoothed
    or shrunk, or come from `eff_smpsize`.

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


def mfh(
    fixed: Sequence[str],
    vardir: Mapping[Any, str],
    combined_data: TableLike,
    domains: str | Sequence[str] | None = None,
    *,
    mse: bool = False,
    mse_type: str | None = None,
    B: int = 50,
    smooth_variances: str | None = None,
    levels: Sequence[str | Sequence[str]] | str | None = None,
    pop_size: str | None = None,
    tol: float = 1e-9,
    maxit: int = 500,
    seed: int = 123,
    cpus: int = 1,
) -> Result:
    """The multivariate Fay–Herriot model (Datta, Fay and Ghosh 1991): each response also borrows from the others.

    Parameters
    ----------
    fixed : a formula for each response. A domain may lack any of the responses.
    vardir : ``{"y1": variance column, "y1,y2": covariance column, …}``. A pair that is left out has the covariance 0.
    mse, mse_type, B : whether to estimate MSEs, and how: ``analytical`` or ``boot``.
    smooth_variances : the column of sample sizes, to smooth the variances and pool each pair's correlation.

    The other arguments are those of `fh`.

    Returns
    -------
    A result with each response as an indicator, and statistics such as ``sigma2_u_y1`` and ``rho_y1_y2``.
    """
    options = MfhOptions.among(locals())
    with reproducible():
        return announced(complete(fit_mfh(options, open_table(combined_data, "combined_data")), options.cpus))


def fit_fh_analysis(options: FhAnalysisOptions, combined_data: Table, cor_matrix: Table | None = None) -> Fitted:
    """As the config has it, where `step` is one more key."""
    if options.step:
        return fit_selected(options.model_options, options.step, combined_data, cor_matrix)
    return fit_fh(options.model_options, combined_data, cor_matrix, options.ci)


def outline_fh(options: FhAnalysisOptions, combined_data: Table, cor_matrix: Table | None = None) -> Outline:
    model, notes = options.model_options, []
    if options.step:
        model, left_out = starting_model(model, options.step, combined_data)
        notes = collinear_findings(left_out)
    data = prepare(model, combined_data, cor_matrix, options.ci).data
    return outline_of([data], data.notes + notes, combined_data, options)
