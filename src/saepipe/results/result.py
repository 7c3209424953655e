"""The one result type."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from saepipe._errors import InputError, listing, raise_warnings
from saepipe.checks.finding import Finding
from saepipe.inputs.domains import id_text, match_ids, with_near_matches
from saepipe.options.base import as_list
from saepipe.results import storage
from saepipe.results.bare import BareResult, chosen_indicators, described, has_mse
from saepipe.results.summary import Summary, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FH_COLUMNS = {"direct": "Direct", "fh": "FH", "fh_benchmarked": "FH_Bench"}


@dataclass(frozen=True, eq=False, repr=False)
class Result(BareResult):
    """What every estimator returns. It holds no unit records.

    Attributes
    ----------
    kind : the name of the function that made it, such as ``direct``, ``flex`` or ``arpr``.
    estimates : one row for each domain, indicator and estimator.
    overall : the same for the whole population; a model has it only with `levels`.
    coefficients : estimate, std_error, t_value and p_value by term; empty for design-based estimators.
    statistics : a flat dict of numbers.
    warnings : what to know before using the numbers.
    settings : the options of the call.
    tables : details by name, such as ``domains``, ``replicates`` and ``step``.
    """

    def __repr__(self) -> str:
        return (
            f"<saepipe.Result {self.kind}: {self.estimates['domain'].nunique()} domains, "
            f"{listing(self.indicators, 4, quote=False)}; {len(self.warnings)} warnings>"
        )

    def summary(self) -> Summary:
        """The papers' summary, as text."""
        return summarise(self)

    def estimators(self, indicator: str | Sequence[str] = "all", mse: bool = False, cv: bool = False) -> pd.DataFrame:
        """The papers' wide table: a row for each domain, and columns such as ``Gini``, ``Gini_MSE`` and ``Gini_CV``.

        `indicator` takes names and the groups ``all``, ``poverty``, ``inequality``, ``quantiles`` and ``custom``.
        The columns of an `fh` result are ``Direct`` and ``FH``.
        """
        long = self.estimates if len(self.estimates) else self.overall.assign(domain="overall")
        if (mse or cv) and not has_mse(self):
            raise InputError("This result has no MSE. Estimate again with mse=True (var=True for survey estimators).")
        keys = [key for key in ("domain", "year") if key in long]
        measures = {"estimate": ""} | ({"mse": "_MSE"} if mse else {}) | ({"cv": "_CV"} if cv else {})
        columns: dict[str, pd.Series] = {}
        for name in chosen_indicators(self, indicator):
            for estimator, rows in long[long["indicator"] == name].groupby("estimator", sort=False):
                if described(self).approach == "area":
                    label = f"{name}_" * (len(self.indicators) > 1) + _FH_COLUMNS[estimator]
                else:
                    label = name + "_Bench" * estimator.endswith("_benchmarked")
                columns |= {label + suffix: rows.set_index(keys)[measure] for measure, suffix in measures.items()}
        return pd.DataFrame(columns).reset_index()

    def subset(self, domains: Iterable[object] | None = None, years: Iterable[object] | None = None) -> "Result":
        """The result for some domains or years. Statistics of the whole fit stay as they are."""
        estimates, overall, notes = self.estimates, self.overall, list[Finding]()
        of_rows: dict[str, pd.DataFrame] = {
            name: self.tables[name] for name in ("changes", "ranks") if name in self.tables
        }
        for column, wanted in (("domain", domains), ("year", years)):
            if wanted is None:
                continue
            known = list(pd.concat([estimates, overall]).get(column, pd.Series()).dropna().unique())
            ids = list(dict.fromkeys(map(id_text, as_list(wanted))))
            found = match_ids(ids, known, "the selection", "the result", notes)
            if unknown := [text for text, at in zip(ids, found, strict=True) if at < 0]:
                raise InputError(f"The result has no {column} {with_near_matches(unknown, known)}. Check the spelling.")
            kept = [known[at] for at in found]
            estimates = estimates[estimates[column].isin(kept)].reset_index(drop=True)
            overall = overall[overall[column].isin(kept)].reset_index(drop=True) if column in overall else overall
            of_rows = {name: rows[rows[column].isin(kept)].reset_index(drop=True) for name, rows in of_rows.items()}
        if years is not None:
            for name in {"levels", "level_changes"} & set(self.tables):
                rows = self.tables[name]
                of_rows[name] = rows[rows["year"].isin(kept)].reset_index(drop=True)
        raise_warnings(notes)
        return replace(self, estimates=estimates, overall=overall, tables=self.tables | of_rows)

    def plot(self, label: Any = "orig", color: Sequence[str] | None = None) -> "dict[str, Figure]":
        """The diagnostic plots, by name. See `compare_plot` for `label` and `color`."""
        # Against the grain, since the contract makes plotting a method.
        from saepipe.report.figures.diagnostics import diagnostic_plots

        return diagnostic_plots(self, label, color)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result into a folder, as Parquet and JSON. `saepipe.load` reads it back."""
        storage.write(vars(self), path)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a result that `Result.save` or the pipeline wrote, from its folder."""
    return Result(**storage.read(path))


def announced(result: Result) -> Result:
    raise_warnings(result.warnings, depth=1)
    return result
