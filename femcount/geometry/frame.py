"""The user's coordinates, and the plane or line on which the model works."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from femcount.errors import InputError

if TYPE_CHECKING:
    import pyproj

_MICROSECONDS_A_DAY = 86_400e6
_UNIT_SYMBOLS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}
# A straight edge bends under projection, so it is first cut to this share of the map's size.
_EDGE_SHARE = 1 / 200
# Degrees of longitude beyond which an azimuthal projection distorts shapes too much.
_WIDEST_LOCAL_MAP = 200.0


@dataclass(frozen=True)
class Frame:
    """Converts between the user's coordinates and the working ones, "the plane".

    The plane is the user's own coordinates if those are planar, a local equal-area projection in
    km for longitude/latitude, and days since 1970 for dates.

    Attributes:
        units: the measure that an intensity is per, such as "km²" or "days".
        labels: a title for each axis.
        crs: the system of the user's points; `is_geographic` says whether it is in degrees.
        map_crs: the system of the user's map. It differs from `crs` only under `coords_crs=`.
        plane_crs: the system of the plane.
        longitude: the central meridian. Longitudes come out within 180° of it, so that a map across
            the antimeridian stays in one piece.
        timezone: the zone of dates that name none, if the data named one.
        columns: the data's coordinate columns, to look for in a table of new points.
    """

    dimension: int
    units: str = ""
    labels: tuple[str, ...] = ()
    crs: str | None = None
    map_crs: str | None = None
    plane_crs: str | None = None
    is_geographic: bool = False
    longitude: float = 0.0
    is_dates: bool = False
    timezone: str | None = None
    columns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.units:
            object.__setattr__(self, "units", "unit" if self.dimension == 1 else "unit²")
        if not self.labels:
            object.__setattr__(self, "labels", ("time",) if self.dimension == 1 else ("x", "y"))

    @classmethod
    def for_map(cls, shapes: Any, crs: str | None, coords_crs: str | None = None) -> Frame:
        """The frame of a map in the system `crs`, with points given in `coords_crs`."""
        if crs is None:
            return cls(2)
        plane, longitude = crs, 0.0
        if parse_crs(crs).is_geographic:
            plane, longitude = _equal_area(shapely.get_coordinates(shapes))
        points_crs = coords_crs or crs
        in_degrees = parse_crs(points_crs).is_geographic
        if in_degrees and plane == crs:
            middle = shapely.total_bounds(shapes).reshape(2, 2).mean(axis=0, keepdims=True)
            longitude = float(reproject(middle, crs, points_crs)[0, 0])
        unit = _unit(points_crs)
        return cls(
            dimension=2,
            units=f"{_unit(plane)}²",
            labels=("longitude", "latitude") if in_degrees else (f"x ({unit})", f"y ({unit})"),
            crs=points_crs,
            map_crs=crs,
            plane_crs=plane,
            is_geographic=in_degrees,
            longitude=longitude,
        )

    def to_plane(self, points: Any, crs: str | None = None) -> np.ndarray:
        """(N, d) working coordinates of numbers or datetimes, in `crs` if not the frame's own."""
        if self.is_dates:
            return self._days(points)[:, None]
        array = np.asarray(points, dtype=float)
        if self.dimension == 1 and (array.ndim < 2 or array.shape[1:] == (1,)):
            return array.reshape(-1, 1)
        if array.ndim > 2 or (array.size and array.shape[-1:] != (self.dimension,)):
            raise InputError(
                f"The points have shape {array.shape}. Give one point a row, "
                f"in shape (N, {self.dimension})."
            )
        return reproject(array.reshape(-1, 2), crs or self.crs, self.plane_crs)

    def from_plane(self, points: np.ndarray) -> np.ndarray:
        """The user's coordinates of (N, d) points: (N, 2), or (N,) numbers or datetime64."""
        points = np.asarray(points, dtype=float)
        if self.dimension == 2:
            result = reproject(points, self.plane_crs, self.crs)
            return _unwrap(result, self.longitude) if self.is_geographic else result
        if not self.is_dates:
            return points.reshape(-1)
        # A float number of days resolves about a microsecond, so that digit is noise.
        ticks = np.round(points.reshape(-1) * _MICROSECONDS_A_DAY, -1)
        dates = ticks.astype("timedelta64[us]") + np.datetime64(0, "us")
        if self.timezone is None:
            return dates
        local = pd.DatetimeIndex(dates, tz="UTC").tz_convert(self.timezone)
        return local.tz_localize(None).to_numpy()

    def shapes_to_plane(self, shapes: Any, crs: str | None = None) -> Any:
        """A valid geometry, or an array of them, in the plane."""
        source = crs or self.crs
        if source is None or self.plane_crs in (None, source):
            return shapes
        return shapely.transform(_densify(shapes), lambda xy: self.to_plane(xy, source))

    def shapes_from_plane(self, shapes: Any) -> Any:
        """A geometry of the plane, or an array of them, in the user's coordinates."""
        if self.plane_crs in (None, self.crs):
            return shapes
        return shapely.transform(_densify(shapes), self.from_plane)

    def to_dict(self) -> dict[str, Any]:
        """Plain data that `from_dict` turns back into an equal frame."""
        return asdict(self) | {"labels": list(self.labels), "columns": list(self.columns)}

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> Frame:
        """The frame that `to_dict` described."""
        names: dict[str, Any] = {key: tuple(state[key]) for key in ("labels", "columns")}
        return cls(**state | names)

    def _days(self, dates: Any) -> np.ndarray:
        index = pd.DatetimeIndex(dates if np.ndim(dates) == 1 else np.ravel(dates))
        if index.tz is None and self.timezone is not None:
            summer = np.ones(len(index), dtype=bool)
            index = index.tz_localize(self.timezone, ambiguous=summer, nonexistent="shift_forward")
        if index.tz is not None:
            index = index.tz_convert(None)
        elapsed = index.to_numpy().astype("datetime64[us]") - np.datetime64(0, "us")
        return elapsed / np.timedelta64(1, "D")


@lru_cache(maxsize=32)
def parse_crs(crs: Any) -> pyproj.CRS:
    """The coordinate reference system that a code, a PROJ string or WKT names."""
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{str(crs)[:80]!r} is not a known coordinate reference system. "
            "Give a code such as 'EPSG:4326' (longitude/latitude), or 'planar'."
        ) from None


def reproject(points: np.ndarray, source: str | None, target: str | None) -> np.ndarray:
    """(N, 2) points of `source` in `target`, x first in both; NaN where there is no image."""
    if source is None or target is None or source == target:
        return points
    result = np.array(points, dtype=float, order="F")
    _transformer(source, target).transform(result[:, 0], result[:, 1], inplace=True)
    result[np.isinf(result)] = np.nan
    return np.ascontiguousarray(result)


def join_antimeridian(shapes: np.ndarray) -> np.ndarray:
    """Longitude/latitude shapes with no jump of 360° inside the map."""
    longitude, span = _longitude_range(shapely.get_coordinates(shapes)[:, 0])
    if span > _WIDEST_LOCAL_MAP:
        return shapes
    return shapely.transform(shapes, lambda xy: _unwrap(xy, longitude))


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(parse_crs(source), parse_crs(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"Coordinates in {parse_crs(source).name} can't be converted to "
            f"{parse_crs(target).name}. Name the right system with crs=, or use crs='planar'."
        ) from None


def _unit(crs: str) -> str:
    name = parse_crs(crs).axis_info[0].unit_name
    return _UNIT_SYMBOLS.get(name, name)


def _unwrap(points: np.ndarray, longitude: float) -> np.ndarray:
    result = points.copy()
    result[:, 0] -= 360 * np.round((points[:, 0] - longitude) / 360)
    return result


def _longitude_range(longitudes: np.ndarray) -> tuple[float, float]:
    """The middle and the length of the shortest arc that holds all the longitudes."""
    if not longitudes.size:
        return 0.0, 0.0
    west, east = float(longitudes.min()), float(longitudes.max())
    if east - west > 180:
        around = np.unique(longitudes % 360)
        gaps = np.diff(around, append=around[0] + 360)
        span = 360 - float(gaps.max())
        # A span of zero is a box around the whole globe.
        if 0 < span <= _WIDEST_LOCAL_MAP:
            middle = (float(around[(gaps.argmax() + 1) % len(around)]) + span / 2) % 360
            return (middle - 360 if middle > 270 else middle), span
    return (west + east) / 2, east - west


def _equal_area(vertices: np.ndarray) -> tuple[str, float]:
    """An equal-area projection in km that suits the vertices, and its central meridian."""
    longitude, span = _longitude_range(vertices[:, 0])
    south, north = vertices[:, 1].min(), vertices[:, 1].max()
    if span <= _WIDEST_LOCAL_MAP:
        projection = f"laea +lat_0={(south + north) / 2:.6f}"
    elif south > 0 or north < 0:
        projection = f"laea +lat_0={90 if south > 0 else -90}"
    else:
        projection = "eqearth"
    return f"+proj={projection} +lon_0={longitude:.6f} +datum=WGS84 +units=km +type=crs", longitude


def _densify(shapes: Any) -> Any:
    x0, y0, x1, y1 = shapely.total_bounds(shapes)
    size = max(x1 - x0, y1 - y0)
    return shapely.segmentize(shapes, size * _EDGE_SHARE) if size > 0 else shapes
