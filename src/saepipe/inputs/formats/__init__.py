"""Which reader a file needs. Each is imported only then."""

import os
from importlib import import_module

from saepipe._errors import InputError, suggestion
from saepipe.inputs.formats.file import File, files_at, members
from saepipe.inputs.formats.sniffing import format_of
from saepipe.inputs.source import Source
from saepipe.options.reading import R_FILES, WORKBOOKS, ReadOptions, existing_path

# The module in this folder, and its function from a file and the options to a source.
_READERS = {
    "parquet": ("columnar", "parquet_source"),
    "feather": ("columnar", "feather_source"),
    "text": ("delimited", "delimited_source"),
    "workbook": ("workbooks", "workbook_source"),
    "markup": ("markup", "markup_source"),
    **dict.fromkeys(("dta", "sav", "por", "sas7bdat", "xport"), ("readstat", "readstat_source")),
    "r": ("r", "r_source"),
    "dbase": ("dbase", "dbase_source"),
    "links": ("links", "links_source"),
}


def _several(files: list[File], where: str, options: ReadOptions) -> Source:
    from saepipe.inputs.formats.parts import parts_source

    return parts_source(files, where, lambda file: _source(file, options), options)


def _archive(file: File, options: ReadOptions) -> Source:
    """The option sheet names a file in it, or else the sheet of each workbook."""
    files = members(file)
    named = [member for member in files if options.sheet == member.name.as_posix()]
    named = named or [member for member in files if options.sheet == member.name.name]
    if named:
        return _several(named, str(file), options.model_copy(update={"sheet": None}))
    if options.sheet and not any(member.ending in (*WORKBOOKS, *R_FILES) for member in files):
        names = [member.name.as_posix() for member in files]
        raise InputError(f"'{file}' holds no '{options.sheet}'. {suggestion(options.sheet, names)}")
    return _several(files, str(file), options)


def _source(file: File, options: ReadOptions) -> Source:
    try:
        if (kind := format_of(file)) == "zip":
            return _archive(file, options)
        module, function = _READERS[kind]
        return getattr(import_module(f"{__name__}.{module}"), function)(file, options)
    except InputError:
        raise
    except Exception as error:  # every reader has exceptions of its own for a damaged file
        raise InputError(f"'{file}' cannot be read ({error}). Check that the file is whole.") from error


def file_source(path: str | os.PathLike[str], options: ReadOptions) -> Source:
    """The table in a file, or in the parts that a folder, a pattern or a zip archive holds."""
    path = existing_path(path)
    return _source(File(path), options) if path.is_file() else _several(files_at(path), str(path), options)
