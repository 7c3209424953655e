"""dBase tables, such as the attributes of a shapefile."""

import shutil

from saepipe.inputs.encodings import BYTE_FOR_BYTE, decoded
from saepipe.inputs.files import companions
from saepipe.inputs.formats.file import File
from saepipe.inputs.source import Source, Traits, frame_source
from saepipe.options.reading import ReadOptions

_CODE_PAGE_BYTE = 29
_NO_CODE_PAGE = (0, 0x57)  # the second means "whichever this computer uses"


def dbase_source(file: File, options: ReadOptions) -> Source:
    import geopandas

    # Alone and under the usual names, so that GDAL knows the format and does not turn to a shapefile beside it.
    folder = file.scratch / "alone"
    folder.mkdir(exist_ok=True)
    path = shutil.copyfile(file.local, folder / "table.dbf")
    for code_page_file in companions(file.local)[:1]:
        shutil.copyfile(code_page_file, folder / "table.cpg")
    with file.open() as content:
        declared = (folder / "table.cpg").exists() or content.read(32)[_CODE_PAGE_BYTE] not in _NO_CODE_PAGE
    encoding = options.encoding or (None if declared else BYTE_FOR_BYTE)
    frame, traits = geopandas.read_file(path, ignore_geometry=True, encoding=encoding), Traits()
    if not options.encoding and not declared:
        frame, _, note = decoded(frame, name=str(file.name))
        traits.notes += [note] if note else []
    return frame_source(frame, traits)
