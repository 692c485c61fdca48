"""Maps in degrees, whose longitudes repeat every 360°."""

import numpy as np
import shapely
from shapely import Geometry, affinity

from femcount.geometry.outline import polygons_of

_WIDEST_JOINED = 300.0  # a wider map is of the world, which its maker has already cut somewhere
_LONGEST_JUMP = 60.0  # an edge across the antimeridian is short; a side of a wide box is not
_ROUNDING = 1e-5  # degrees by which a world map's edges may miss ±180
_HAIR = 1e-6  # degrees, or 11 cm: the last digit of a projection's central meridian


def longitude_range(shapes: Geometry | np.ndarray) -> tuple[float, float]:
    """The middle and the length of the shortest arc of longitudes that holds the polygons."""
    bounds = shapely.bounds(shapely.get_parts(shapes))
    west, east = bounds[np.isfinite(bounds).all(axis=1)][:, ::2].T
    if not west.size:
        return 0.0, 0.0
    middle, span = float(west.min() + east.max()) / 2, float(east.max() - west.min())
    if span > 180:
        order = np.argsort(west % 360)
        start = west[order] % 360
        stop = start + (east - west)[order]
        # How far east the polygons so far reach, counting those that have come round the globe.
        reached = np.maximum(np.maximum.accumulate(stop), stop.max() - 360)
        gaps = np.append(start[1:], start[0] + 360) - reached
        shortest = 360 - float(gaps.max())
        if shortest <= _WIDEST_JOINED and (shortest < span - _ROUNDING or middle < -90):
            middle = (float(start[(gaps.argmax() + 1) % len(start)]) + shortest / 2) % 360
            return (middle - 360 if middle > 270 else middle), shortest
    if span >= 360 - _ROUNDING:
        return 180.0 * round(middle / 180) if span > 360 + _ROUNDING else round(middle, 4), 360.0
    return middle, span


def join_antimeridian(shapes: np.ndarray) -> np.ndarray:
    """(J,) shapes with no jump of 360° inside a ring, nor between parts unless they span the world.

    An edge runs straight from one longitude to the next, however far; see `_unwrapped` for when it
    is taken to cross the antimeridian instead.
    """
    west, _, east, _ = shapely.total_bounds(shapes)
    if not east - west > 180:
        return shapes
    shapes = shapes.copy()
    bounds = shapely.bounds(shapes)
    for index in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        shapes[index] = shapely.MultiPolygon(
            [_in_one_piece(polygon) for polygon in polygons_of(shapes[index])]
        )
    middle, span = longitude_range(shapes)
    if span > _WIDEST_JOINED:
        return shapes
    return shapely.transform(shapes, lambda xy: near_meridian(xy, middle))


def near_meridian(points: np.ndarray, longitude: float | np.ndarray) -> np.ndarray:
    """(N, 2) points, with their longitudes within 180° of the given one."""
    result = points.copy()
    result[:, 0] -= 360 * np.round((points[:, 0] - longitude) / 360)
    return result


def off_the_cut(points: np.ndarray, longitude: float) -> np.ndarray:
    """As `near_meridian`, but short of 180° from it, which PROJ may put on either edge of a map."""
    result = near_meridian(points, longitude)
    result[:, 0] = np.clip(result[:, 0], longitude - 180 + _HAIR, longitude + 180 - _HAIR)
    return result


def cut_opposite(shapes: np.ndarray, longitude: float) -> np.ndarray:
    """(J,) valid shapes within 180° of a meridian: what lies beyond moves to the other side."""
    shapes, bounds = shapes.copy(), shapely.bounds(shapes)
    window = shapely.box(longitude - 180, -90, longitude + 180, 90)
    for index in np.flatnonzero((np.abs(bounds[:, ::2] - longitude) > 180).any(axis=1)):
        copies = [affinity.translate(shapes[index], turn) for turn in (-360, 0, 360)]
        parts = polygons_of(shapely.intersection(copies, window))
        west, _, east, _ = shapely.bounds(parts).T
        shapes[index] = shapely.union_all(parts[east - west > _ROUNDING])
    return shapes


def _in_one_piece(polygon: Geometry) -> Geometry:
    shell, *holes = (shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon))
    joined = _unwrapped(shell)
    if joined is None:
        return polygon
    middle = (joined[:, 0].min() + joined[:, 0].max()) / 2
    return shapely.Polygon(joined, [near_meridian(hole, middle) for hole in holes])


def _unwrapped(ring: np.ndarray) -> np.ndarray | None:
    """The ring (K, 2) with edges of over 180° going the short way, or None if they mean the long.

    From 179 to -179 is two degrees across Fiji, but from -130 to 140 is the side of a wide box.
    """
    steps = np.diff(ring[:, 0])
    turns = np.where(np.abs(steps) > 180, -360 * np.sign(steps), 0)
    if not turns.any() or turns.sum():  # the second: a ring round a pole, closed along the map
        return None
    joined = ring.copy()
    joined[1:, 0] += np.cumsum(turns)
    width, height = np.ptp(joined, axis=0)
    literal = shapely.linearrings(ring)
    is_box = len(np.unique(ring, axis=0)) == 4 and all(len(set(axis)) == 2 for axis in ring.T)
    # Bounds, shapely's boxes and GeoJSON's all run counter-clockwise.
    if is_box and shapely.is_ccw(literal):
        return None
    # A box round nearly the whole globe would become a thin strip down the antimeridian.
    if width < _ROUNDING or (height > _LONGEST_JUMP / 2 and width < height / 5):
        return None
    is_short = np.abs(steps + turns)[turns != 0].max() <= _LONGEST_JUMP
    untangles = not literal.is_simple and shapely.linearrings(joined).is_simple
    return joined if is_short or untangles else None
