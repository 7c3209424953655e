"""Columns that are computed from others, batch by batch."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from saepipe._arrays import Array
from saepipe._errors import InputError, listing, suggestion
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table
from saepipe.prepare.column_types import for_sql, kinds_of
from saepipe.prepare.sql import Engine, Expression


@dataclass(eq=False)
class Step:
    expression: Expression
    inputs: Mapping[str, "Step | str"]  # an earlier step, or a column of the table
    whole: pa.ChunkedArray | None = None  # the values of all rows, where a batch cannot tell them

    @property
    def sources(self) -> list[str]:
        """The table's columns that it comes from."""
        nested = ([given] if isinstance(given, str) else given.sources for given in self.inputs.values())
        return list(dict.fromkeys(name for names in nested for name in names))


class Derivation:
    """A step sees the table's columns and the steps before it. One that takes a column's name replaces it."""

    def __init__(
        self, table: Table, derive: Mapping[str, str], where: str | None, faults: Mapping[str, InputError]
    ) -> None:
        self.table, self.engine = table, Engine()
        self.columns: dict[str, Step | str] = {name: name for name in table.columns}
        steps = []
        for name, text in derive.items():
            steps.append(self._step(text, f"derive.{name}"))
            self.columns[name] = steps[-1]
        self.condition = None if where is None else self._step(where, "where")
        steps += [self.condition] if self.condition else []
        used = list(dict.fromkeys(name for step in steps for name in step.sources))
        if spoilt := [name for name in used if name in faults]:
            raise faults[spoilt[0]]
        self.kinds, _ = kinds_of(table, used)
        for step in steps:
            if step.expression.needs_all_rows:
                whole = pa.concat_tables(
                    pa.table({"": at, **{n: self.values(s, rows, at, {}) for n, s in step.inputs.items()}})
                    for rows, at in self.batches([step])
                )
                inputs = {name: whole[name] for name in step.inputs}
                step.whole = self.engine.evaluate(step.expression, inputs, whole.num_rows)

    def _step(self, text: str, place: str) -> Step:
        expression, inputs = self.engine.parse(text, place), dict[str, Step | str]()
        for name in expression.names:
            alike = [name] if name in self.columns else [c for c in self.columns if folded(c) == folded(name)]
            if not alike:
                raise InputError(
                    f"{place}: there is no column '{name}' in {self.table.name}. Text goes in 'single quotes'. "
                    + suggestion(name, self.columns)
                )
            if len(alike) > 1 or inputs.setdefault(name.lower(), self.columns[alike[0]]) != self.columns[alike[0]]:
                twins = [column for column in self.columns if folded(column) == folded(name)]
                raise InputError(
                    f"{place}: SQL cannot tell {listing(twins)} apart. First derive one under another name."
                )
        return Step(expression, inputs)

    def batches(self, wanted: list[Step | str]) -> Iterator[tuple[Rows, Array]]:
        """Rows with all that the wanted columns come from, and their positions in the table."""
        names = [name for given in wanted for name in ([given] if isinstance(given, str) else given.sources)]
        start = 0
        for rows in self.table.batches(names or self.table.columns[:1]):
            yield rows, np.arange(start, start + len(rows))
            start += len(rows)

    def values(self, given: Step | str, rows: Rows, positions: Array, known: dict[Step | str, pa.Array]) -> pa.Array:
        """`known` keeps what has been worked out for these rows."""
        if given not in known:
            if isinstance(given, str):
                known[given] = for_sql(rows, given, self.kinds[given])
            elif given.whole is not None:
                known[given] = given.whole.take(positions)
            else:
                inputs = {name: self.values(source, rows, positions, known) for name, source in given.inputs.items()}
                known[given] = self.engine.evaluate(given.expression, inputs, len(rows))
        return known[given]

    def kept(self, condition: Step) -> tuple[Array, int]:
        """Which rows meet the condition, and for how many a missing value leaves it open."""
        parts, undecided = [], 0
        for rows, positions in self.batches([condition]):
            met = self.values(condition, rows, positions, {})
            if pa.types.is_integer(met.type) and set(met.drop_null().unique().to_pylist()) <= {0, 1}:
                met = met.cast(pa.bool_())
            if not pa.types.is_boolean(met.type):
                raise InputError(f"where: {condition.expression.text!r} is not true or false. Write as in age >= 18.")
            undecided += met.null_count
            parts.append(met.fill_null(False).to_numpy(zero_copy_only=False))
        return np.concatenate(parts), undecided
