"""A result's summary: described once, for the text, the spreadsheets and the report."""

import math
import textwrap
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from saepipe.options.estimators import ESTIMATORS
from saepipe.results.bare import BareResult

SECTIONS = {
    "Data": {
        "domains_in_sample": "In-sample domains",
        "domains_out_of_sample": "Out-of-sample domains",
        "units_in_sample": "Units in sample",
        "units_in_population": "Units in population",
        "sample_rows_dropped": "Sample rows with missing values",
        "population_rows_dropped": "Population rows with missing values",
        "rows_filtered": "Sample rows that 'where' removed",
        "population_rows_filtered": "Population rows that 'where' removed",
        "sum_of_weights": "Sum of the weights",
        "records_treated": "Records treated as outliers",
        "strata": "Strata",
        "clusters": "Clusters",
        "threshold": "Poverty threshold",
        "min_sample": "Fewest records behind a published direct estimate",
        "domains_withheld": "Domains whose direct estimates are withheld",
    },
    "Transformation": {"lambda": "Optimal lambda", "shift": "Shift"},
    "Variance components": {
        "sigma2_u": "Variance of the domain effects",
        "sigma2_cluster": "Variance of the cluster effects",
        "sigma2_time": "Variance of the innovations by year",
        "sigma2_e": "Variance of the unit errors",
        "icc": "Intra-class correlation (ICC)",
        "rho": "Spatial correlation (rho)",
        "rho_time": "Correlation from year to year",
    },
    "How domains differ": {
        "sd_level": "Standard deviation of the levels",
        "sd_slope": "Standard deviation of the slopes",
        "sd_log_spread": "Standard deviation of the log spreads",
        "sd_skew": "Standard deviation of the skews",
        "p_normal_errors": "Probability that the errors are normal",
        "share_normal_draws": "Share of draws with normal errors",
    },
    "Direct variances": {
        "variance_prior_df": "Degrees of freedom of the variance function",
        "variance_power": "Power of n in the variance function",
    },
    "Pretest for domain effects": {"pretest_statistic": "Chi-squared", "pretest_p": "p-value"},
    "Tests of equal spread": {
        "spread_domain_p": "Between domains: p-value",
        "spread_fitted_p": "Over the fitted values: p-value",
    },
    "Spatial autocorrelation of the direct estimates": {
        "moran_i": "Moran's I",
        "moran_p": "Moran's I: p-value",
        "geary_c": "Geary's C",
        "geary_p": "Geary's C: p-value",
    },
    "Explanatory measures": {
        "r2_marginal": "Marginal R2",
        "r2_conditional": "Conditional R2",
        "r2_adjusted": "Adjusted R2",
        "r2_fh": "Fay–Herriot R2",
        "loglik": "Log-likelihood",
        **{name + kind: name + kind for name in ("AIC", "KIC") for kind in ("", "c", "b1", "b2")},
        "BIC": "BIC",
    },
    "Comparison with the direct estimates": {
        "brown_w": "Brown's test: W",
        "brown_df": "Brown's test: degrees of freedom",
        "brown_p": "Brown's test: p-value",
        "synthetic_correlation": "Correlation with the synthetic part",
    },
    "Computation": {
        "domains_quadrature": "Domains by the quadrature engine",
        "domains_simulation": "Domains by the simulation engine",
        "share_capped": "Share of draws capped",
        "undefined_draws": "Undefined indicator values in draws",
        "replicates": "Replicates",
        "replicates_failed": "Replicates that failed",
        "replicates_successful_min": "Fewest successful replicates behind an MSE",
    },
}
_SHOWN_APART = ("threshold_", "residual_", "effect_")
_SHAPE = {"skewness": "Skewness", "kurtosis": "Kurtosis", "shapiro_w": "Shapiro W", "shapiro_p": "Shapiro p"}
_TABLES = {
    "step": "Stepwise selection",
    "selection": "Selection of terms",
    "benchmark": "Benchmarking",
    "cross_validation": "Cross-validation",
}
_PERCENTILES = {"Min": 0, "1st quartile": 25, "Median": 50, "3rd quartile": 75, "Max": 100}


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Section:
    title: str
    rows: list[list[Any]]
    header: list[str] | None = None


def number_text(value: Any) -> str:
    if not isinstance(value, float):
        return "" if value is None or value is pd.NA else str(value)
    if math.isnan(value):
        return "NA"
    return f"{value:.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:.7g}"


def _setting_text(value: Any) -> Any:
    if isinstance(value, dict):
        # The poverty lines of a list are named after themselves.
        own_names = {key for key, item in value.items() if key == (f"{item:.15g}" if isinstance(item, float) else item)}
        return ", ".join(key if key in own_names else f"{key}: {_setting_text(item)}" for key, item in value.items())
    if isinstance(value, list):
        return ", ".join(str(_setting_text(item)) for item in value)
    return str(value).lower() if isinstance(value, bool) else value


def _frame_section(title: str, frame: pd.DataFrame) -> Section:
    return Section(title, frame.astype(object).to_numpy().tolist(), [str(name) for name in frame.columns])


def sections(result: BareResult) -> list[Section]:
    statistics, settings = result.statistics, result.settings
    found = [Section("Settings", [[key, _setting_text(value)] for key, value in settings.items() if value is not None])]
    for title, labels in SECTIONS.items():
        found.append(Section(title, [[label, statistics[key]] for key, label in labels.items() if key in statistics]))
        if title == "Data":
            rows, sizes = [], result.tables.get("domains", pd.DataFrame())
            for column, label in (("n", "Sample"), ("N", "Population")):
                if column in sizes and len(counts := sizes[column][sizes[column] > 0].to_numpy(dtype=float)):
                    percentiles = np.percentile(counts, list(_PERCENTILES.values())).tolist()
                    rows.append([label, *percentiles, float(counts.mean())])
            found.append(Section("Domain sizes", rows, ["", *_PERCENTILES, "Mean"]))
    thresholds = [[key, value] for key, value in statistics.items() if key.startswith("threshold_")]
    found.append(Section("Thresholds", thresholds))
    labelled = {key for labels in SECTIONS.values() for key in labels}
    others = [key for key in statistics if key not in labelled and not key.startswith(_SHOWN_APART)]
    found.append(Section("Further statistics", [[key, statistics[key]] for key in others]))
    found.append(_frame_section("Coefficients", result.coefficients.reset_index()))
    parts = {"residual": "Error", "effect": "Random effect"} if "residual_skewness" in statistics else {}
    shapes = [[label, *(statistics[f"{part}_{key}"] for key in _SHAPE)] for part, label in parts.items()]
    found.append(Section("Residual diagnostics", shapes, ["", *_SHAPE.values()]))
    alike = ["estimator"] if result.overall["estimator"].nunique() < 2 else []
    overall = result.overall.drop(columns=[*alike, "in_sample"]).dropna(axis=1, how="all")
    found.append(_frame_section("Whole population" if ESTIMATORS[result.kind].is_model else "Whole sample", overall))
    for name, title in _TABLES.items():
        if name in result.tables:
            found.append(_frame_section(title, result.tables[name]))
    found.append(Section("Warnings", [[warning] for warning in result.warnings]))
    return [section for section in found if section.rows]


def _lines(section: Section) -> list[str]:
    if section.title == "Warnings":
        return [textwrap.fill(row[0], 100, initial_indent="- ", subsequent_indent="    ") for row in section.rows]
    cells = [[number_text(cell) for cell in row] for row in ([section.header] if section.header else []) + section.rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    align = str.rjust if section.header else str.ljust
    return ["  ".join([row[0].ljust(widths[0]), *map(align, row[1:], widths[1:])]).rstrip() for row in cells]


def summarise(result: BareResult) -> Summary:
    blocks = ["\n  ".join([f"{section.title}:", *_lines(section)]) for section in sections(result)]
    return Summary("\n\n".join([ESTIMATORS[result.kind].title, *blocks]) + "\n")


@dataclass(frozen=True, repr=False)
class Verdict:
    """The outcome of a statistical test."""

    title: str
    statistics: dict[str, float]
    warnings: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        width = max(map(len, self.statistics))
        return "\n  ".join(
            [self.title, *(f"{name:{width}}  {number_text(value)}" for name, value in self.statistics.items())]
        )
