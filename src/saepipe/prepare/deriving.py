"""Columns that are computed from others, batch by batch."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from saepipe._arrays import Array
from saepipe._errors import InputError, listing, suggestion
from saepipe.checks.finding import Finding
from saepipe.inputs.rows import Rows
from saepipe.inputs.source import folded
from saepipe.inputs.table import Table
from saepipe.prepare.column_types import Categories, for_sql, kinds_of
from saepipe.prepare.spellings import hints
from saepipe.prepare.sql import Engine, Expression
from saepipe.prepare.translation import Probe


def _key(name: str) -> str:
    """What DuckDB tells names apart by: it ignores the case of A to Z only."""
    return name.encode().lower().decode()


@dataclass(eq=False)
class Step:
    expression: Expression
    inputs: Mapping[str, "Step | str"]  # an earlier step, or a column of the table
    whole: pa.ChunkedArray | None = None  # the values of all rows, where a batch cannot tell them
    probes: list[Probe] = field(default_factory=list)

    @property
    def sources(self) -> list[str]:
        """The table's columns that it comes from."""
        nested = ([given] if isinstance(given, str) else given.sources for given in self.inputs.values())
        return list(dict.fromkeys(name for names in nested for name in names))

    def rests_on(self, other: "Step") -> bool:
        return self is other or any(given.rests_on(other) for given in self.inputs.values() if isinstance(given, Step))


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
        self.kinds, faults, declared = kinds_of(table, used)
        if faults:
            raise next(iter(faults.values()))
        self.categories: dict[Step | str, Categories | None] = {name: declared.get(name) for name in used}
        self.steps = steps
        for step in steps:
            self._translate(step)
            self._complete(step)

    def _translate(self, step: Step) -> None:
        translation = self.engine.translate(step.expression, lambda name: self.categories[step.inputs[_key(name)]])
        step.expression, step.probes = replace(step.expression, sql=translation.sql), translation.probes
        self.categories[step] = translation.categories

    def _complete(self, step: Step) -> None:
        if step.expression.needs_all_rows:
            whole = pa.concat_tables(
                pa.table({"": at, **{n: self.values(s, rows, at, {}) for n, s in step.inputs.items()}})
                for rows, at in self.batches([step])
            )
            inputs = {name: whole[name] for name in step.inputs}
            step.whole = self.engine.evaluate(step.expression, inputs, whole.num_rows)

    def findings(self, keep: Array | None) -> list[Finding]:
        """What the probes show, in one pass. Removed rows count only where they bear on the others."""
        waiting: dict[Step, tuple[Probe, bool]] = {}
        wide = [step for step in self.steps if step is self.condition or step.expression.needs_all_rows]
        for step in self.steps:
            sees_all = any(other.rests_on(step) for other in wide)
            for probe in step.probes:
                with suppress(InputError):  # the step itself tells of a value that it cannot take
                    self._complete(trial := Step(replace(step.expression, sql=probe.condition), step.inputs))
                    waiting[trial] = probe, sees_all
        outcomes = []
        for rows, positions in self.batches(list(waiting)) if waiting else ():
            some = np.ones(len(rows), dtype=bool) if keep is None else keep[positions]
            every, kept = (rows, positions), (rows.subset(some), positions[some])
            for trial, (probe, sees_all) in list(waiting.items()):
                with suppress(InputError):
                    if (sees_all or some.any()) and pc.any(
                        self.values(trial, *(every if sees_all else kept), {})
                    ).as_py():
                        outcomes.append(probe.outcome)
                        del waiting[trial]
        if errors := [outcome for outcome in outcomes if isinstance(outcome, InputError)]:
            raise errors[0]
        return [outcome for outcome in outcomes if isinstance(outcome, Finding)]

    def _step(self, text: str, place: str) -> Step:
        expression, inputs = self.engine.parse(text, place), dict[str, Step | str]()
        for name in expression.names:
            alike = [name] if name in self.columns else [c for c in self.columns if folded(c) == folded(name)]
            if not alike:
                raise InputError(
                    f"{place}: there is no column '{name}' in {self.table.name}. Text goes in 'single quotes'. "
                    + f"{hints(text)} {suggestion(name, self.columns)}".lstrip()
                )
            if len(alike) > 1 or inputs.setdefault(_key(name), self.columns[alike[0]]) != self.columns[alike[0]]:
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
