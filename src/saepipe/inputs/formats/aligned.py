"""Text whose columns are aligned with spaces, as programs print tables. It is read as if it had tabs."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

Splitter = Callable[[str], list[str]]
_RULE = re.compile(r"[-=_+|\s]*")
_WORD = re.compile(r'"[^"]*"|\S+')
_SAMPLE_LINES = 2000
_LONGEST_LINE = 10_000


def _at_wide_spaces(line: str) -> list[str]:
    return re.split(r"\s{2,}", line.strip())


def _column_starts(lines: list[str]) -> list[int]:
    """At the places that are blank in every line, unless they only part the words of one cell."""
    width = max(map(len, lines))
    header, *body = lines = [line.ljust(width + 2) for line in lines]
    in_use = "".join("x" if "".join(signs).strip() else " " for signs in zip(*lines, strict=True))
    runs = [slice(*run.span()) for run in re.finditer("x+", in_use)]

    def is_column(run: slice) -> bool:
        has_values = [bool(line[run].strip()) for line in body]
        are_row_names = run == runs[0] and all(has_values)
        return are_row_names or (bool(header[run].strip()) and any(has_values))

    def follows_a_word(run: slice) -> bool:
        return run.start > 1 and all(line[run.start - 2] != " " for line in lines if line[run].strip())

    starts, cell_has_ended = [0], False
    for before, run in zip([slice(0), *runs], runs, strict=False):
        if cell_has_ended and (is_column(run) or not follows_a_word(run)):
            starts.append(before.stop)
        cell_has_ended = is_column(run) or (cell_has_ended and follows_a_word(run))
    return starts


def splitter_for(head: str) -> Splitter | None:
    """How the lines split, if they are aligned. Titles and footnotes must stand apart, behind an empty line."""
    paragraphs = re.split(r"\n\s*\n", "\n".join(head.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]))
    table = max(paragraphs, key=lambda text: text.count("\n"))
    lines = [line for line in table.split("\n") if not _RULE.fullmatch(line)]
    if len(lines) < 2 or not any("  " in line.rstrip() or line.startswith(" ") for line in lines):
        return None
    if max(map(len, lines)) > _LONGEST_LINE:
        return None
    cuts = _column_starts(lines)

    def at_fixed_places(line: str) -> list[str]:  # cells may then be empty, or hold spaces
        if any(" " not in line[cut - 1 : cut + 1].ljust(2) for cut in cuts[1:]):
            return [line]  # out of line, and so refused for its number of fields
        return [line[start:end].strip() for start, end in zip(cuts, [*cuts[1:], None], strict=True)]

    # All lines must have as many cells as the header, or one more for a row name.
    extra = (0, 1) if lines[0].startswith(" ") else (0,)
    for split in (_at_wide_spaces, _WORD.findall, at_fixed_places):
        widths = {len(split(line)) for line in lines[1:]}
        if len(widths) == 1 and min(widths) > 1 and min(widths) - len(split(lines[0])) in extra:
            return split
    return None


def with_tabs(lines: Iterable[str], split: Splitter) -> Iterator[str]:
    for line in lines:
        yield "\n" if _RULE.fullmatch(line) else "\t".join(split(line.rstrip("\n").lstrip("\ufeff"))) + "\n"


class LineStream(io.RawIOBase):
    """Lines of text as a stream of UTF-8."""

    def __init__(self, lines: Iterator[str]) -> None:
        self.lines, self.pending = lines, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.pending = self.pending or "".join(islice(self.lines, 1000)).encode()
        count = min(len(buffer), len(self.pending))
        buffer[:count], self.pending = self.pending[:count], self.pending[count:]
        return count
