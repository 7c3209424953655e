"""The rule spreadsheets."""

from saepipe.options.presentation import SheetOptions
from saepipe.pipeline.dependencies import Record
from saepipe.pipeline.published import publishing
from saepipe.pipeline.steps.showing import direct_of, names_of, shown
from saepipe.pipeline.tables import PublishedTables
from saepipe.report.sheets import ods, xlsx
from saepipe.report.sheets.api import write_csv
from saepipe.report.sheets.workbook import describe_workbook


def spreadsheets(record: Record) -> None:
    tables, name = PublishedTables(record), record.job[1]
    result = tables.result(name)
    names = names_of(tables, name, result)
    options = SheetOptions(indicator=shown(tables, name, result)[0], cv_limits=tables.study.analyses[name].cv_limits)
    sheets = describe_workbook(result, options, direct_of(tables, name), names)
    with publishing(tables.record, "spreadsheets") as folder:
        write_csv(result, folder / "estimates.csv", names=names)
        xlsx.write(sheets, folder / "estimates.xlsx")
        ods.write(sheets, folder / "estimates.ods")
        (folder / "summary.txt").write_text(result.summary(), encoding="utf-8")
