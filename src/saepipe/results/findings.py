"""A result's findings: in `warnings` as texts, and in the table `findings` with their codes, levels and fields."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd

from saepipe.checks.catalogue import CHECKS
from saepipe.checks.finding import Finding, as_worded, gathered, unclassified
from saepipe.results.bare import BareResult

AnyResult = TypeVar("AnyResult", bound=BareResult)
_COLUMNS = {"code": "str", "level": "str", "text": "str", "accepted": bool, "fields": "str"}


def with_findings(result: AnyResult, findings: Iterable[Finding]) -> AnyResult:
    """In place of those that it had."""
    rows = [(each.code, each.level, str(each), each.accepted, each.data) for each in gathered(findings)]
    table = pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
    return replace(result, warnings=[row[2] for row in rows], tables=result.tables | {"findings": table})


def _stored(row: Any) -> Finding:
    """One that another version has worded, or whose check is gone, keeps its words."""
    with suppress(Exception):
        check = CHECKS[row.code]
        if (
            str(finding := Finding(row.code, row.level, check.wording, row.fields, check.merges, row.accepted))
            == row.text
        ):
            return finding
    return as_worded(row._asdict())


def findings_of(result: BareResult) -> list[Finding]:
    table = result.tables.get("findings")
    rows = {} if table is None else {row.text: row for row in table.itertuples()}
    return [_stored(rows[text]) if text in rows else unclassified(text) for text in result.warnings]
