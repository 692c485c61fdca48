"""A shapefile's companions, and the encoding of its text."""

from __future__ import annotations

import codecs
import re
import zipfile
from contextlib import suppress
from pathlib import Path, PurePosixPath

import pandas as pd

from femcount.errors import InputError
from femcount.reading.files import beside
from femcount.reading.text import decode, is_mostly_utf8

BYTES = "ISO-8859-1"  # has a character for each byte, so text read in it can be decoded again
# Code pages by the "language driver" in byte 29 of a .dbf. 0 and 87 are defaults that say nothing.
_LANGUAGE_DRIVERS = {
    437: (1, 11, 13, 15, 17, 21, 24, 25, 27),
    850: (2, 10, 14, 16, 18, 20, 22, 26, 29, 37, 55),
    852: (31, 34, 35, 64, 100, 135),
    865: (8, 23, 102),
    866: (38, 101),
    932: (19, 123),
    936: (77, 122),
    949: (78, 121),
    950: (79, 120),
    874: (80, 124),
    857: (107, 136),
    737: (106, 134),
    863: (28, 108),
    860: (36,),
    861: (103,),
    1250: (200,),
    1251: (201,),
    1252: (3, 88, 89),
    1253: (203,),
    1254: (202,),
    1257: (204,),
}
# Programs write these by default, whatever the text, so the bytes have the last word.
_DEFAULTS = ("utf-8", "cp1252", "iso8859-1", "ascii")


def check_whole(path: Path) -> None:
    """Refuse a .shp without the files that it needs."""
    for suffix in (".shx", ".dbf"):
        if beside(path, suffix) is None:
            raise InputError(
                f"A shapefile is several files, and {path.stem}{suffix} is not beside "
                f"{path.name}. Copy all of them into one folder."
            )


def decoded(
    frame: pd.DataFrame, path: Path, member: str, encoding: str | None
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Attributes that were read as `BYTES`, in their true encoding, and a note if it is assumed."""
    columns = [name for name, column in frame.items() if column.dtype.name in ("object", "str")]
    cells = [*frame.columns, *(cell for name in columns for cell in frame[name].unique())]
    texts = list({cell: None for cell in cells if isinstance(cell, str) and not cell.isascii()})
    raw = "\0".join(texts).encode(BYTES)
    declared = encoding or _declared(path, member)
    is_default = encoding is None and declared in _DEFAULTS
    try:
        text, notes = decode(raw, None if is_default else declared, f"The text of {path.name}")
        if is_default and declared != "utf-8" and not is_mostly_utf8(raw):
            notes = ()
    except UnicodeDecodeError:
        problem = f"Some text of {path.name} is not in {declared or 'UTF-8 or Windows-1252'}"
        if encoding is not None:
            raise InputError(f"{problem}. Name another encoding with encoding=.") from None
        # A field's width can cut a character in two, often in a column that nobody uses.
        text = raw.decode(declared or "cp1252", "replace")
        notes = (f"{problem}, and has lost characters; see encoding=.",)
    spelling = dict(zip(texts, text.split("\0"), strict=False))
    for name in columns if spelling else ():
        frame[name] = frame[name].map(lambda cell: spelling.get(cell, cell))
    return frame.rename(columns=spelling), notes


def _declared(path: Path, member: str) -> str | None:
    """The encoding that the .cpg names, or else the .dbf; None if neither is usable."""
    name = _start(path, member, ".cpg").decode("ascii", "ignore").strip("\0 \t\r\n")
    name = re.sub(r"(?i)^(iso)?[ _-]?8859[ _-]?", "iso8859-", name)
    name = re.sub(r"(?i)^(ansi|oem|windows|cp)?[ _-]?(?=\d+$)", "cp", name)
    with suppress(LookupError, ValueError):
        return codecs.lookup(name).name
    driver = int.from_bytes(_start(path, member, ".dbf")[29:30])
    return next((f"cp{page}" for page, ids in _LANGUAGE_DRIVERS.items() if driver in ids), None)


def _start(path: Path, member: str, suffix: str) -> bytes:
    """The first bytes of a companion, on disk or in the archive; none if it is absent."""
    if not member:
        if (companion := beside(path, suffix)) is None:
            return b""
        with companion.open("rb") as file:
            return file.read(64)
    wanted = str(PurePosixPath(member).with_suffix(suffix)).casefold()
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.casefold() == wanted:
                with archive.open(name) as packed:
                    return packed.read(64)
    return b""
