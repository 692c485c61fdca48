"""Open local files: the reading options, the size checks and the text encoding."""

from __future__ import annotations

import codecs
import gzip
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from femcount.errors import InputError
from femcount.keywords import check_choice, refuse_keywords
from femcount.reading.limits import LIMITS, check_limit
from femcount.words import did_you_mean

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SPLIT_IT = "Remove what the model does not use, or aggregate the data."


@dataclass(frozen=True)
class Reading:
    """What the user says about a file where the file itself leaves it open."""

    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    layer: str | None = None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, (".", ",", None))
        check_choice("dayfirst", self.dayfirst, (True, False, None))

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any], caller: Callable[..., Any]) -> Reading:
        """The options among a caller's surplus keywords. Any other keyword is misspelt."""
        refuse_keywords(keywords, caller, [field.name for field in fields(cls)])
        return cls(**keywords)


def is_path(source: object) -> bool:
    """Whether the argument is of a type that names a file."""
    return isinstance(source, str | os.PathLike)


def local_path(source: str | os.PathLike[str]) -> Path:
    """The path with "~" as the home folder. A name such as "~old.csv" stays as it is."""
    return Path(os.path.expanduser(source))


def beside(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, in either case, if there is one."""
    wanted = (path.stem + suffix).casefold()
    found = [other for other in path.parent.iterdir() if other.name.casefold() == wanted]
    return min(found, key=lambda other: other.stem != path.stem, default=None)


def existing_file(source: str | os.PathLike[str]) -> Path:
    """The path of a local file that is there and, unpacked, is within the size limit."""
    path = local_path(source)
    with reading_errors(path, "a file"):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the file inside it.")
        if not path.exists():
            siblings = os.listdir(path.parent) if path.parent.is_dir() else []
            hint = did_you_mean(path.name, siblings) or " Check the path."
            raise InputError(f"There is no file {source}.{hint}")
        check_limit("bytes", path.stat().st_size, path.name, _SPLIT_IT)
        if path.suffix.lower() in (".zip", ".xlsx", ".xlsm", ".kmz") and zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            check_limit("bytes", size, f"{path.name} once unpacked", _SPLIT_IT)
    return path


@contextmanager
def reading_errors(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on a bad file into an InputError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"Reading {path.name} needs a package that is not installed. {error}"
        ) from error
    except Exception as error:
        raise InputError(
            f"{path.name} can't be read as {kind}: {str(error).strip()[:300].rstrip('.')}. "
            "Check that the file is whole, or export it again."
        ) from error


def read_text(path: Path, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    """The file's text with Unix line ends, and a note if its encoding had to be assumed."""
    with reading_errors(path, "text"):
        raw = _gunzip(path) if path.suffix.lower() == ".gz" else path.read_bytes()
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    declared = marked or encoding or _unmarked_utf16(raw)
    notes: tuple[str, ...] = ()
    try:
        try:
            text = raw.decode(declared or "utf-8")
        except UnicodeDecodeError:
            if declared:
                raise
            text = raw.decode("cp1252")
            notes = (f"{path.name} is not UTF-8 and was read as Windows-1252; see encoding=.",)
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"Line {line} of {path.name} is not text in {declared or 'UTF-8 or Windows-1252'}. "
            "Name the file's encoding with encoding=, or save it as UTF-8."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path.name} is not a text file. Give it its format's usual extension.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, notes


def _gunzip(path: Path) -> bytes:
    with gzip.open(path) as stream:
        # Seeking unpacks without keeping anything, so the size is known before it is held.
        size = stream.seek(LIMITS["bytes"] + 1)
        check_limit("bytes", size, f"{path.name} once unpacked", _SPLIT_IT)
        stream.seek(0)
        return stream.read()


def _unmarked_utf16(raw: bytes) -> str | None:
    """In UTF-16, every other byte of mostly Latin text is zero."""
    head = raw[:2000]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
