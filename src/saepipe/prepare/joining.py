"""Attaching a table that has one row for each key to a table that streams."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saepipe._arrays import Array
from saepipe._errors import InputError, counted, listing
from saepipe.checks.finding import Finding
from saepipe.checks.prepared import JOINED_COLUMNS_RENAMED
from saepipe.inputs.domains import JOINT, labels_hint, match_ids, with_near_matches
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import Source, Traits, folded
from saepipe.inputs.table import Table
from saepipe.prepare.column_types import require_plain


@dataclass(frozen=True)
class Joined:
    label: str  # the suffix of columns whose names are taken
    table: Table
    keys: Mapping[str, str | None]  # each key column, with its name in this table if that differs

    @property
    def key(self) -> str:
        return JOINT.join(self.keys)


class Join:
    def __init__(self, left: Table, joined: Joined, right: Table, notes: list[Finding]) -> None:
        """`right` is the joined table with types of its own."""
        self.left, self.right, self.key = left, right, left.find(joined.key)
        rows, own_key = right.read(right.columns), JOINT.join(own or key for key, own in joined.keys.items())
        if not any(joined.keys.values()) and not joined.table.lookup(own_key) and joined.table.lookup("domain"):
            own_key = "domain"  # as the tables that aggregate and combine make call their key
        require_plain(rows, own_key)
        self.frame, ids = rows.frame, pd.Index(rows.id_texts(own_key), dtype=object)
        if len(repeated := ids[ids.duplicated() & ids.notna()].unique()):
            raise InputError(
                f"The join with {right.name} would repeat rows of {left.name}: it has several rows for the '{own_key}' "
                f"{listing(repeated)}. Give it one row for each key, or join on more columns."
            )
        self.known, self.rows_of_known = ids[ids.notna()], np.flatnonzero(ids.notna())
        self.has_gaps = self._match(notes)
        if self.has_gaps:  # a gap must not turn long ids into floats
            exact = [name for name, dtype in self.frame.dtypes.items() if dtype.kind in "iub"]
            self.frame = self.frame.assign(**{name: self.frame[name].convert_dtypes() for name in exact})
        taken = {folded(name) for name in left.columns}
        added = [name for name in right.columns if name not in right.columns_behind([own_key, joined.key])]
        self.added = {f"{name}_{joined.label}" if folded(name) in taken else name: name for name in added}
        if clashes := [new for new, name in self.added.items() if new != name]:
            notes.append(JOINED_COLUMNS_RENAMED(table=right.name, columns=clashes))
        if len(self.added) < len(added) or any(folded(new) in taken for new in clashes):
            raise InputError(f"The columns {listing(clashes)} cannot all be added from {right.name}. Rename them.")

    def _match(self, notes: list[Finding]) -> bool:
        """Learn the keys that are spelt differently. Returns whether some row has no partner."""
        used, others, has_blanks = np.zeros(len(self.known), dtype=bool), set[str](), False
        for rows in self.left.batches([self.key]):
            require_plain(rows, self.key)
            ids = rows.ids(self.key).remove_unused_categories()
            found = self.known.get_indexer(ids.categories)
            used[found[found >= 0]] = True
            others.update(ids.categories[found < 0])
            has_blanks |= bool(ids.isna().any())
        if not others:
            return has_blanks
        spellings = pd.Index(sorted(others), dtype=object)
        found = match_ids([*spellings, *self.known[used]], self.known, self.left.name, self.right.name, notes)
        found = found[: len(spellings)]
        self.known = self.known.append(spellings[found >= 0])
        self.rows_of_known = np.concatenate([self.rows_of_known, self.rows_of_known[found[found >= 0]]])
        return has_blanks or bool((found < 0).any())

    def partners(self, rows: Rows) -> Array:
        """Each row's position in the joined table, or −1."""
        ids = rows.ids(self.key)
        of_categories = np.append(self.rows_of_known, -1)[self.known.get_indexer(ids.categories)]
        return np.append(of_categories, -1)[ids.codes]

    def require_partners(self, keep: Array | None) -> None:
        """Refuse to lose any of the rows that are kept."""
        lost, start = Counter[str](), 0
        for rows in self.left.batches([self.key]) if self.has_gaps else ():
            alone = (self.partners(rows) < 0) & (True if keep is None else keep[start : start + len(rows)])
            lost.update(pd.Series(rows.ids(self.key)[alone]).astype(object).fillna("(missing)"))
            start += len(rows)
        if lost:
            keys, spare = list(lost), list(self.known[:5000])
            raise InputError(
                f"The join with {self.right.name} would lose {counted(lost.total(), 'row')} of {self.left.name}: "
                f"it has no row for the '{self.key}' {with_near_matches(keys, spare)}. Add those rows, or remove the "
                f"others with a where that uses no joined column.{labels_hint(keys, spare)}"
            )

    @property
    def table(self) -> Table:
        def batches(columns: Sequence[str]) -> Iterator[pd.DataFrame]:
            for rows in self.left.batches([self.key, *(name for name in columns if name not in self.added)]):
                wanted = [name for name in columns if name in self.added]
                at = self.partners(rows) if wanted else None
                added = {name: self.frame[self.added[name]].array.take(at, allow_fill=True) for name in wanted}
                yield pd.concat([rows.frame, pd.DataFrame(added, rows.frame.index)], axis=1)[list(columns)]

        ours, theirs = self.left.source.traits, self.right.source.traits
        column_notes = {new: note for new, name in self.added.items() if (note := theirs.column_notes.get(name))}
        single = [new for new, name in self.added.items() if name in theirs.single_precision]
        traits = Traits(column_notes=ours.column_notes | column_notes, single_precision=ours.single_precision + single)
        return Table(Source([*self.left.columns, *self.added], batches, traits), self.left.name)
