"""Which domain, and which year, each row of the table is about, and where it goes in a model's arrays.

A model has the domains in their natural order, so that the table's row order cannot show in any number. Over time it
has a place for every domain in every year, whether or not the table has that row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, listing
from saepipe.checks import areas as checks
from saepipe.checks.finding import Finding
from saepipe.inputs.domains import natural_order
from saepipe.inputs.rows import Rows

MOST_COVARIANCES = 50_000_000  # domains times years squared
UNEVEN = 20  # the longest gap between periods over the shortest
UNEVEN_IF_CODED = 5  # the same where they are no plain years: 20244 and 20251 are 7 apart


@dataclass
class Layout:
    keys: dict[str, Array]  # `domain`, and `year` if there are years, for each row of the table
    places: Array
    domains: Array  # each once, in the model's order
    times: Array  # the years as numbers, ascending; a single 0 if there are none

    @property
    def size(self) -> int:
        return len(self.domains) * len(self.times)

    @cached_property
    def order(self) -> Array:
        """The table's rows in the model's order."""
        return np.argsort(self.places)

    @cached_property
    def names(self) -> Array:
        return row_names(self.keys)

    def placed(self, values: Array) -> Array:
        """From the table's rows to the model's, with 0 where the table has none."""
        whole = np.zeros((self.size, *values.shape[1:]), dtype=values.dtype)
        whole[self.places] = values
        return whole


def row_names(keys: dict[str, Array]) -> Array:
    """For messages."""
    return keys["domain"] + " in " + keys["year"] if "year" in keys else keys["domain"]


def read_keys(rows: Rows, domains: str | None, years: str | None) -> dict[str, Array]:
    if not domains:
        return {"domain": np.arange(1, len(rows) + 1).astype(str).astype(object)}
    keys = {"domain": rows.id_texts(domains)}
    rows.refuse(pd.isna(keys["domain"]), domains, "no domain id", "Name the domain, or remove the row.")
    if not years:
        remedy = "Give each area exactly one row. If the rows are of several years, fh takes their column in years."
        rows.refuse(pd.Index(keys["domain"], dtype=object).duplicated(keep=False), domains, "a repeated area", remedy)
        return keys
    keys["year"] = np.asarray(rows.categories(years), dtype=object)
    rows.refuse(pd.isna(keys["year"]), years, "no year", "Give the year, or remove the row.")
    repeated = pd.DataFrame(keys).duplicated(keep=False).to_numpy()
    rows.refuse(repeated, domains, "an area twice in one year", "Give each area at most one row in each year.")
    return keys


def _in_natural_order(ids: Array) -> tuple[Array, Array]:
    """The distinct ids in that order, and each id's position among them."""
    codes, distinct = pd.factorize(ids)
    order = natural_order(distinct)
    return distinct[order], np.argsort(order)[codes]


def _times(years: Array, notes: list[Finding]) -> tuple[Array, Array]:
    """The distinct periods as ascending numbers, and each row's position among them."""
    labels, positions = _in_natural_order(years)
    if len(labels) < 2:
        raise InputError(f"years: all rows are of {listing(labels)}. Give several years, or leave years out.")
    times = np.asarray(pd.to_numeric(labels, errors="coerce"), dtype=float)
    if not np.isfinite(times).all():
        notes.append(checks.YEARS_NOT_NUMBERS(years=labels))
        return np.arange(len(labels), dtype=float), positions
    order = np.argsort(times)
    gaps = np.diff(times[order])
    if not gaps.all():
        twins = labels[order][np.argmin(gaps) :][:2]
        raise InputError(f"years: {listing(twins)} are the same number. Spell each year in one way.")
    may_be_codes = times.max() >= 10_000 or (times % 1).any()
    if gaps.max() > (UNEVEN_IF_CODED if may_be_codes else UNEVEN) * gaps.min():
        notes.append(checks.YEARS_UNEVEN(shortest=checks.rounded(gaps.min(), 6), longest=checks.rounded(gaps.max(), 6)))
    return times[order], np.argsort(order)[positions]


def lay_out(keys: dict[str, Array], notes: list[Finding]) -> Layout:
    if "year" not in keys:
        order = natural_order(keys["domain"])
        return Layout(keys, places=np.argsort(order), domains=keys["domain"][order], times=np.zeros(1))
    domains, domain_of_row = _in_natural_order(keys["domain"])
    times, time_of_row = _times(keys["year"], notes)
    if len(domains) * len(times) ** 2 > MOST_COVARIANCES:
        raise InputError(
            f"years: {len(times):,} periods in {len(domains):,} domains are too many; domains times periods squared "
            f"may reach {MOST_COVARIANCES:,}. Check the column, or use fewer periods."
        )
    return Layout(keys, places=domain_of_row * len(times) + time_of_row, domains=domains, times=times)
