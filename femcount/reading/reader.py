"""The one reader of tables: files, data frames and arrays all become a Table."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.errors import InputError
from femcount.reading import arrow, features, gis, r_data, workbooks
from femcount.reading.files import Reading, existing_file, is_path, reading_errors
from femcount.reading.layout import split_text
from femcount.reading.limits import check_shape
from femcount.reading.table import Table
from femcount.reading.text import read_text
from femcount.words import tidy


def read_table(
    source: Any,
    reading: Reading | None = None,
    *,
    expected: Sequence[Any] = (),
    name: str = "the table",
    geometry: str = "Polygon",
    is_map: bool = False,
) -> Table:
    """Read a path, a data frame of any library, a mapping of columns, an array or a list.

    `expected` names columns that the caller will ask for, which helps to find the header and
    the sheet; `geometry` does the same for a file's layers, and `is_map` for R's objects. `name`
    is for messages about a source that is not a file.
    """
    reading = reading or Reading()
    if is_path(source):
        names = [column for column in expected if isinstance(column, str)]
        table = _read_file(existing_file(source), reading, names, geometry, is_map=is_map)
        table = replace(table, from_file=True)
    elif isinstance(source, Mapping) and str(source.get("type")) in features.JSON_MAP_TYPES:
        table = _from_json(source, reading, geometry, name)
    else:
        table = features.from_frame(_as_frame(source, name), name)
    labels = [tidy(label) if isinstance(label, str) else label for label in table.cells.columns]
    cells = (
        table.cells if labels == list(table.cells.columns) else table.cells.set_axis(labels, axis=1)
    )
    return features.with_wkt_column(replace(table, cells=cells, reading=reading))


def _as_frame(source: Any, name: str) -> pd.DataFrame:
    _check_size(source, name)
    source = arrow.as_pandas(source)
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series | pd.Index):
        return pd.Series(source).to_frame() if isinstance(source, pd.Index) else source.to_frame()
    if isinstance(source, shapely.Geometry):
        source = shapely.get_parts(source) if source.geom_type == "MultiPoint" else [source]
    if isinstance(source, np.ndarray) and source.ndim == 0:
        source = source.reshape(1)
    try:
        return pd.DataFrame(source, copy=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"A {type(source).__name__} can't be used as {name}: {error} "
            "Give a DataFrame, an array with one row for each record, or a file's path."
        ) from None


def _check_size(source: Any, name: str) -> None:
    if isinstance(source, Mapping):
        lengths = (len(column) for column in source.values() if isinstance(column, Sized))
        check_shape((max(lengths, default=0), len(source)), name)
    elif shape := getattr(source, "shape", ()):
        check_shape(shape, name)
    elif isinstance(source, Sized) and not isinstance(source, np.ndarray):
        check_shape((len(source),), name)


def _read_file(
    path: Path, reading: Reading, expected: list[str], geometry: str, *, is_map: bool
) -> Table:
    suffix = path.suffix.lower()
    if suffix in gis.SUFFIXES:
        return gis.read_gis(path, reading, geometry)
    if suffix in workbooks.SUFFIXES:
        return workbooks.read_workbook(path, reading, expected)
    if suffix in arrow.SUFFIXES:
        return features.from_frame(arrow.read_arrow(path, geometry), path.name)
    if suffix in r_data.SUFFIXES:
        return r_data.read_r(path, reading, expected, is_map=is_map)
    text, notes = read_text(path, reading.encoding)
    if re.match(r"\s*(\[\s*)?\{", text) or suffix in (".json", ".geojson", ".topojson"):
        with reading_errors(path, "JSON"):
            table = _from_json(json.loads(text), reading, geometry, path.name)
    elif suffix == ".wkt" or features.is_wkt(text):
        table = features.from_wkt_text(text, path.name)
    else:
        cells, delimiter, skipped = split_text(text, path.name, expected)
        table = Table(cells, path.name, delimiter=delimiter, notes=skipped)
    return replace(table, notes=notes + table.notes)


def _from_json(document: Any, reading: Reading, geometry: str, source: str) -> Table:
    """GeoJSON, TopoJSON, or a list of records."""
    if isinstance(document, list):
        return Table(pd.DataFrame(document, index=range(1, len(document) + 1)), source)
    if document.get("type") == "Topology":
        return gis.from_topojson(document, reading, geometry, source)
    return features.from_geojson(document, source)
