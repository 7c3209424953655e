"""Neighbours as GeoDa, spdep and PySAL save them, in .gal and .gwt files, read as an edge list."""

import pandas as pd

from saepipe._errors import InputError
from saepipe.checks.files import EQUAL_LINKS
from saepipe.inputs.encodings import detect_encoding
from saepipe.inputs.formats.file import File
from saepipe.inputs.source import Source, Traits, frame_source
from saepipe.options.reading import ReadOptions


def links_source(file: File, options: ReadOptions) -> Source:
    encoding, note = (options.encoding, None) if options.encoding else detect_encoding(file.open, str(file.name))
    traits = Traits(notes=[note] if note else [])
    with file.open() as content:
        header, *lines = [line.split() for line in content.read().decode(encoding).strip("\ufeff").strip().splitlines()]
    if file.ending == ".gwt":
        edges: list[tuple[str, str | None]] = [(line[0], line[1]) for line in lines if line]
        traits.note(EQUAL_LINKS(file=str(file.name)))
    else:  # each domain has its id, the number of its neighbours, and then their ids
        n_domains = int(header[0] if len(header) == 1 else header[1])
        words, edges, at = [word for line in lines for word in line], [], 0
        for _ in range(n_domains):
            count = int(words[at + 1]) if at + 1 < len(words) and words[at + 1].isdecimal() else len(words) + 1
            if at + 2 + count > len(words):
                break
            edges += [(words[at], other) for other in words[at + 2 : at + 2 + count]] or [(words[at], None)]
            at += 2 + count
        if at != len(words) or len({domain for domain, _ in edges}) != n_domains:
            raise InputError(
                f"'{file}' does not list the {n_domains:,} domains and the neighbours that it announces. "
                "Check that it is whole, and that no id has a space in it."
            )
    return frame_source(pd.DataFrame(edges, columns=["domain", "neighbour"]), traits)
