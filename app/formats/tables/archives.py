"""A zip archive of one file, which is how NEM12 and Green Button data are often sent."""

import io
import shutil
import zipfile
import zlib

from app.formats.limits import MAX_FILE_BYTES, check_size
from app.formats.text import listed, shown
from app.model.errors import InputError

_MOST_MEMBERS = 100
_WORKBOOK_PARTS = ("[Content_Types].xml", "mimetype", "content.xml")


def unzipped(data: bytes, name: str) -> bytes:
    """The one file in an archive. Anything else, such as a workbook, is given back as it is."""
    if not data.startswith(b"PK\x03\x04") or data.count(b"PK\x01\x02") > _MOST_MEMBERS:
        return data
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return data  # the reader of workbooks says that it is damaged
    if any(path in _WORKBOOK_PARTS or path.startswith("xl/") for path in archive.namelist()):
        return data
    files = [each for each in archive.infolist() if not each.filename.startswith("__MACOSX/") and each.file_size]
    if len(files) != 1:
        held = listed([shown(each.filename) for each in files]) or "nothing"
        raise InputError.at(name, f"is a zip archive that holds {held}; unpack it, and give the files that you need")
    check_size(files[0].file_size, MAX_FILE_BYTES, name, "a file, unpacked")
    refusal = InputError.at(name, "is a zip archive that is damaged, has a password or is packed unusually; unpack it")
    if files[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others unpack with no bound
        raise refusal
    try:
        with archive.open(files[0]) as file:
            shutil.copyfileobj(file, unpacked := io.BytesIO())  # one read would take twice the memory
        return unpacked.getvalue()
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError):
        raise refusal from None
