"""The one reader of tables: files, data frames and arrays all become a Table."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.errors import InputError
from femcount.reading import features
from femcount.reading.files import Reading, existing_file, is_path, read_text, reading_errors
from femcount.reading.layout import HEAD, find_header, name_columns, split_text
from femcount.reading.limits import check_limit
from femcount.reading.table import Table
from femcount.words import did_you_mean, listing, name_key, tidy

_AGGREGATE = "Aggregate the data, or fit a part of it."


def read_table(
    source: Any,
    reading: Reading | None = None,
    *,
    expected: Sequence[Any] = (),
    name: str = "the table",
    geometry: str = "Polygon",
) -> Table:
    """Read a path, a (Geo)DataFrame, a mapping of columns, an array or a list.

    `expected` names columns that the caller will ask for, which helps to find the header and
    the sheet; `geometry` does the same for a file's layers. `name` is for messages about a
    source that is not a file.
    """
    reading = reading or Reading()
    if is_path(source):
        names = [column for column in expected if isinstance(column, str)]
        table = replace(_read_file(existing_file(source), reading, names, geometry), from_file=True)
    elif isinstance(source, Mapping) and source.get("type") in features.GEOJSON_TYPES:
        table = features.from_geojson(source, name)
    else:
        table = features.from_frame(_as_frame(source, name), name)
    labels = [tidy(label) if isinstance(label, str) else label for label in table.cells.columns]
    cells = (
        table.cells if labels == list(table.cells.columns) else table.cells.set_axis(labels, axis=1)
    )
    return features.with_wkt_column(replace(table, cells=cells, reading=reading))


def _as_frame(source: Any, name: str) -> pd.DataFrame:
    if shape := getattr(source, "shape", ()):
        check_limit("rows", shape[0], name, _AGGREGATE)
        check_limit("cells", np.prod(shape, dtype=float), name, _AGGREGATE)
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, pd.Series | pd.Index):
        return pd.Series(source).to_frame() if isinstance(source, pd.Index) else source.to_frame()
    if isinstance(source, shapely.Geometry):
        source = shapely.get_parts(source) if source.geom_type == "MultiPoint" else [source]
    if hasattr(source, "to_pandas"):
        return source.to_pandas()
    if isinstance(source, np.ndarray) and source.ndim == 0:
        source = source.reshape(1)
    try:
        return pd.DataFrame(source, copy=False)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"A {type(source).__name__} can't be used as {name}: {error} "
            "Give a DataFrame, an array with one row for each record, or a file's path."
        ) from None


def _read_file(path: Path, reading: Reading, expected: list[str], geometry: str) -> Table:
    suffix = path.suffix.lower()
    if suffix in features.GIS_SUFFIXES:
        return features.read_gis(path, reading, geometry)
    if suffix in (".xlsx", ".xlsm", ".xls", ".ods"):
        return _read_workbook(path, reading, expected)
    if suffix in (".parquet", ".pq", ".geoparquet"):
        return _read_parquet(path)
    if suffix in (".rda", ".rdata", ".rds"):
        return _read_r(path, reading)
    text, notes = read_text(path, reading.encoding)
    if text.lstrip()[:1] == "{" or suffix in (".json", ".geojson"):
        table = features.from_json_text(text, path)
    elif suffix == ".wkt" or features.is_wkt(text):
        table = features.from_wkt_text(text, path.name)
    else:
        cells, delimiter, skipped = split_text(text, path.name, expected)
        table = Table(cells, path.name, delimiter=delimiter, notes=skipped)
    return replace(table, notes=notes + table.notes)


def _read_workbook(path: Path, reading: Reading, expected: list[str]) -> Table:
    with reading_errors(path, "a workbook"), warnings.catch_warnings():
        # openpyxl warns about styles and extensions, which have no bearing on the values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with pd.ExcelFile(path) as book:
            options = {"header": None, "dtype": object, "na_filter": False}
            heads = {
                name: pd.read_excel(book, name, nrows=HEAD, **options).to_numpy().tolist()
                for name in book.sheet_names
            }
            sheet = _choose_sheet(heads, reading.sheet, expected, path.name)
            grid = pd.read_excel(book, sheet, **options)
    source = path.name if len(heads) == 1 else f"{path.name} (sheet {sheet!r})"
    if grid.empty:
        raise InputError(f"{source} is empty. Name another sheet with sheet=.")
    header = find_header(heads[sheet], expected)
    grid.index += 1
    names = grid.iloc[header.row].tolist() if header.has_names else None
    body = grid.iloc[header.row + header.has_names :]
    cells, notes = name_columns(body, names, source, heads[sheet][: header.row])
    return Table(cells.infer_objects(), source, notes=notes)


def _choose_sheet(
    heads: dict[str, list[Any]], wanted: str | int | None, expected: list[str], source: str
) -> str:
    """The sheet asked for, by name or from 1, or else the only one that could be meant."""
    names = list(heads)
    if wanted is not None:
        by_key = {str(number): name for number, name in enumerate(names, 1)}
        by_key |= {name_key(name): name for name in names}
        if name_key(wanted) not in by_key:
            raise InputError(
                f"There is no sheet {wanted!r} in {source}.{did_you_mean(wanted, names)} "
                f"Its sheets are {listing(names, 20)}."
            )
        return by_key[name_key(wanted)]
    merit = {
        name: (find_header(rows, expected).matches, bool(rows)) for name, rows in heads.items()
    }
    best = [name for name in names if merit[name] == max(merit.values())]
    if len(best) > 1 and heads[best[0]]:
        raise InputError(
            f"Several sheets of {source} could hold the data: {listing(best, 20)}. "
            "Choose one with sheet=."
        )
    return best[0]


def _read_parquet(path: Path) -> Table:
    with reading_errors(path, "Parquet"):
        import pyarrow.parquet

        metadata = pyarrow.parquet.read_metadata(path)
        check_limit("rows", metadata.num_rows, path.name, _AGGREGATE)
        check_limit("cells", metadata.num_rows * metadata.num_columns, path.name, _AGGREGATE)
        if b"geo" in (metadata.metadata or {}):
            import geopandas

            frame = geopandas.read_parquet(path)
        else:
            frame = pd.read_parquet(path)
    if any(frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return features.from_frame(frame.set_axis(range(1, len(frame) + 1)), path.name)


def _read_r(path: Path, reading: Reading) -> Table:
    with reading_errors(path, "R data"), warnings.catch_warnings():
        import rdata

        warnings.filterwarnings("ignore", module="rdata")
        single = path.suffix.lower() == ".rds"
        objects = {path.stem: rdata.read_rds(path)} if single else rdata.read_rda(path)
    frames = {name: value for name, value in objects.items() if isinstance(value, pd.DataFrame)}
    if not frames:
        raise InputError(f"{path.name} holds no data frame. Save one, or write it as CSV.")
    heads = {name: [list(frame.columns)] for name, frame in frames.items()}
    return Table(frames[_choose_sheet(heads, reading.sheet, [], path.name)], path.name)
