"""Warnings as they are shown: those that differ only in their indicator are said once."""

import re
from collections.abc import Iterable

_OF_ONE_INDICATOR = re.compile(r"(Benchmarking moves )(.+?)( by over .*)")


def gathered(warnings: Iterable[str]) -> list[str]:
    indicators: dict[tuple[str, str], list[str]] = {}  # by the words before and after them
    for text in dict.fromkeys(warnings):
        found = _OF_ONE_INDICATOR.fullmatch(text)
        before, indicator, after = found.groups() if found else (text, "", "")
        indicators.setdefault((before, after), []).append(indicator)
    return [before + ", ".join(names) + after for (before, after), names in indicators.items()]
