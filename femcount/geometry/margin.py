"""A margin round a domain that stops at its holes, bays and straits.

A penalty that ends at the border holds the surface from one side only, which doubles its variance
there. A margin removes that, but it must not open a short cut across water that the domain keeps
apart.
"""

import numpy as np
import shapely
from shapely import Geometry

from femcount.geometry.outline import outline, polygons_of

_GRID = 2**20  # as for the mesher: on integers, a shift or a change of units changes nothing
_CRACK = 1e-4 * _GRID
_ISLET = 0.02  # a piece with less of the largest one's area may be taken into the margin
_DEEP = 3.0  # a bay's shore is at least this many times as long as its mouth


def with_margin(domain: Geometry, width: float) -> Geometry:
    """The domain with a margin of `width` times the square root of its area."""
    bounds = shapely.bounds(domain).reshape(2, 2)
    origin, step = bounds[0], (bounds[1] - bounds[0]).max() / _GRID
    snapped = shapely.transform(domain, lambda points: np.rint((points - origin) / step))
    snapped = shapely.normalize(shapely.multipolygons(polygons_of(snapped)))
    reach = width * np.sqrt(snapped.area)
    if reach < 30 * _CRACK:
        return domain
    land = outline(snapped, reach / 4, _CRACK)[0]
    grown = shapely.simplify(shapely.buffer(land, reach, quad_segs=3), reach / 8)
    # Wide channels and no thin strips: either would cost the mesh many small cells.
    parts = polygons_of(land)
    main = shapely.multipolygons(parts[shapely.area(parts) >= _ISLET * shapely.area(parts).max()])
    grown = shapely.difference(grown, _barriers(main, reach))
    for distance in (-reach / 4, reach / 4):
        grown = shapely.buffer(grown, distance, join_style="mitre", mitre_limit=1.5)
    shape = shapely.union(grown, land, grid_size=1.0)
    parts = polygons_of(shape)
    shape = shapely.multipolygons(parts[shapely.intersects(parts, land)])
    return shapely.transform(shape, lambda points: origin + step * points)


def _barriers(land: Geometry, reach: float) -> Geometry:
    """Holes, deep bays and straits, each with a channel from its mouth out through the margin."""
    # Shrinking a little more than we grew leaves no slivers along the open coast.
    closed = shapely.buffer(shapely.buffer(land, 1.2 * reach), -1.21 * reach)
    inlets = polygons_of(shapely.difference(closed, land))
    mouths = shapely.difference(shapely.boundary(inlets), shapely.buffer(land, 1e-6 * reach))
    shores = shapely.length(inlets) - shapely.length(mouths)
    pieces = shapely.STRtree(polygons_of(land)).query(inlets, "dwithin", distance=1e-3 * reach)[0]
    is_strait = np.bincount(pieces, minlength=len(inlets)) > 1
    is_bay = (shores > _DEEP * shapely.length(mouths)) & (shores > reach)
    kept = is_strait | is_bay | (shapely.length(mouths) == 0)
    lines = shapely.get_parts(shapely.line_merge(mouths[kept]))
    lines = lines[~shapely.is_empty(lines)]
    ends = [shapely.get_coordinates(shapely.get_point(lines, end)) for end in (0, -1)]
    chords = shapely.linestrings(np.stack(ends, axis=1))
    channels = shapely.buffer(chords, 2.5 * reach, cap_style="flat")
    channels = shapely.buffer(channels, reach / 5, join_style="mitre")
    return shapely.union_all(np.concatenate([inlets[kept], channels]))
