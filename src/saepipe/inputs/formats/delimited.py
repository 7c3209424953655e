"""CSV and its relatives: the encoding, separator and header, as the first lines show them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import IO

import pyarrow as pa

from saepipe._errors import InputError
from saepipe.inputs import numbers
from saepipe.inputs.domains import id_text
from saepipe.inputs.encodings import detect_encoding
from saepipe.inputs.formats import aligned, footnotes, layout
from saepipe.inputs.formats.file import File, NoRows
from saepipe.inputs.formats.text_blocks import ROW_BYTES, TextFile, long_fields, row_too_long
from saepipe.inputs.source import Source, Traits, tidy_names
from saepipe.options.reading import ReadOptions

_SEPARATORS = "\t;|, "  # in order of preference, since decimal commas can pass for separators
_HEAD_CHARACTERS = 1 << 19
_HEAD_LINES = 20  # at least, however long they are
_COMPRESSION = 5  # a guess, by which a compressed file's rows are estimated


def _split(head: str, separator: str, limit: int | None = None) -> tuple[list[list[str]], list[int]]:
    """The rows, and the number of lines up to the end of each."""
    reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=separator != " ")
    rows, lines = [], []
    with long_fields():
        for row in islice(reader, limit):
            rows.append(row)
            lines.append(reader.line_num)
    return rows, lines


def _detect_separator(head: str) -> str | None:
    """The separator under which the first rows agree best on their number of fields."""
    if hint := re.match(r'"?sep=(.)"?\n', head):
        return hint[1]

    if re.fullmatch(r"[^,\n]+(?:\n[-+]?[\d.]*(?:,\d+)?)+", head[:65536].rstrip(",")):
        return ";"  # one column with decimal commas

    def agreement(separator: str) -> float:
        rows = [row for row in _split(head, separator, layout.HEAD_ROWS)[0] if layout.filled(row)]
        width, count = Counter(map(len, reversed(rows))).most_common(1)[0] if rows else (0, 0)
        if separator == " ":
            return 0.5 if width > 1 and count >= len(rows) - 1 else 0
        # In a short table, titles and footnotes can outnumber the rows.
        count = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
        return count if width > 1 or (count > 2 and 4 * count > len(rows)) else 0

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else None


def _separator_below_titles(head: str, header_row: tuple[int, ...] | None) -> str | None:
    """Where the first rows show none but spaces, they may all be titles, and the last ones tell."""
    head = head.split("\n", min(header_row or [1]) - 1)[-1]
    if (first := _detect_separator(head)) in (None, " ") and len(lines := head.rstrip().rsplit("\n", 12)) > 12:
        last = _detect_separator("\n".join(lines[1:]))
        return first if last in (None, " ") else last
    return first


@contextmanager
def _with_tabs(file: File, encoding: str, split: aligned.Splitter) -> Iterator[IO[bytes]]:
    with file.open() as content:
        yield io.BufferedReader(aligned.LineStream(aligned.with_tabs(io.TextIOWrapper(content, encoding), split)))


def _read_head(file: File, encoding: str, is_guess: bool) -> tuple[str, bool]:
    """The first lines, and whether they are all."""
    no_text = InputError(f"'{file}' is neither text nor in a known format. Save it as CSV or Parquet.")
    try:
        with file.open() as content:
            text = io.TextIOWrapper(content, encoding)
            head = text.read(_HEAD_CHARACTERS)
            if "\0" in head:
                raise no_text
            for _ in range(max(_HEAD_LINES - head.count("\n"), 1)):
                head += text.readline(ROW_BYTES + 1)
                if len(head) - head.rfind("\n", 0, -1) > ROW_BYTES:
                    raise row_too_long(file, head.count("\n", 0, -1) + 1)
            return head.lstrip("\ufeff"), not text.read(1)
    except UnicodeError:
        with file.open() as content:
            if is_guess and b"\0\0\0" in content.read(4096):  # as in an image, and in no text of UTF-16
                raise no_text from None
        raise InputError(f"'{file}' is not in the encoding {encoding}. Set the option encoding.") from None


def delimited_source(file: File, options: ReadOptions) -> Source:
    encoding, note = (options.encoding, None) if options.encoding else detect_encoding(file.open, file.name.name)
    head, is_whole = _read_head(file, encoding, not options.encoding)
    separator, opener = options.sep or _separator_below_titles(head, options.header_row), file.open
    # Commas that stand only between digits are no separators if the lines are aligned without them.
    only_in_numbers = separator == "," and not re.search(r"(?<!\d),|,(?!\d)", head[:65536])
    may_be_aligned = options.sep in (None, " ") and (separator in (None, " ") or only_in_numbers)
    if may_be_aligned and (split := aligned.splitter_for(head)):
        head = "".join(aligned.with_tabs(io.StringIO(head), split))
        separator, opener, encoding = "\t", partial(_with_tabs, file, encoding, split), "utf-8"
    separator = separator or ";"
    rows, lines = _split(head, separator)
    rows = [[] if row and re.match(r"sep=|# ", row[0]) and len(layout.filled(row)) == 1 else row for row in rows]
    if is_whole and (width := Counter(len(row) for row in rows if len(layout.filled(row)) > 1).most_common(1)):
        tail = rows[-footnotes.TAIL_ROWS :]
        rows = rows[: len(rows) - len(tail) + footnotes.footnotes_start(tail, width[0][0])]
    header = layout.find_header(rows, options.header_row, file.name.name, list(map(id_text, options.any_na_codes)))
    headings = rows[header.first : header.last + 1]
    body = [row for row in rows[header.last + 1 :] if layout.filled(row) and row not in headings]
    if not body:
        raise NoRows(f"'{file}' has no rows below its header. Check the file, or set the option header_row.")
    cells = header.names
    if all(len(row) == len(cells) + 1 for row in body):
        # R's write.table leaves its row names without a header; other programs end each row with a separator.
        cells = ["", *cells] if any(row[-1].strip() for row in body) else [*cells, ""]
    notes = [finding for finding in (note, header.note) if finding]
    traits = Traits(untyped=True, header_line=lines[header.last], notes=notes)
    kept = layout.named_or_used(cells, body)
    names = tidy_names([cells[position] for position in kept], traits)
    whole = [row for row in body if len(row) == len(cells)]
    traits.decimal, any_comma = numbers.common_mark(pa.array([row[i] for row in whole], pa.string()) for i in kept)
    traits.point_by_convention = separator == "," and not any_comma
    positions = dict(zip(names, kept, strict=True))
    text = TextFile(file, opener, encoding, separator, lines[header.last], headings, len(cells), positions, traits)
    n_bytes = file.size * (_COMPRESSION if file.decompressor else 1)
    size = len(body) if is_whole else len(body) * n_bytes // len(head)
    return Source(names, text.batches, traits, size, dict.fromkeys(names, "text"))
