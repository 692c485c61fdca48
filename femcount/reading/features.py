"""Tables whose rows have a geometry: GeoDataFrames, GeoJSON and WKT."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import shapely.geometry

from femcount.errors import InputError
from femcount.reading.limits import check_limit
from femcount.reading.table import Table
from femcount.words import listing

GEOJSON_TYPES = (
    "FeatureCollection",
    "Feature",
    "GeometryCollection",
    "MultiPolygon",
    "Polygon",
    "MultiPoint",
    "Point",
)
JSON_MAP_TYPES = (*GEOJSON_TYPES, "Topology")
# Stands in for the system of GeoJSON that declares none, until its values have been seen.
UNDECLARED = "undeclared"

_WKT = re.compile(
    r"(?:SRID=(\d+);\s*)?((?:MULTI)?(?:POLYGON|POINT)|GEOMETRYCOLLECTION)\s*(?:Z?M?\s*\(|EMPTY)",
    flags=re.IGNORECASE,
)


def from_frame(frame: pd.DataFrame, source: str) -> Table:
    """A data frame as a Table, with its geometry column, if any, set apart."""
    active = getattr(frame, "active_geometry_name", None)
    others = np.flatnonzero([dtype.kind == "O" for dtype in frame.dtypes])
    spatial = [frame.columns[at] for at in others if _holds_shapes(frame.iloc[:, at])]
    if not spatial:
        return Table(frame, source)
    column = frame[active if active in spatial else spatial[0]]
    crs = getattr(column.array, "crs", None)
    shapes = column.to_numpy(dtype=object, copy=True)
    shapes[pd.isna(shapes)] = None
    cells = pd.DataFrame(frame).drop(columns=spatial)
    return Table(cells, source, shapes=shapes, crs=None if crs is None else crs.to_string())


def is_wkt(text: str) -> bool:
    """Whether the text starts as well-known text does."""
    return bool(_WKT.match(text[:200].lstrip(' \n\t"')))


def from_wkt_text(text: str, source: str) -> Table:
    """One geometry in well-known text, or several that each start a line."""
    if not text.strip():
        raise InputError(f"{source} is empty. Check that the export finished.")
    text = re.sub(r"(?m)^\s*#.*$", "", text).replace('"', "")
    pieces = re.split(r"(?im)(?<=\))\s*\n\s*(?=SRID|MULTI|POLYGON|POINT|GEOMETRY)", text.strip())
    cells = pd.DataFrame({"wkt": pieces}, index=range(1, len(pieces) + 1))
    return _parse_wkt(Table(cells, source), "wkt")


def with_wkt_column(table: Table) -> Table:
    """The table with its first column of well-known text, if any, as its geometry."""
    if table.shapes is None:
        for at in np.flatnonzero([dtype.kind == "O" for dtype in table.cells.dtypes]):
            head = table.cells.iloc[:20, at].tolist()
            if any(isinstance(cell, str) and is_wkt(cell) for cell in head):
                return _parse_wkt(table, table.cells.columns[at])
    return table


def from_geojson(document: Mapping[str, Any], source: str) -> Table:
    """A GeoJSON collection, feature or geometry, with features numbered from 1."""
    if document.get("type") not in GEOJSON_TYPES:
        raise InputError(f"{source} is not GeoJSON of polygons or points. Export it again.")
    lone = document if document["type"] == "Feature" else {"geometry": document}
    found = document.get("features", []) if document["type"] == "FeatureCollection" else [lone]
    check_limit("features", len(found), source)
    shapes = np.full(len(found), None)
    records = []
    for position, feature in enumerate(found):
        try:
            if feature.get("geometry"):
                shapes[position] = shapely.geometry.shape(feature["geometry"])
            records.append(record_of(feature))
        except (
            ValueError,
            TypeError,
            LookupError,
            AttributeError,
            shapely.errors.ShapelyError,
        ) as error:
            raise InputError(
                f"Feature {position + 1} of {source} is malformed ({error}). Correct or remove it."
            ) from None
    cells = pd.DataFrame(records, index=range(1, len(found) + 1))
    return Table(cells, source, shapes=shapes, crs=crs_of(document))


def record_of(feature: Mapping[str, Any]) -> dict[str, Any]:
    """The id and the properties of a feature in GeoJSON or TopoJSON."""
    own_id = {"id": feature["id"]} if "id" in feature else {}
    return {**own_id, **(feature.get("properties") or {})}


def crs_of(document: Mapping[str, Any]) -> str:
    """The system that GeoJSON or TopoJSON declares, or else `UNDECLARED`."""
    declared = document.get("crs")
    if isinstance(declared, Mapping):
        properties = declared.get("properties") or {}
        declared = properties.get("name") or properties.get("code")
    return str(declared or UNDECLARED)


def _holds_shapes(column: pd.Series) -> bool:
    if column.dtype != object:
        return column.dtype.name == "geometry"
    return any(isinstance(cell, shapely.Geometry) for cell in column.to_numpy()[:100])


def _parse_wkt(table: Table, label: Any) -> Table:
    column = table.cells[label]
    text = column.fillna("").astype(str).str.strip()
    plain = text.str.replace(r"(?i)^SRID=\d+;", "", regex=True).to_numpy(dtype=object)
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkt(plain, on_invalid="fix")
    if (broken := shapely.is_missing(shapes) & (plain != "")).any():
        raise InputError(
            f"The well-known text in {table.source} is malformed or cut short: "
            f"{table.point_to(broken, column)}. Export the geometry again; "
            "a spreadsheet cuts cells at 32,767 characters."
        )
    codes = text.str.extract(r"(?i)^SRID=(\d+);")[0].dropna().unique()
    if len(codes) > 1:
        raise InputError(f"{table.source} mixes the systems {listing(codes)}. Convert it to one.")
    crs = f"EPSG:{codes[0]}" if len(codes) and int(codes[0]) else None
    return replace(table, cells=table.cells.drop(columns=label), shapes=shapes, crs=crs)
