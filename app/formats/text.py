"""From a path to bytes, and from bytes to text."""

import codecs
import errno
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cache, partial
from os.path import isfile
from pathlib import Path
from typing import NamedTuple

from app.formats.limits import MAX_FILE_BYTES, check_size
from app.model.errors import InputError

WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "cp850", "cp866", "mac_roman"),
)
_PACKED = {b"\x1f\x8b": "a gzip archive", b"PK\x03\x04": "a zip archive or a workbook", b"%PDF": "a PDF"}
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_SAMPLE_BYTES = 65_536
_WHY_UNREAD = {
    **dict.fromkeys((errno.ENOENT, errno.ENOTDIR), "there is no such file"),
    **dict.fromkeys((errno.EACCES, errno.EPERM), "this user has no permission to, or another program has locked it"),
    errno.EISDIR: "it is a directory; give a file in it",
    errno.ENAMETOOLONG: "its name is too long",
}


class Decoded(NamedTuple):
    text: str
    encoding: str
    guessed: bool = False


def read_bytes(path: Path | str) -> bytes:
    try:
        with Path(path).open("rb") as file:
            size_bytes = Path(path).stat().st_size
            check_size(size_bytes, MAX_FILE_BYTES, str(path), "a file")
            data = file.read() if size_bytes else file.read(MAX_FILE_BYTES + 1)  # a pipe has no size
    except OSError as error:
        cause = _WHY_UNREAD.get(error.errno or 0, "the system reports a fault of the disk, the network or the path")
        raise InputError.at(str(path), f"cannot be read: {cause}") from None
    check_size(len(data), MAX_FILE_BYTES, str(path), "a file")
    return data


def rereader(path: Path | str) -> Callable[[], bytes]:
    """Gives the bytes each time that it is called. Only those of a pipe are kept in between."""
    read = partial(read_bytes, path)
    return read if isfile(path) else cache(read)  # noqa: PTH113 - Path.is_file raises for a name that is too long


def decode(data: bytes, name: str, encoding: str | None = None, expected: Iterable[str] = ()) -> Decoded:
    """The text, with plain line ends. `expected` are names that it may hold, which tell one code page from another."""
    for start, what in _PACKED.items():
        if data.startswith(start):
            raise InputError.at(name, f"is {what}, not text")
    codec = _known_codec(data, encoding)
    try:
        decoded = Decoded(data.decode(codec or "utf-8"), codec or "utf-8")
    except UnicodeError as error:
        if codec:
            place = f"{name}, byte {getattr(error, 'start', 0)}"
            raise InputError.at(place, f"is not valid {codec}; save it as UTF-8, or set the option encoding") from None
        decoded = _guessed(data, expected)
    text = decoded.text.lstrip("\ufeff").rstrip("\x00\x1a")  # loggers pad with NULs; DOS ends a file with Ctrl-Z
    if "\x00" in text:
        raise InputError.at(name, "holds binary data, not text")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return decoded._replace(text=text)


def _known_codec(data: bytes, encoding: str | None) -> str | None:
    return next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or encoding or _wide_encoding(data)


def head_of(data: bytes, encoding: str | None) -> str:
    """The start of the text, decoded well enough to tell its form."""
    codec = codecs.lookup(_known_codec(data, encoding) or "utf-8").name
    return data[:_SAMPLE_BYTES].decode(codec if codec.startswith("utf") else "ascii", "replace").lstrip("\ufeff")


def unit_type(data: bytes, encoding: str | None) -> str:
    """NumPy's name for the type of the text's code units."""
    codec = codecs.lookup(_known_codec(data, encoding) or "utf-8").name
    is_big_endian = codec.endswith("-be") or data.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE))
    return f"{'>' if is_big_endian else '<'}u{ {'utf-16': 2, 'utf-32': 4}.get(codec[:6], 1) }"


def _guessed(data: bytes, expected: Iterable[str]) -> Decoded:
    sample = data[:_SAMPLE_BYTES] + data[_SAMPLE_BYTES:][-_SAMPLE_BYTES:]
    as_utf8 = sample.decode(errors="replace")
    strays = as_utf8.count("\ufffd")
    if len(re.findall("[^\x00-\x7f\ufffd]", as_utf8)) > 2 * strays:  # UTF-8 into which a legacy character was pasted
        text = data.decode(errors="surrogateescape")
        return Decoded(text.translate(_STRAY_BYTES), "utf-8 with some cp1252", guessed=True)
    codec = _code_page(sample, expected)
    return Decoded(data.decode(codec, errors="replace"), codec, guessed=True)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 with no byte-order mark shows itself by a NUL in every other byte."""
    head = data[:400]
    if 0 not in head:
        return None
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(sample: bytes, expected: Iterable[str]) -> str:
    if names := [folded(name) for name in expected if not name.isascii()]:
        texts = {page: folded(sample.decode(page, errors="replace")) for page in _CODE_PAGES}
        found = {page: sum(name in text for name in names) for page, text in texts.items()}
        if any(found.values()):
            return max(found, key=found.__getitem__)
    # charset_normalizer misjudges a few accents among ASCII, so it is asked only about whole words in another script.
    if not re.search(rb"[\x80-\xff]{4}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(line for line in sample.splitlines() if not line.isascii())
    best = from_bytes(words, cp_isolation=list(_CODE_PAGES)).best()
    return best.encoding if best else "cp1252"


def folded(name: str) -> str:
    """A name normalised for matching: letter case, stray spaces and the Unicode form of accents are ignored."""
    if not name.isascii():
        name = re.sub("[\u200b-\u200f\ufeff]", "", unicodedata.normalize("NFKC", name))
    return " ".join(name.casefold().split())


def shown(cell: object) -> str:
    """A user's value, quoted and cut short, for a message."""
    text = repr(cell)
    return text if len(text) <= 80 else f"{text[:77]}..."


def listed(items: list[str], most: int = 8) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def setting(example: str) -> str:
    """The part of a message that names the reading option which would settle an ambiguity."""
    return f"set {example} (under files in the site, or in an upload's query)"


def words_of(heading: str) -> str:
    """`TimeStamp_UTC` becomes `time stamp utc`."""
    return " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower()))
