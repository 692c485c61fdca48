"""Tables, regions and surfaces as files for other programs."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.errors import InputError
from femcount.export.files import PathLike, atomic, write_text
from femcount.geometry.frame import Frame, parse_crs, reproject
from femcount.linalg.types import Array

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"\s*[+\-]?(\d+[.,]?\d*|[.,]\d+)([eE][+\-]?\d+)?\s*")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write UTF-8 CSV atomically, with the index if it has a name.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    if any(name is not None for name in table.index.names):
        table = table.reset_index(allow_duplicates=True)
    safe = pd.DataFrame(table).rename(columns=_inert)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OU":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_inert))
    with atomic(path) as scratch:
        # With this line ending a lone carriage return in a cell is quoted too.
        safe.to_csv(scratch, index=False, encoding="utf-8", lineterminator="\r\n")


def write_geojson(table: pd.DataFrame, shapes: Array, frame: Frame, path: PathLike) -> None:
    """Write a table's rows with their (J,) polygons of the plane, in the CRS of the user's map."""
    crs = frame.map_crs
    if crs is not None and parse_crs(crs).is_geographic and frame.crs == crs:
        shapes = shapely.transform(shapes, frame.from_plane)
    else:
        shapes = shapely.transform(shapes, lambda xy: reproject(xy, frame.plane_crs, crs))
    rows = table.reset_index().to_json(orient="records", double_precision=15, default_handler=str)
    outlines = shapely.to_geojson(shapely.orient_polygons(shapes))
    collection: dict[str, Any] = {"type": "FeatureCollection"}
    if crs is not None and not parse_crs(crs).equals("EPSG:4326", ignore_axis_order=True):
        code = parse_crs(crs).to_authority(min_confidence=100)
        name = "urn:ogc:def:crs:{}::{}".format(*code) if code else parse_crs(crs).to_wkt()
        collection["crs"] = {"type": "name", "properties": {"name": name}}
    collection["features"] = [
        {"type": "Feature", "properties": row, "geometry": json.loads(outline)}
        for row, outline in zip(json.loads(rows), outlines, strict=True)
    ]
    write_text(path, json.dumps(collection, ensure_ascii=False))


def write_geotiff(
    bands: dict[str, Array], extent: tuple[float, ...], crs: str | None, path: PathLike
) -> None:
    """Write north-up (rows, columns) `bands` whose outer edges are (x0, y0, x1, y1)."""
    try:
        import rasterio
    except ImportError as cause:
        raise InputError(
            "Writing a GeoTIFF needs rasterio. Install it with: pip install 'femcount[raster]'"
        ) from cause

    values = np.array(list(bands.values()))
    count, height, width = values.shape
    x0, y0, x1, y1 = extent
    transform = rasterio.Affine((x1 - x0) / width, 0, x0, 0, (y0 - y1) / height, y1)
    layout = {"count": count, "height": height, "width": width, "dtype": "float64"}
    place = {"transform": transform, "crs": crs and parse_crs(crs).to_wkt(), "nodata": np.nan}
    with (
        atomic(path) as scratch,
        rasterio.open(scratch, "w", "GTiff", compress="deflate", **layout, **place) as file,
    ):
        file.write(values)
        file.descriptions = tuple(bands)


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if is_formula else cell
