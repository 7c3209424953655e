"""The rules that write a table, and the one that publishes a result."""

from pathlib import Path

import pandas as pd

from saepipe.inputs.formats.columnar import write_copy
from saepipe.options.prepare import TreatedTable
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.findings import passed
from saepipe.pipeline.plan import FOLDS
from saepipe.pipeline.published import publishing
from saepipe.pipeline.tables import StoredTables
from saepipe.results.findings import findings_of, with_findings
from saepipe.results.withholding import refuse_small_targets, withheld


def table(record: Record) -> None:
    tables, name = StoredTables(record), record.job[1]
    path, spec = Path(tables.plan.table_path(name)), tables.study.tables.get(name)
    if isinstance(spec, TreatedTable):
        from saepipe.survey.pareto import published_plot

        source, tail = tables.treated(name, spec)
        published_plot(tail).savefig(path.with_suffix(".png"), dpi=130)
    else:
        source = tables.make(name)
    write_copy(source, path)


def store(record: Record) -> None:
    tables, name = StoredTables(record), record.job[1]
    result = tables.result(name)
    if tables.study.analyses[name].folds:
        from saepipe.assess.scores import with_scores

        files = [tables.output_of(job) for job in record.plan.fold_jobs(name)] or [
            tables.output_of(("fit", name)) / FOLDS
        ]
        result = with_scores(result, map(pd.read_parquet, files))
    if minimum := tables.study.top.min_sample:
        if targets := tables.study.analyses[name].benchmark_analysis:
            refuse_small_targets(result, tables.result(targets), minimum)
        result = withheld(result, minimum)
    findings = passed(findings_of(result), tables.study.analyses[name])
    with publishing(tables.record, "store") as folder:
        with_findings(result, findings).save(folder)
