"""A table made from another: with tables joined to it, columns derived, and rows removed, in that order."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, raise_warnings
from saepipe.checks.finding import Finding
from saepipe.checks.prepared import ROWS_FILTERED
from saepipe.inputs.source import Source, Traits
from saepipe.inputs.table import Table, TableLike, open_table
from saepipe.options.prepare import QueryOptions
from saepipe.prepare.column_types import from_sql, interpreted
from saepipe.prepare.deriving import Derivation
from saepipe.prepare.joining import Join, Joined

_PLAIN_TYPES = {"Int64": "int64", "boolean": "bool"}


def _batches(derivation: Derivation, keep: Array | None, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
    wanted = {name: derivation.columns[name] for name in columns}
    for rows, positions in derivation.batches(list(wanted.values())):
        if keep is not None:
            rows, positions = rows.subset(keep[positions]), positions[keep[positions]]
        if not len(rows):
            continue
        known: dict[Any, Any] = {}
        values = {
            name: rows.frame[given].array
            if isinstance(given, str)
            else from_sql(derivation.values(given, rows, positions, known))
            for name, given in wanted.items()
        }
        yield pd.DataFrame(values, rows.frame.index)


def queried(parent: Table, joined: Sequence[Joined], options: QueryOptions) -> Source:
    """Checks the keys and counts the rows at once. The rows themselves stream on request."""
    table, faults = interpreted(parent)
    read, joins, notes = [parent, table], [], list[Finding]()
    for other in joined:
        right, right_faults = interpreted(other.table)
        join = Join(table, other, right, notes)
        faults |= {new: right_faults[name] for new, name in join.added.items() if name in right_faults}
        table = join.table
        joins.append(join)
        read += [other.table, right, table]
    derivation = Derivation(table, options.derive, options.where, faults)

    condition, keep, statistics = derivation.condition, None, dict(parent.source.traits.statistics)
    # A condition on a joined column would quietly remove the rows that have no partner.
    if condition is None or not set(condition.sources) <= set(parent.columns):
        for join in joins:
            join.require_partners(None)
    if condition:
        (keep, undecided), text = derivation.kept(condition), condition.expression.text
        if not keep.any():
            raise InputError(f"where: no row of {table.name} meets {text!r}. Check the condition.")
        if removed := int((~keep).sum()):
            counts = {"removed": removed, "rows": len(keep), "undecided": undecided}
            notes.append(ROWS_FILTERED(condition=repr(text), table=table.name, **counts))
        statistics["rows_filtered"] = statistics.get("rows_filtered", 0) + removed
        for join in joins:
            join.require_partners(keep)
    columns = list(derivation.columns)
    next(_batches(derivation, keep, columns))  # a mistake in an expression shows before the table is used
    notes += derivation.findings(keep)

    # Notes on single columns travel with those and with what is derived from them, to be told where they are used.
    before, traits = table.source.traits, Traits(statistics=statistics)
    for name, given in derivation.columns.items():
        sources = [given] if isinstance(given, str) else given.sources
        if told := [before.column_notes[source] for source in sources if source in before.column_notes]:
            traits.column_notes[name] = told[0]
            notes += told[1:]  # a column carries only one
        if given in before.single_precision:
            traits.single_precision.append(name)
    inherited = [
        note
        for earlier in read
        for note in (*earlier.notes, *earlier.source.traits.notes)
        if note not in earlier.source.traits.column_notes.values()
    ]
    traits.notes = list(dict.fromkeys(inherited + notes))
    return Source(columns, lambda wanted: _batches(derivation, keep, wanted), traits)


def prepare_table(
    data: TableLike,
    *,
    join: Sequence[tuple[TableLike, Any]] | Mapping[Any, Any] | None = None,
    derive: Mapping[str, str] | None = None,
    where: str | None = None,
) -> pd.DataFrame:
    """Attach other tables to the rows of one, derive columns, and keep some rows. Their order is kept.

    Parameters
    ----------
    join : pairs of a table and its key: a column, a list of them, or ``{column of data: column of the table}``.
        Keys match as domain ids do. A join that would lose or repeat rows is refused.
    derive : SQL expressions by the new columns' names. Each may use those before it.
    where : an SQL condition, which may use the joined and the derived columns.

    Examples
    --------
    >>> households = pd.DataFrame({"district": ["01", "02"], "persons": [3, 4], "rooms": [2, 1]})
    >>> lights = pd.DataFrame({"district": ["02", "01"], "light": [0.5, 9.0]})
    >>> prepare_table(households, join=[(lights, "district")], derive={"crowding": "persons / rooms"})
      district  persons  rooms  light  crowding
    0       01        3      2    9.0       1.5
    1       02        4      1    0.5       4.0
    """
    options = QueryOptions.checked({"derive": derive or {}, "where": where})
    parent = open_table(data, "data")
    pairs = list(join.items() if isinstance(join, Mapping) else join or [])
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise InputError("join must be a list of (table, key), or a mapping from paths to keys.")
    keys = QueryOptions.checked({"join": {str(at): key for at, (_, key) in enumerate(pairs, 1)}}).join
    joined = []
    for (other, _), (number, key) in zip(pairs, keys.items(), strict=True):
        label = Path(other).stem if isinstance(other, str | os.PathLike) else number
        joined.append(Joined(label, open_table(other, f"joined table {number}"), key))
    table = Table(queried(parent, joined, options), "data")
    frame = table.read(table.columns).frame.reset_index(drop=True)
    raise_warnings(table.notes)
    # Types that allow for missing values are needed only where there are some.
    plain = {name: _PLAIN_TYPES[str(dtype)] for name, dtype in frame.dtypes.items() if str(dtype) in _PLAIN_TYPES}
    return frame.astype({name: dtype for name, dtype in plain.items() if frame[name].notna().all()})
