"""The numbers behind a page's map, table and chart: stored once, compactly, and shown by data.js on demand."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jinja2.utils import htmlsafe_json_dumps

from saepipe._arrays import Array
from saepipe.report.series import FLAGS, Series

MOST_BYTES = 10_000_000  # of numbers in a page; the workbooks have the series that do not fit
UNROUNDED_UP_TO = 2000  # rows
PAGE_ROWS = 300


@dataclass(frozen=True)
class Notation:
    decimals: int = 0
    factor: int = 1
    suffix: str = ""

    def text(self, value: float) -> str:
        return f"{value * self.factor:,.{self.decimals}f}{self.suffix}" if np.isfinite(value) else "–"


_COUNT, _PERCENT = Notation(), Notation(1, 100, "%")


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    values: Array
    notation: Notation = _COUNT
    interval: tuple[Array, Array] | None = None  # shown in brackets
    withheld: Array | None = None

    def text(self, row: int) -> str:
        """As `cellText` in data.js, for readers without scripts."""
        if self.key == "flag":
            return FLAGS[int(self.values[row])]
        if self.withheld is not None and self.withheld[row] == 1:
            return "withheld"
        text = self.notation.text(self.values[row])
        if self.interval and np.isfinite(self.interval[0][row]):
            return "{} ({} to {})".format(text, *(self.notation.text(end[row]) for end in self.interval))
        return text


def _columns(series: Series, limits: Sequence[float]) -> list[Column]:
    own = Notation(series.decimals, 100 if series.unit == "share" else 1, "%" * (series.unit in ("share", "percent")))
    values = series.values
    columns = [Column("estimate", "Estimate", values("estimate"), own, withheld=series.withheld)]
    if series.has("mse"):
        columns.append(Column("ci_lower", "Lower limit", values("ci_lower"), own))
        columns.append(Column("ci_upper", "Upper limit", values("ci_upper"), own))
        columns.append(Column("cv", "CV", values("cv"), _PERCENT))
        columns.append(Column("flag", "Reliability", series.flags(limits)))
    if series.has("rank"):
        interval = values("rank_lower"), values("rank_upper")
        columns.append(Column("rank", f"Rank{series.stage}", values("rank"), interval=interval))
        columns.append(Column("p_poorest_fifth", "In poorest fifth", values("p_poorest_fifth"), Notation(0, 100, "%")))
    if series.has("change"):
        interval = values("change_lower"), values("change_upper")
        heading = "Change" + ", points" * bool(own.suffix) + series.stage
        columns.append(Column("change", heading, values("change"), replace(own, suffix=""), interval))
    if direct := series.direct:
        columns.append(Column("direct_estimate", "Direct", direct.values("estimate"), own, withheld=direct.withheld))
        columns.append(Column("direct_cv", "Direct CV", direct.values("cv"), _PERCENT))
    for key, heading in (("n_sample", "Sample"), ("population", "Population")):
        if series.has(key):
            columns.append(Column(key, heading, values(key)))
    return columns


def _packed(values: Array, notation: Notation) -> tuple[str, str, float, float]:
    """A typed array in base64, with its offset and scale. In whole numbers, 0 stands for a missing value."""
    values = np.asarray(values, dtype=float)
    known, scale = np.isfinite(values), notation.factor * 10.0**notation.decimals
    whole = np.round(values[known] * scale)
    offset = float(whole.min(initial=0)) - 1
    span = whole.max(initial=0) - offset
    is_exact = np.array_equal(whole / scale, values[known])
    if span >= 2**32 or not (is_exact or len(values) > UNROUNDED_UP_TO):
        return "Float64", base64.b64encode(np.where(known, values, np.nan).astype("<f8").tobytes()).decode(), 0, 1
    size = next(size for size in (1, 2, 4) if span < 256**size)
    packed = np.zeros(len(values), dtype=f"<u{size}")
    packed[known] = whole - offset
    return f"Uint{8 * size}", base64.b64encode(packed.tobytes()).decode(), offset, scale


@dataclass
class WebTable:
    series: Series
    columns: list[Column]

    @property
    def label(self) -> str:
        return f"{self.series.meaning} ({self.series.method})"


def _on_rows(series: Series, domains: pd.Index) -> Series:
    if series.rows.index.equals(domains):
        return series
    return replace(series, rows=series.rows.reindex(domains), direct=series.direct and _on_rows(series.direct, domains))


@dataclass
class WebData:
    """The tables of one level have the same rows, whatever their year."""

    tables: list[WebTable] = field(default_factory=list)
    domains: dict[str, pd.Series] = field(default_factory=dict)  # by level, '' for none: the names, by code
    left_out: list[str] = field(default_factory=list)
    _arrays: dict[tuple[str, str, float, float], int] = field(default_factory=dict)
    _described: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def of(cls, every: Sequence[Series], limits: Sequence[float]) -> "WebData":
        data = cls()
        for level in dict.fromkeys(series.level or "" for series in every):
            own = [series for series in every if (series.level or "") == level]
            names = pd.concat(series.rows.get("name", pd.Series("", series.rows.index)) for series in own)
            data.domains[level] = names[~names.index.duplicated()]
            for series in own:
                series = _on_rows(series, data.domains[level].index)
                data._add(WebTable(series, _columns(series, limits)))
        return data

    def _add(self, table: WebTable) -> None:
        """Store a table, with equal arrays once. A large one is left out if the page would pass MOST_BYTES."""
        arrays = dict(self._arrays)

        def place(values: Array, notation: Notation = _COUNT) -> int:
            return arrays.setdefault(_packed(values, notation), len(arrays))

        columns = []
        for column in table.columns:
            described = {"key": column.key, "heading": column.heading, **vars(column.notation)}
            described["values"] = place(column.values, column.notation)
            if column.interval:
                described["interval"] = [place(end, column.notation) for end in column.interval]
            if column.withheld is not None and column.withheld.any():
                described["withheld"] = place(column.withheld)
            columns.append(described)
        is_small = len(table.series.rows) <= PAGE_ROWS
        if self.tables and not is_small and sum(len(array[1]) for array in arrays) > MOST_BYTES:
            self.left_out.append(table.series.label)
            return
        self._arrays = arrays
        self.tables.append(table)
        where = {"level": table.series.level or "", "year": table.series.year or ""}
        self._described.append({"label": table.label, **where, "columns": columns})

    @cached_property
    def json(self) -> str:
        domains = {
            level: {"codes": names.index.tolist(), "names": names.tolist() if names.ne("").any() else None}
            for level, names in self.domains.items()
        }
        content: dict[str, Any] = {"domains": domains, "tables": self._described, "arrays": list(self._arrays)}
        content |= {"flags": FLAGS, "pageRows": PAGE_ROWS}
        return htmlsafe_json_dumps(content, ensure_ascii=False, separators=(",", ":"))

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(self.json.encode()).hexdigest()[:16]

    @property
    def years(self) -> list[str]:
        return list(dict.fromkeys(table.series.year for table in self.tables if table.series.year))
