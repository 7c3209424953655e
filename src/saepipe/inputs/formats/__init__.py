"""Which reader a file needs."""

import os
from collections.abc import Callable

from saepipe._errors import InputError, clipped, suggestion
from saepipe.inputs.formats.columnar import feather_source, parquet_source
from saepipe.inputs.formats.dbase import dbase_source
from saepipe.inputs.formats.delimited import delimited_source
from saepipe.inputs.formats.file import File, files_at, format_of, members, require_text
from saepipe.inputs.formats.links import links_source
from saepipe.inputs.formats.markup import markup_source
from saepipe.inputs.formats.parts import parts_source
from saepipe.inputs.formats.workbooks import workbook_source
from saepipe.inputs.source import Source
from saepipe.options.reading import R_FILES, WORKBOOKS, ReadOptions, existing_path

_READERS = {"parquet": parquet_source, "feather": feather_source, "text": delimited_source, "links": links_source}
_READERS |= {"workbook": workbook_source, "markup": markup_source, "dbase": dbase_source}


def _reader(kind: str) -> Callable[[File, ReadOptions], Source]:
    """The last two take a tenth of a second to import."""
    if kind in _READERS:
        return _READERS[kind]
    if kind == "r":
        from saepipe.inputs.formats.r import r_source

        return r_source
    from saepipe.inputs.formats.readstat import readstat_source  # of Stata, SPSS or SAS

    return readstat_source


def _several(files: list[File], where: str, options: ReadOptions) -> Source:
    return parts_source(files, where, lambda file: _source(file, options), options)


def _source(file: File, options: ReadOptions) -> Source:
    try:
        if (kind := format_of(file)) == "text" and not options.encoding:
            require_text(file)
        if kind != "zip":
            return _reader(kind)(file, options)
        # The option sheet names a file in the archive, or else the sheet of each workbook.
        files = members(file)
        named = [member for member in files if options.sheet == member.name.as_posix()]
        named = named or [member for member in files if options.sheet == member.name.name]
        if named:
            return _several(named, str(file), options.model_copy(update={"sheet": None}))
        if options.sheet and not any(member.ending in (*WORKBOOKS, *R_FILES) for member in files):
            names = [member.name.as_posix() for member in files]
            raise InputError(f"'{file}' holds no '{options.sheet}'. {suggestion(options.sheet, names)}")
        return _several(files, str(file), options)
    except InputError:
        raise
    except Exception as error:  # every reader has exceptions of its own for a damaged file
        cause = clipped(str(error), 300)
        raise InputError(f"'{file}' cannot be read ({cause}). Check that the file is whole.") from error


def file_source(path: str | os.PathLike[str], options: ReadOptions) -> Source:
    """The table in a file, or in the parts that a folder, a pattern or a zip archive holds."""
    path = existing_path(path)
    return _source(File(path), options) if path.is_file() else _several(files_at(path), str(path), options)
