"""A census's means and category shares by domain, computed as it streams."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, raise_warnings
from saepipe.checks.finding import Finding
from saepipe.checks.prepared import COLUMN_NOT_AGGREGATED, MEANS_SKIP_MISSING
from saepipe.inputs.checks import finite, not_negative
from saepipe.inputs.domains import JOINT, natural_order
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import ROW_NAME
from saepipe.inputs.table import Table, TableLike, open_table
from saepipe.options.prepare import AreaKeys
from saepipe.prepare.column_types import require_plain

MAX_SHARES = 50  # a text column with more categories is an id, not a covariate


def _by_domain(ids: pd.Categorical, values: Array) -> Array:
    return np.bincount(ids.codes, values, len(ids.categories))


class _Column:
    """Weighted sums by domain: of a number and of the weights that have one, or of each category."""

    def __init__(self, name: str) -> None:
        self.name, self.sums, self.missing = name, pd.DataFrame(), 0
        self.numeric: bool | None = None

    def add(self, rows: Rows, ids: pd.Categorical, weights: Array, max_categories: float) -> bool:
        """Whether the column is still worth keeping."""
        require_plain(rows, self.name)
        self.numeric = rows.holds_numbers(self.name) if self.numeric is None else self.numeric
        values = finite(rows, self.name) if self.numeric else rows.categories(self.name)
        present = np.asarray(pd.notna(values))
        self.missing += int((~present).sum())
        if isinstance(values, pd.Categorical):
            if len(values.categories) > max_categories:
                return False
            parts = {level: weights * (values.codes == code) for code, level in enumerate(values.categories)}
        else:
            parts = {"sum": np.where(present, values * weights, 0), "weight": weights * present}
        sums = pd.DataFrame({key: _by_domain(ids, part) for key, part in parts.items()}, ids.categories)
        self.sums = self.sums.add(sums, fill_value=0).fillna(0).astype(float)
        return True

    def means(self) -> dict[str, pd.Series]:
        """By domain, Σ w x / Σ w over the rows that have x; or each category's share of those rows' weight."""
        if self.numeric:
            means = self.sums["sum"] / self.sums["weight"]
            # A region's code must come out as it went in, whatever the weights.
            return {self.name: means.mask(np.isclose(means, means.round(), rtol=1e-12, atol=0), means.round())}
        shares = self.sums.sort_index(axis=1).div(self.sums.sum(axis=1), axis=0).dropna()
        label = {self.name: shares.idxmax(axis=1)} if len(shares) and (shares.max(axis=1) == 1).all() else {}
        return label | {f"{self.name}_{level}": shares[level] for level in shares}


def aggregated(
    table: Table, domains: str, weights: str | None, columns: Sequence[str] | None, years: str | None = None
) -> tuple[pd.DataFrame, list[Finding]]:
    """The table that `aggregate` describes, and notes."""
    group = f"{domains}{JOINT}{years}" if years else domains
    parts = table.parts(domains)
    labels = (
        {"domain": domains}
        | ({years: years} if years else {})
        | {part: part for part in parts if len(parts) > 1 and part != "domain"}
    )
    roles = {*table.parts(group), *table.columns_behind([weights]), ROW_NAME}
    kept = [_Column(name) for name in columns or table.columns if columns or name not in roles]
    sizes, keys, notes = pd.Series(dtype=float), [], []
    for rows in table.batches([group, weights, *(column.name for column in kept)]):
        for name in filter(None, [group, weights]):
            require_plain(rows, name)
        ids = rows.ids(group)
        if years:
            rows.refuse(pd.isna(rows.ids(years)), years, "no year", "Fill it in, or remove the row.")
        rows.refuse(pd.isna(ids), domains, "no domain id", "Name the domain, or remove the row.")
        firsts = rows.subset(~pd.Index(ids.codes).duplicated())
        keys.append(pd.DataFrame({key: firsts.id_texts(name) for key, name in labels.items()}, firsts.id_texts(group)))
        weight = not_negative(rows, weights, "weights") if weights else np.ones(len(rows))
        rows.refuse(np.isnan(weight), weights or domains, "no weight", "Fill it in.")
        sizes = sizes.add(pd.Series(_by_domain(ids, weight), ids.categories), fill_value=0)
        for column in list(kept):
            try:
                if not column.add(rows, ids, weight, np.inf if columns else MAX_SHARES):
                    kept.remove(column)
            except InputError as error:
                if columns:
                    raise
                kept.remove(column)
                notes.append(COLUMN_NOT_AGGREGATED(error=str(error)))
    if gaps := {column.name: column.missing for column in kept if column.missing}:
        notes.append(MEANS_SKIP_MISSING(table=table.name, columns=list(gaps), counts=list(gaps.values())))
    sizes = sizes[sizes > 0]
    means = {name: values for column in kept for name, values in column.means().items() if name not in labels}
    order, ids = sizes.index[natural_order(sizes.index)], pd.concat(keys).astype("str")
    ids = ids[~ids.index.duplicated()].loc[order]
    whole = sizes.groupby(ids[years]).transform("sum") if years else sizes.sum()
    frame = pd.DataFrame(dict(ids.items()) | means | {"N": sizes, "ratio_n": sizes / whole}, order)
    return frame.reset_index(drop=True), table.notes + notes


def aggregate(
    data: TableLike,
    domains: str | Sequence[str],
    *,
    weights: str | None = None,
    columns: Sequence[str] | None = None,
    years: str | None = None,
) -> pd.DataFrame:
    """Area-level covariates from a census.

    Returns
    -------
    A row for each ``domain``, with the mean of each numeric column, a share such as ``tenure_owner`` for each category,
    the size ``N`` and its share ``ratio_n``. A text column that never varies within a domain is also kept as it is.
    Unless named in `columns`, text with over 50 categories is left out.
    With `years`, there is a row for each domain and year. Domains of several columns keep those columns too.
    """
    keys = AreaKeys.among(locals())
    frame, notes = aggregated(open_table(data, "data"), keys.domains, weights, columns, keys.years)
    raise_warnings(notes)
    return frame
