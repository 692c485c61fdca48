"""The text of a file, in whatever encoding."""

from __future__ import annotations

import codecs
from pathlib import Path
from typing import IO

from femcount.errors import InputError
from femcount.reading.files import open_unpacked, reading_errors
from femcount.reading.survey import check_text_limits

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# "surrogateescape" keeps an undecodable byte b as the character 0xDC00 + b.
_AS_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(path: Path, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The file's text with Unix line ends, and a note if its encoding had to be assumed."""
    with reading_errors(path, "text"), open_unpacked(path) as stream:
        check_text_limits(stream, path.name)
        stream.seek(0)
        raw = stream.read()
    marked = _marked(raw)
    declared = marked or encoding or _unmarked_utf16(raw)
    try:
        text, notes = decode(raw, None if marked == "utf-8-sig" else declared, path.name)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} of {path.name} is not text in {declared or 'UTF-8 or Windows-1252'}. "
            "Name the file's encoding with encoding=, or save it as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{path.name} is not a text file: line {line} has a NUL byte. Remove that, or give the "
            "file its format's usual extension."
        )
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, notes


def open_lines(path: Path) -> IO[str]:
    """A stream of a file that should be ASCII, but that an editor may have saved as UTF-16."""
    with path.open("rb") as file:
        head = file.read(2000)
    return path.open(encoding=_marked(head) or _unmarked_utf16(head) or "utf-8", errors="replace")


def decode(raw: bytes, encoding: str | None, source: str) -> tuple[str, tuple[str, ...]]:
    """Text in the encoding given, or else in UTF-8, or else, with a note, in Windows-1252."""
    try:
        return raw.decode(encoding or "utf-8"), ()
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError:
        if encoding:
            raise
    if is_mostly_utf8(raw):
        note = f"{source} is UTF-8 but for stray bytes, which were read as Windows-1252."
        return raw.decode("utf-8", "surrogateescape").translate(_AS_WINDOWS), (note,)
    note = f"{source} is not UTF-8 and was read as Windows-1252; see encoding=."
    return raw.decode("cp1252"), (note,)


def is_mostly_utf8(raw: bytes) -> bool:
    """Whether valid characters beyond ASCII are at least as many as invalid bytes.

    Other encodings seldom form one by chance, and a stray byte shouldn't garble every accent.
    """
    valid = raw.decode("utf-8", "ignore")
    accents = len(valid) - len(valid.encode("ascii", "ignore"))
    return accents >= len(raw) - len(valid.encode())


def _marked(raw: bytes) -> str | None:
    return next((name for mark, name in _MARKS if raw.startswith(mark)), None)


def _unmarked_utf16(raw: bytes) -> str | None:
    """In UTF-16, every other byte of mostly Latin text is zero."""
    head = raw[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
