"""The table of areas, as checked arrays."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.area.data.layout import Layout, lay_out, read_keys, row_names
from saepipe.area.data.sampling import AreaSample, settle_variances
from saepipe.area.data.tables import Direct
from saepipe.checks import areas as checks
from saepipe.checks.designs import missing_codes
from saepipe.checks.finding import Finding
from saepipe.inputs.checks import MissingValues, finite, not_negative
from saepipe.inputs.design import ModelMatrix, read_covariates, response_values
from saepipe.inputs.domains import in_natural_order
from saepipe.inputs.formula import ModelFormula
from saepipe.inputs.rows import Rows
from saepipe.inputs.table import Table
from saepipe.options.area import AreaOptions, FhOptions
from saepipe.options.reading import ReadOptions

_RECORDS = re.compile(r"n(_smp|_\d)*")  # as `combine_data` names the sample sizes
_EFFECTIVE = re.compile(r"n_?eff|eff_?(n\b|smp|size)|effective", re.IGNORECASE)


@dataclass
class AreaData:
    """In the table's row order."""

    layout: Layout
    kept: Array  # which of the table's rows these are
    response: str
    is_binomial: bool
    sample: AreaSample
    design: ModelMatrix
    population: Array | None
    levels: dict[str, pd.Categorical]
    doubts: list[Finding]  # those of the notes that are about the columns' values
    notes: list[Finding]

    @property
    def direct(self) -> Direct:
        sample = self.sample
        return Direct(
            self.response, sample.y, sample.variances, sample.sizes, sample.records, sample.sampled, self.is_binomial
        )

    def stored(self, table: Table, options: AreaOptions) -> pd.DataFrame:
        """The table in types that Parquet holds, so that `step` and `benchmark` also work on a loaded result."""
        ids = [name for name in (options.domains, *(options.levels or ())) if name]
        as_given = not table.source.traits.untyped and table.options == ReadOptions()
        frame = table.read(table.unique_columns).frame if as_given else table.to_frame(ids=ids, strict=False)
        for name, dtype in frame.dtypes.items():
            if dtype.name == "geometry":
                frame = frame.drop(columns=name)
            elif isinstance(dtype, pd.CategoricalDtype):
                frame = frame.assign(**{name: Rows(frame, table).categories(name)})
            elif isinstance(dtype, pd.SparseDtype):
                frame = frame.assign(**{name: frame[name].sparse.to_dense()})
            elif dtype.kind in "Oc" and not isinstance(dtype, pd.StringDtype):
                frame = frame.astype({name: "string"})
        return frame if self.kept.all() else frame[self.kept].reset_index(drop=True)


def _about_precision(columns: list[str]) -> list[str]:
    """What `combine_data` adds to direct estimates beside their variances."""
    if not any(f"Deff_{name.removeprefix('Var_')}" in columns for name in columns if name.startswith("Var_")):
        return []
    return [name for name in columns if name in ("df", "n_eff", "deff") or name.startswith(("Deff_", "Neff_", "Cov_"))]


def parse_formula(
    options: FhOptions, table: Table, text: str | None = None, reserved: Iterable[str] = ()
) -> ModelFormula:
    """A dot stands for the columns that have no other role, and are not reserved."""
    taken = set(table.columns_behind([*options.columns, *reserved, *_about_precision(table.columns)]))
    return ModelFormula.parse(text or options.fixed, table.columns, [n for n in table.columns if n not in taken])


def _check_range(rows: Rows, y: Array, name: str, options: FhOptions) -> None:
    key, value = ("family", "binomial") if options.family == "binomial" else ("transformation", options.transformation)
    if value == "no":
        return
    at_fault, allowed = (y <= 0, "above 0") if value == "log" else ((y < 0) | (y > 1), "shares from 0 to 1")
    if at_fault.any():
        raise InputError(
            f"{key} '{value}' needs values {allowed}, but '{name}' in {rows.table.name} has "
            f"{rows.places(at_fault, y)}. Correct them (divide percentages by 100), or use another {key}."
        )


def _sample_sizes(rows: Rows, column: str, has_estimate: Array) -> Array:
    sizes = finite(rows, column)
    rows.refuse(
        has_estimate & ~(sizes > 0), column, "no positive sample size", "Give one wherever there is an estimate."
    )
    return sizes


def _record_columns(columns: Iterable[str]) -> list[str]:
    return [name for name in columns if _RECORDS.fullmatch(name)]


def _records(rows: Rows, has_estimate: Array, options: FhOptions) -> Array:
    """The number of records behind each estimate, and NaN where the table has only an effective size, or none."""

    def counts(name: str) -> list[Array]:
        """A column that holds something else is no error."""
        values = np.array(pd.to_numeric(rows.frame[name], errors="coerce"), float)
        values[~np.isfinite(values) | (values < 0)] = np.nan
        return [values] if are_counts(values) else []

    def are_counts(values: Array) -> bool:
        given = values[has_estimate & ~np.isnan(values)]
        return len(given) > 0 and bool((np.abs(given - given.round()) < 1e-6).all())

    name = options.smooth_variances
    if name and not _EFFECTIVE.search(name) and are_counts(sizes := finite(rows, name)):
        return sizes
    # Where the covariates' table has an `n` too, that is the census's, and the larger.
    found = [values for name in _record_columns(map(str, rows.frame)) for values in counts(name)]
    return np.min(found, axis=0) if found else np.full(len(rows), np.nan)


def _read_sample(formula: ModelFormula, rows: Rows, names: Array, options: FhOptions) -> AreaSample:
    """The direct estimates, with the variances that the model will take as known."""
    y = response_values(formula, rows)
    has_estimate = ~np.isnan(y)
    is_binomial = options.family == "binomial"
    records, size_column = _records(rows, has_estimate, options), options.smooth_variances or options.eff_smpsize
    sizes = _sample_sizes(rows, size_column, has_estimate) if size_column else records
    if is_binomial or options.smooth_variances or options.vardir_df:
        _check_range(rows, y, formula.response_name, options)
    if options.vardir:
        variances = not_negative(rows, options.vardir, "variances")
    else:
        variances = y * (1 - y) / np.where(has_estimate, sizes, np.nan)
    sample = AreaSample(y, variances, sizes, sampled=has_estimate, records=records)
    if options.vardir_df:
        sample.degrees = not_negative(rows, options.vardir_df, "degrees of freedom")
        unknown = has_estimate & (variances > 0) & np.isnan(sample.degrees)
        rows.refuse(unknown, options.vardir_df, "no degrees of freedom", "Give them wherever there is a variance.")
    settle_variances(sample, names, options)
    _check_range(rows, np.where(sample.sampled, y, np.nan), formula.response_name, options)
    return sample


def _doubts(rows: Rows, names: Array, sample: AreaSample, design: ModelMatrix, options: FhOptions) -> list[Finding]:
    """About codes among the values, and about variances that are none, or are on another scale."""
    formula, y = design.formula, sample.y
    response, findings = formula.response_name, list[Finding]()
    sources = {
        name: finite(rows, name) for name in formula.used_in(formula.response).values() if rows.holds_numbers(name)
    }
    for name, values in sources.items():
        findings += checks.odd_estimates(name, names, values, name == response and options.transformation == "no")
    for name, values in design.columns.items():
        if not isinstance(values, pd.Categorical) and not any(f"({name})[" in term for term in design.names):
            findings += checks.odd_covariate(name, names, values, sample.sampled, is_linear=name in design.names)
    for name in dict.fromkeys(filter(None, [options.smooth_variances, options.eff_smpsize, options.vardir_df])):
        findings += missing_codes(finite(rows, name)[~np.isnan(y)], name)
    if not options.vardir:
        return findings
    given, is_smoothed = finite(rows, options.vardir), bool(options.smooth_variances or options.vardir_df)
    source = next(iter(sources.items())) if len(sources) == 1 and response not in sources else None
    if len(sources) > 1 and (logged := re.fullmatch(r"(?:np\.)?log\((.*)\)", response)):  # as of cases / persons
        source = f"I({logged[1]})", np.exp(np.minimum(y, 700))
    findings += checks.odd_variances(options.vardir, names, source[1] if source else y, given, is_smoothed)
    if any(finding.level == "serious" for finding in findings):  # a code spoils the scatter too
        return findings
    is_log = options.transformation == "log"
    of_scale = checks.scale_of_variances(options.vardir, response, y, design.matrix, given, source, is_log)
    return findings + (of_scale or checks.errors_of_shares(options.vardir, y, given, sample.records))


def read_areas(table: Table, options: FhOptions, reserved: Iterable[str] = ()) -> AreaData:
    """The direct estimates, their variances and the covariates, with each row's place in the model."""
    formula, notes = parse_formula(options, table, reserved=reserved), list[Finding]()
    rows = table.read([*formula.columns, *options.columns, *_record_columns(table.unique_columns)])
    keys = read_keys(rows, options.domains, options.years)
    # Only a panel may have rows without covariates.
    missing = MissingValues(table.name, na_rm="year" in keys, remedy="remove those areas, which cannot be predicted")
    kept = missing.complete(rows, read_covariates(formula, rows))
    if missing.settle():
        notes.append(checks.AREAS_WITHOUT_COVARIATES(columns=list(missing.by_column), domains=row_names(keys)[~kept]))
    rows, layout = rows.subset(kept), lay_out({name: values[kept] for name, values in keys.items()}, notes)
    sample = _read_sample(formula, rows, layout.names, options)
    design = ModelMatrix(formula, rows, read_covariates(formula, rows))
    sampled = sample.sampled
    for name, values in design.columns.items():
        if isinstance(values, pd.Categorical) and (unseen := set(values.categories) - set(values[sampled].unique())):
            raise InputError(
                f"Column '{name}' has the categories {listing(sorted(unseen))} only in unsampled areas. "
                "Merge them with others."
            )
    doubts = _doubts(rows, layout.names, sample, design, options)
    population, levels = None, {}
    if column := options.pop_size:
        population = not_negative(rows, column, "population sizes")
        rows.refuse(np.isnan(population), column, "no population size", "Give one for every domain, sampled or not.")
    for name in options.levels or ():
        groups = rows.ids(name)
        rows.refuse(np.asarray(pd.isna(groups)), name, "no group", "Give every domain its group at each of the levels.")
        levels[name] = in_natural_order(groups)
    return AreaData(
        layout=layout,
        kept=kept,
        response=formula.response_name,
        is_binomial=options.family == "binomial",
        sample=sample,
        design=design,
        population=population,
        levels=levels,
        doubts=doubts,
        notes=table.notes + notes + doubts + sample.notes,
    )
