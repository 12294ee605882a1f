"""From a path to bytes, and from bytes to text."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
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
        raise InputError.at(str(path), f"cannot be read: {error.strerror or error}") from None
    check_size(len(data), MAX_FILE_BYTES, str(path), "a file")
    return data


def decode(data: bytes, name: str, encoding: str | None = None, expected: Iterable[str] = ()) -> Decoded:
    """The text, with plain line ends. `expected` are names that it may hold, which tell one code page from another."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    for start, what in _PACKED.items():
        if data.startswith(start):
            raise InputError.at(name, f"is {what}, not text")
    codec = marked or encoding or _wide_encoding(data)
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
