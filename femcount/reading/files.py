"""Open local files: the reading options, paths, compression and the errors of libraries."""

from __future__ import annotations

import bz2
import gzip
import lzma
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import IO, Any

from femcount.errors import InputError
from femcount.keywords import check_choice, refuse_keywords
from femcount.reading.limits import LIMITS, check_limit
from femcount.words import did_you_mean

_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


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
        check_limit("bytes", path.stat().st_size, path.name)
        if path.suffix.lower() in (".zip", ".xlsx", ".xlsm", ".ods", ".kmz") and zipfile.is_zipfile(
            path
        ):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            check_limit("bytes", size, f"{path.name} once unpacked")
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


def open_unpacked(path: Path) -> IO[bytes]:
    """A stream of the file's bytes, which are unpacked if they are gzip, bzip2 or xz."""
    opener = _packing(path)
    return path.open("rb") if opener is None else opener(path)


def check_unpacked_size(path: Path) -> None:
    """Refuse a compressed file that would pass the size limit."""
    if _packing(path) is not None:
        with open_unpacked(path) as stream:
            # Seeking unpacks without keeping anything, so the size is known before it is held.
            size = stream.seek(LIMITS["bytes"] + 1)
        check_limit("bytes", size, f"{path.name} once unpacked", at_least=True)


def _packing(path: Path) -> Callable[..., Any] | None:
    with path.open("rb") as file:
        start = file.read(8)
    return next((opener for mark, opener in _PACKINGS.items() if start.startswith(mark)), None)
