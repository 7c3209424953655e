"""Findings in a study: what `accept` and `strict` make of them, and how the console tells them."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from saepipe._errors import InputError, counted, listing
from saepipe.checks.finding import Finding, as_worded, from_json, gathered, with_accepted
from saepipe.pipeline.config.model import Analysis

ByPlace = Mapping[str, Sequence[Finding]]  # a place is an analysis, or a key of the config


def passed(findings: Iterable[Finding], analysis: Analysis) -> list[Finding]:
    """With the accepted ones marked. Under `strict`, a serious one that is left is an error."""
    findings = gathered(with_accepted(findings, analysis.accept))
    if analysis.strict and (serious := [each for each in findings if each.is_open("serious")]):
        codes = ", ".join(dict.fromkeys(each.code for each in serious))
        raise InputError(
            f"strict is set, and this is serious. {' '.join(map(str, serious))} "
            f"If you have looked and the data are right, add accept: [{codes}]."
        )
    return findings


def of_result(folder: Path) -> list[Finding]:
    """In their stored words, read without pandas: a run with nothing to do must end soon."""
    from pyarrow.parquet import ParquetFile

    with ParquetFile(folder / "tables" / "findings.parquet") as file:
        return list(map(as_worded, file.read().to_pylist()))


def of_pictures(folder: Path) -> list[Finding]:
    """Those of an analysis's figures and maps."""
    return list(map(from_json, json.loads((folder / "report.json").read_bytes())["notes"]))


def _lines(findings: ByPlace, heading: str, level: str | None, fold_like: bool) -> list[str]:
    """Those at a level, or else the accepted ones. Like ones of later places may be folded into the first's line."""
    by_code: dict[str, dict[str, list[str]]] = {}  # each text's places
    for place, found in findings.items():
        for each in found:
            if each.is_open(level) if level else each.accepted:
                by_code.setdefault(each.code, {}).setdefault(str(each), []).append(place)
    lines = []
    for code, texts in by_code.items():
        first = next(iter(texts.values()))[0]
        shown = {text: places for text, places in texts.items() if first in places or not fold_like}
        lines += [f"{heading} in {', '.join(dict.fromkeys(places))}: {text} [{code}]" for text, places in shown.items()]
        if others := dict.fromkeys(place for text, places in texts.items() if text not in shown for place in places):
            lines[-1] += f" Likewise in {', '.join(others)}."
    return lines


def console_lines(findings: ByPlace, verbose: bool) -> list[str]:
    """The serious ones first, a line for each caution, and one for all the rest."""
    lines = _lines(findings, "Serious warning", "serious", False) + _lines(findings, "Warning", "caution", not verbose)
    if verbose:
        return lines + _lines(findings, "Accepted", None, False) + _lines(findings, "Note", "note", False)
    every = [each for found in findings.values() for each in found]
    folded = {
        "notes": [each.code for each in every if each.is_open("note")],
        "accepted": [each.code for each in every if each.accepted],
    }
    parts = [f"{kind}: {listing(dict.fromkeys(codes), quote=False)}" for kind, codes in folded.items() if codes]
    return lines + [f"--verbose also shows the {'; and the '.join(parts)}."] * bool(parts)


def verdict(findings: ByPlace) -> str:
    """The last words of a check that met no error."""
    if serious := {each for found in findings.values() for each in found if each.is_open("serious")}:
        return f"The study can run, but its numbers are probably wrong: see {counted(len(serious), 'serious warning')}."
    return "saepipe found no problems."
