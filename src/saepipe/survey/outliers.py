"""A whole table with its outlying incomes treated."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from saepipe._errors import counted
from saepipe.inputs.source import Source
from saepipe.inputs.table import Table
from saepipe.options.prepare import TreatedTable
from saepipe.survey.pareto import ParetoTail


def treated(table: Table, name: str, spec: TreatedTable) -> tuple[Source, ParetoTail]:
    """The table that the config calls `name`, and the Pareto tail by which its outliers were found."""
    tail = ParetoTail(table, spec, table)
    if spec.treatment == "reweight":
        column, values, done = table.find(spec.weights or ""), tail.reweight(spec.x_calib), "given weight 1"
    elif spec.treatment == "replace":
        column, values, done = table.find(spec.inc), tail.replace(spec.seed), "replaced by draws from the tail"
    else:
        column, values, done = table.find(spec.inc), tail.shrink(), "lowered to it"
    found, traits = tail.statistics, table.source.traits
    groups = f" (in {counted(int(found['n_outliers']), 'group')})" if spec.groups else ""
    rounded = float(f"{found['cutoff']:.2g}")  # the exact cutoff would give away one household's income
    note = (
        f"In table '{name}', values of '{spec.inc}' above the Pareto cutoff of about {rounded:,.12g} were "
        "treated as "
        f"outliers and {done}: {counted(int(found['records_treated']), 'record')}{groups}."
    )

    def batches(columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        start = 0
        for frame in table.source.batches(columns):
            yield frame.assign(**{column: values[start : start + len(frame)]}) if column in columns else frame
            start += len(frame)

    total = traits.statistics.get("records_treated", 0) + found["records_treated"]
    traits = replace(traits, notes=[*tail.warnings, note], statistics=traits.statistics | {"records_treated": total})
    return Source(table.columns, batches, traits), tail
