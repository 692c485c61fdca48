"""The user's coordinates, and the plane or line on which the model works."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from femcount.errors import InputError
from femcount.geometry.longitudes import cut_opposite, longitude_range, near_meridian, off_the_cut

if TYPE_CHECKING:
    import pyproj

_MICROSECONDS_A_DAY = 86_400e6
_UNIT_SYMBOLS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}
# A straight edge bends under projection, so it is first cut to this share of the map's size.
_EDGE_SHARE = 1 / 200
# It is cut finer if its pieces then stray from the true curve by more than this share, so that a
# point on the border stays within the domain's tolerance of it.
_STRAY = 1e-6
_MOST_PIECES = 20  # bounds that work where a projection tears an edge apart
_EARTH_RADIUS = 6_371_000.0  # metres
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
            plane, longitude = _equal_area(shapes)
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
        array, source = array.reshape(-1, 2), crs or self.crs
        if self._is_world and parse_crs(source).is_geographic:
            array = off_the_cut(array, self.longitude)
        return reproject(array, source, self.plane_crs)

    def from_plane(self, points: np.ndarray) -> np.ndarray:
        """The user's coordinates of (N, d) points: (N, 2), or (N,) numbers or datetime64."""
        points = np.asarray(points, dtype=float)
        if self.dimension == 2:
            result = reproject(points, self.plane_crs, self.crs)
            if not self.is_geographic:
                return result
            # On the cut of a world map, only the sign of x says which edge a point is on.
            side = 90 * np.sign(points[:, 0]) if self._is_world else 0
            return near_meridian(result, self.longitude + side)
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
        if self._is_world and parse_crs(source).is_geographic:
            shapes = _each(cut_opposite, shapes, self.longitude)
        return _transformed(shapes, lambda xy: self.to_plane(xy, source))

    def shapes_from_plane(self, shapes: Any) -> Any:
        """A geometry of the plane, or an array of them, in the user's coordinates."""
        if self.plane_crs in (None, self.crs):
            return shapes
        if self.is_geographic and self._pole:
            shapes = _each(_slit, shapes, self._pole)
        return shapely.transform(shapely.segmentize(shapes, _edge_length(shapes)), self.from_plane)

    @property
    def _projection(self) -> dict[str, str]:
        """The parameters that `_equal_area` chose; none if the plane is the map's own."""
        words = [] if self.plane_crs == self.map_crs else str(self.plane_crs).split()
        return dict(word[1:].partition("=")[::2] for word in words)

    @property
    def _is_world(self) -> bool:
        """Whether the plane is the globe, cut open opposite its central meridian."""
        return self._projection.get("proj") == "eqearth"

    @property
    def _pole(self) -> int:
        """1 if the plane is centred on the north pole, -1 if on the south pole, and else 0."""
        return {"90": 1, "-90": -1}.get(self._projection.get("lat_0", ""), 0)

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


def metres_per_unit(crs: Any) -> float:
    """The length of a system's unit; for degrees, along a meridian."""
    system = parse_crs(crs)
    factor = system.axis_info[0].unit_conversion_factor  # to metres, or to radians
    return factor * _EARTH_RADIUS if system.is_geographic else factor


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


def _equal_area(shapes: Any) -> tuple[str, float]:
    """An equal-area projection in km that suits the shapes, and its central meridian."""
    longitude, span = longitude_range(shapes)
    _, south, _, north = shapely.total_bounds(shapes)
    if span <= _WIDEST_LOCAL_MAP:
        projection = f"laea +lat_0={(south + north) / 2:.6f}"
    elif south > 0 or north < 0:
        projection = f"laea +lat_0={90 if south > 0 else -90}"
    else:
        projection = "eqearth"
    return f"+proj={projection} +lon_0={longitude:.6f} +datum=WGS84 +units=km +type=crs", longitude


def _each(function: Callable[..., np.ndarray], shapes: Any, *arguments: Any) -> Any:
    """Apply a function of an array of geometries to such an array, or to one geometry."""
    result = function(np.array(shapes, object, ndmin=1), *arguments)
    return result if np.ndim(shapes) else result[0]


def _slit(shapes: np.ndarray, pole: int) -> np.ndarray:
    """Shapes of a polar plane, cut from the pole along the meridian where longitudes jump."""
    reach = 2 * np.abs(shapely.total_bounds(shapes)).max()
    # A thin wedge, and a small disc that opens the pole out into the map's top or bottom edge.
    wedge = shapely.Polygon([(0, 0), (-1e-7 * reach, pole * reach), (1e-7 * reach, pole * reach)])
    cut = wedge | shapely.Point(0, 0).buffer(1e-5 * reach)
    shapes, crossed = shapes.copy(), shapely.intersects(shapes, cut)
    shapes[crossed] = shapely.difference(shapes[crossed], cut)
    return shapes


def _size(shapes: Any) -> float:
    x0, y0, x1, y1 = shapely.total_bounds(shapes)
    return float(np.nan_to_num(max(x1 - x0, y1 - y0)))


def _edge_length(shapes: Any) -> float:
    return _size(shapes) * _EDGE_SHARE or np.inf


def _transformed(shapes: Any, transform: Callable[[np.ndarray], np.ndarray]) -> Any:
    """The shapes' image, with edges short enough to follow the curves that they become."""
    length = _edge_length(shapes)
    dense = shapely.segmentize(shapes, length)
    image = shapely.transform(dense, transform)
    rings = shapely.get_rings(shapely.get_parts(dense))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    # A chord strays as the square of its length, so the longest ones decide.
    first = np.flatnonzero((np.diff(ring) == 0) & (np.hypot(*np.diff(points.T)) > length / 10))
    middles = (points[first] + points[first + 1]) / 2
    ends = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(image)))
    a, b, middle = (
        each[:, 0] + 1j * each[:, 1]  # a matrix product would set BLAS's threads spinning
        for each in (ends[first], ends[first + 1], transform(middles))
    )
    allowed = _STRAY * _size(image)
    stray = np.abs(((middle - a) * np.conj(b - a)).imag) / np.maximum(np.abs(b - a), allowed)
    excess = stray.max(initial=0) / allowed if allowed else 0
    if not excess > 1:
        return image
    pieces = min(np.ceil(np.sqrt(excess)), _MOST_PIECES)
    return shapely.transform(shapely.segmentize(shapes, length / pieces), transform)
