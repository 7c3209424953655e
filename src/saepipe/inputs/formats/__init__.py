"""Which reader a file needs."""

import os
from pathlib import Path

from saepipe._errors import InputError, listing
from saepipe.inputs.source import Source
from saepipe.options.reading import COLUMNAR, DELIMITED, R_FILES, READSTAT, WORKBOOKS, ReadOptions, existing_path


def _source(path: Path, options: ReadOptions) -> Source:
    # Each reader is imported only when a file needs it.
    suffix = path.suffix.lower()
    if path.is_dir() or suffix in COLUMNAR:
        from saepipe.inputs.formats.columnar import columnar_source

        return columnar_source(path)
    if suffix in WORKBOOKS:
        from saepipe.inputs.formats.workbooks import workbook_source

        return workbook_source(path, options)
    if suffix in READSTAT:
        from saepipe.inputs.formats.readstat import readstat_source

        return readstat_source(path, options)
    if suffix in R_FILES:
        from saepipe.inputs.formats.r import r_source

        return r_source(path, options)
    if suffix in DELIMITED or options.sep:
        from saepipe.inputs.formats.delimited import delimited_source

        return delimited_source(path, options)
    endings = listing((*COLUMNAR, *DELIMITED, *WORKBOOKS, *READSTAT, *R_FILES), 40, quote=False)
    raise InputError(f"The format of '{path}' is not known. Use one of {endings}; for other text, set the option sep.")


def file_source(path: str | os.PathLike[str], options: ReadOptions) -> Source:
    path = existing_path(path)
    try:
        return _source(path, options)
    except InputError:
        raise
    except Exception as error:  # every reader has exceptions of its own for a damaged file
        raise InputError(
            f"'{path}' cannot be read ({error}). Check that the file is whole and that its ending names its format."
        ) from error
