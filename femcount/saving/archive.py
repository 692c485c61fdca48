"""The container of a saved result: a ZIP file of JSON and plain arrays, with nothing to execute."""

import io
import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

import femcount
from femcount.errors import InputError
from femcount.export.files import PathLike, atomic
from femcount.linalg.types import Array

VERSION = 3

Meta = dict[str, Any]
Arrays = dict[str, Array]

_HEADER = "femcount.json"
_PLAIN_KINDS = "biufMm"
_MAX_EXPANSION = 50  # of a file that someone has compressed; femcount's own are not


class NewerFormatError(InputError):
    """The file may be sound, but this version of femcount can't know."""


def write_archive(path: PathLike, kind: str, meta: Meta, arrays: Arrays) -> None:
    """Write atomically. The same content always gives the same bytes."""
    header = {
        "format": "femcount",
        "version": VERSION,
        "written_by": femcount.__version__,
        "kind": kind,
        "content": meta,
    }
    text = json.dumps(header, indent=1, default=lambda value: value.tolist())
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), text)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_archive(path: PathLike) -> tuple[int, str, Meta, Arrays]:
    """The version, the kind, the description and the arrays. Damage raises any error."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > _MAX_EXPANSION * Path(path).stat().st_size:
            raise ValueError("it unpacks to far more than its own size")
        if _HEADER not in archive.namelist():
            raise ValueError(f"it holds no {_HEADER}")
        header = json.loads(archive.read(_HEADER))
        if header["version"] > VERSION:
            raise NewerFormatError(
                f"{path} has format version {header['version']}, and this femcount reads up to "
                f"version {VERSION}. It was written by a newer one: upgrade femcount."
            )
        arrays = {
            member.filename.removesuffix(".npy"): _read_array(archive.read(member))
            for member in members
            if member.filename.endswith(".npy")
        }
    return header["version"], header["kind"], header["content"], arrays


def nest(prefix: str, arrays: Arrays) -> Arrays:
    """The same arrays, named as if in the folder `prefix`."""
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def within(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays that `nest` put in a folder."""
    start = f"{prefix}/"
    return {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}


def floats(arrays: Arrays, name: str, *shape: int | None) -> Array:
    """A saved array of finite numbers, of a `shape` in which None stands for any length."""
    array = _shaped(arrays, name, shape, "iuf").astype(float, copy=False)
    require(np.isfinite(array).all(), f"{name} is not finite")
    return array


def indices(arrays: Arrays, name: str, limit: int, *shape: int | None) -> Array:
    """A saved array of positions below `limit`. Compiled loops check no bounds, so this must."""
    array = _shaped(arrays, name, shape, "iu").astype(np.int64, copy=False)
    require(((array >= 0) & (array < limit)).all(), f"{name} is out of range")
    return array


def require(holds: Any, flaw: str) -> None:
    """Refuse a file that has a `flaw`; `load` puts it in a sentence."""
    if not holds:
        raise ValueError(flaw)


def _shaped(arrays: Arrays, name: str, shape: tuple[int | None, ...], kinds: str) -> Array:
    array = arrays[name]
    fits = all(wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=False))
    require(fits and array.ndim == len(shape), f"{name} has the wrong shape")
    require(array.dtype.kind in kinds, f"{name} has the wrong type")
    return array


def _read_array(content: bytes) -> Array:
    """Unlike `np.load`, this allocates no more than the file holds, whatever its header claims."""
    stream = io.BytesIO(content)
    require(np.lib.format.read_magic(stream) == (1, 0), "an array has an unknown header")
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
    require(dtype.kind in _PLAIN_KINDS, "an array holds something other than numbers")
    values = np.frombuffer(content, dtype, offset=stream.tell())
    require(values.size == math.prod(shape), "an array is cut off")
    values = values.reshape(shape, order="F" if by_columns else "C")
    return values.astype(dtype.newbyteorder("="))
