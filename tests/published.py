"""Results and pages for the tests of what is published."""

import re
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
from helpers import fh, grid_shapes

import saepipe as sp
from saepipe.report.analyst.html import page
from saepipe.report.figures.style import Figures

NASTY = ["=1+1", "<b>x</b>", "$x^$", "</script><img src=x onerror=alert(1)>", "@SUM(1)", "a  b\x07"]
SECTIONS = ("overview", "maps", "table", "comparison", "diagnostics", "summary", "provenance")
YEARS = ["9", "10", "12"]


def nasty(gaps):
    gaps.loc[: len(NASTY) - 1, "area"] = NASTY
    table = gaps.head(25).rename(columns={"y": "=$y^$/.."})
    return fh(table, "`=$y^$/..` ~ x1", mse=True), grid_shapes(table["area"], 5)


def over_time(areas):
    """Four regions of 16 areas, where y falls by 3 a year in the first region alone."""
    rng = np.random.default_rng(2)
    areas = areas.assign(region=np.repeat(list("ABCD"), 16), size=np.arange(100, 164))
    panel = pd.concat([areas.assign(year=year, step=step) for step, year in enumerate(YEARS)], ignore_index=True)
    panel["y"] += rng.normal(0, 0.5, len(panel)) - 3 * panel["step"] * (panel["region"] == "A")
    return fh(panel, years="year", mse=True, levels=["region"], pop_size="size")


def with_ranks(result, indicator):
    rows = result.estimates[result.estimates["indicator"] == indicator][["domain", "indicator", "estimate"]]
    rank = rows.pop("estimate").rank(ascending=False)
    ranks = rows.assign(rank=rank, rank_lower=(rank - 2).clip(1), rank_upper=rank + 3, p_poorest_fifth=1 / rank)
    return replace(result, tables=result.tables | {"ranks": ranks})


def report_of(result, folder, drawn=False, **options):
    """Drawing takes most of the time, so a report gets one blank figure unless it is to be drawn."""
    result.save(folder)
    if not drawn:
        Figures().save(folder / "figures")
        (folder / "figures" / "none.png").touch()
    return sp.Report(folder, **options)


def whole_page(report):
    return page("test", "".join(getattr(report, name)() for name in SECTIONS))


def text_of(html):
    visible = re.sub(r"<(script|style)\b.*?</\1>", "", html, flags=re.DOTALL)
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", visible)).split())
