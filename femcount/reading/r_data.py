"""Tables and maps in R's .rds and .rda files."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.errors import InputError
from femcount.reading import features
from femcount.reading.files import Reading, check_unpacked_size, reading_errors
from femcount.reading.limits import check_shape
from femcount.reading.table import Table
from femcount.reading.workbooks import choose_sheet
from femcount.words import name_key

SUFFIXES = (".rda", ".rdata", ".rds")
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
Attributes = Mapping[str, Any]


def read_r(path: Path, reading: Reading, expected: list[str], *, is_map: bool) -> Table:
    """The data frame, sf object, matrix or vector that is asked for, or that could be meant."""
    with reading_errors(path, "R data"), warnings.catch_warnings():
        # rdata remarks on each class that it passes over, such as a tibble's.
        warnings.filterwarnings("ignore", module="rdata")
        objects = dict(_flatten(_load(path, reading.encoding)))
        frames = {name: item for name, item in objects.items() if isinstance(item, pd.DataFrame)}
        arrays = {name: _from_array(item) for name, item in objects.items() if name not in frames}
    tables = {
        name: features.from_frame(frame, path.name)
        for name, frame in (frames | arrays).items()
        if frame is not None
    }
    if not tables:
        raise InputError(
            f"{path.name} holds no data frame, sf object or matrix. Save one, or write it as CSV; "
            "convert a map of the sp package with sf::st_as_sf()."
        )
    if is_map and (maps := [name for name, table in tables.items() if _has_area(table)]):
        # sheet= may be there for a table in the same file.
        names_map = name_key(reading.sheet) in map(name_key, maps)
        choices, wanted = maps, reading.layer or (reading.sheet if names_map else None)
    else:
        wanted = reading.sheet
        choices = list(frames if frames and wanted is None else tables)
    heads = {name: [list(tables[name].cells.columns)] for name in choices}
    name = choose_sheet(heads, wanted, expected, path.name)
    check_shape(tables[name].cells.shape, path.name)
    notes = (f"Of the objects in {path.name}, {name!r} was read.",) if len(tables) > 1 else ()
    return replace(tables[name], notes=notes)


def _has_area(table: Table) -> bool:
    return table.shapes is not None and bool((shapely.get_dimensions(table.shapes) == 2).any())


def _load(path: Path, encoding: str | None) -> Mapping[str, Any]:
    import rdata

    check_unpacked_size(path)
    parsed = rdata.parser.parse_file(path, extension=path.suffix.lower().replace("rdata", "rda"))
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "data.frame": _data_frame,
        "Date": lambda days, _: _instants(days, 86_400),
        "POSIXct": _date_times,
        "difftime": _durations,
        "integer64": _long_integers,
        "sfg": _shape,
        "sfc": _shapes,
    }
    encoding = encoding or parsed.extra.encoding or "utf-8"
    content = rdata.conversion.convert(parsed, constructors, default_encoding=encoding)
    return {path.stem: content} if path.suffix.lower() == ".rds" else content


def _flatten(objects: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Objects by name, with those inside lists named as in R: "study$cases"."""
    for name, item in objects.items():
        if isinstance(item, dict):
            yield from _flatten(item, f"{prefix}{name}$")
        else:
            yield f"{prefix}{name}", item


def _from_array(item: Any) -> pd.DataFrame | None:
    """A matrix or a vector as a table, with its names; None for any other object."""
    if isinstance(item, pd.api.extensions.ExtensionArray):
        return pd.DataFrame({0: item}, index=range(1, len(item) + 1))
    if getattr(item, "ndim", 0) not in (1, 2) or np.asarray(item).dtype.kind not in "iufb":
        return None
    if isinstance(item, np.ndarray):
        values = _floats(item) if np.ma.is_masked(item) else np.asarray(item)
        return pd.DataFrame(values, index=range(1, len(item) + 1))
    if item.ndim == 1:
        named = item if isinstance(item, pd.Series) else item.to_pandas()
        return pd.DataFrame({"name": named.index, "value": named.array}, range(1, len(item) + 1))
    return item.to_pandas().rename_axis(index=None, columns=None)


def _data_frame(columns: Any, attributes: Attributes) -> Any:
    """As rdata's own, but a vector's names or dimension don't get in the way."""
    import rdata

    if isinstance(columns, dict):
        columns = {
            str(name): column.values if hasattr(column, "coords") else column
            for name, column in columns.items()
        }
        columns = {
            name: column[:, 0] if getattr(column, "shape", ())[1:] == (1,) else column
            for name, column in columns.items()
        }
    return rdata.conversion.dataframe_constructor(columns, attributes)


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


def _elapsed(values: Any, seconds: int) -> np.ndarray:
    """Microseconds from numbers of a unit that has so many seconds."""
    amounts = _floats(values)
    # R's NA is a NaN that signals in arithmetic, so it is replaced by an ordinary one.
    amounts = np.where(np.isfinite(amounts), amounts, np.nan)
    return np.round(amounts * seconds * 1e6).astype("timedelta64[us]")


def _instants(values: Any, seconds: int) -> Any:
    return pd.array(np.datetime64(0, "us") + _elapsed(values, seconds))


def _date_times(seconds: Any, attributes: Attributes) -> Any:
    """Instants in their zone; in UTC where that was the saving computer's, which is not stored."""
    zone = str(attributes.get("tzone", [""])[0]) or "UTC"
    return _instants(seconds, 1).tz_localize("UTC").tz_convert(zone)


def _durations(values: Any, attributes: Attributes) -> Any:
    return pd.array(_elapsed(values, _SECONDS[attributes["units"][0]]))


def _long_integers(values: Any, _: Attributes) -> Any:
    """bit64 keeps integers in the bytes of doubles, with the least one for NA."""
    whole = np.asarray(values, dtype=float).view(np.int64)
    return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)


def _shape(parts: Any, attributes: Attributes) -> shapely.Geometry:
    """One of sf's geometries: a vector, a matrix of vertices, or nested lists of those."""

    def polygon(rings: list[Any]) -> shapely.Polygon:
        plane = [np.asarray(ring)[:, :2] for ring in rings]
        return shapely.Polygon(plane[0], plane[1:]) if plane else shapely.Polygon()

    parts = list(parts.values()) if isinstance(parts, dict) else parts
    match attributes["class"][1]:
        case "POINT":
            return shapely.Point(np.asarray(parts)[:2])
        case "MULTIPOINT":
            return shapely.MultiPoint(np.asarray(parts)[:, :2])
        case "POLYGON":
            return polygon(parts)
        case "MULTIPOLYGON":
            return shapely.MultiPolygon([polygon(rings) for rings in parts])
        case "GEOMETRYCOLLECTION":
            return shapely.GeometryCollection(parts)
    return shapely.GeometryCollection()  # lines, which have neither an area nor one location


def _shapes(shapes: Any, attributes: Attributes) -> Any:
    """A column of sf's geometries. Its system is WKT, or before sf 0.9 a code or a PROJ string."""
    import geopandas

    declared = attributes.get("crs") or {}
    given = (declared[key][0] for key in ("wkt", "epsg", "proj4string", "input") if key in declared)
    crs = next((str(text) for text in given if text is not np.ma.masked and pd.notna(text)), None)
    shapes = list(shapes.values()) if isinstance(shapes, dict) else shapes
    return geopandas.GeoSeries(shapes, crs=crs).array
