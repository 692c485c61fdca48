"""Which parts of a map lie so far off that they are drawn in insets."""

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from femcount.linalg.types import Array

_GAP = 0.1  # of the largest polygon's extent: islands nearer than this belong together
_MOST_INSETS = 6  # that fit in a row under the map
_MAIN_SHARE = 2 / 3  # of the land, without which no part is the main one
_SHRUNK = 0.4  # of the picture: a main part that would get less gives the others insets


def split(polygons: Array) -> list[Array]:
    """(P,) polygons of the plane in groups: the main one first, and then one for each inset."""
    hulls, areas = shapely.convex_hull(polygons), shapely.area(polygons)
    gap = _GAP * float(np.hypot(*_sides(polygons[[areas.argmax()]])))
    while True:
        group = _linked(hulls, gap)
        largest = np.bincount(group, areas).argmax()
        # What lies within the main part's picture anyway stays there.
        picture = shapely.box(*shapely.total_bounds(hulls[group == largest])).buffer(gap)
        others = np.unique(group[~shapely.covers(picture, hulls)])
        if len(others) <= _MOST_INSETS:
            break
        gap *= 2
    is_main = ~np.isin(group, others)
    main = polygons[is_main]
    is_shrunk = _sides(main).prod() < _SHRUNK * _sides(polygons).prod()
    if not is_shrunk or areas[is_main].sum() < _MAIN_SHARE * areas.sum():
        return [polygons]
    insets = [polygons[group == each] for each in others]
    return [main, *sorted(insets, key=lambda inset: shapely.total_bounds(inset)[::2].sum())]


def _linked(shapes: Array, gap: float) -> Array:
    """(P,): a label shared by the shapes that steps of at most `gap` join."""
    pairs = shapely.STRtree(shapes).query(shapes, "dwithin", distance=gap)
    links = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(len(shapes),) * 2)
    return connected_components(links, directed=False)[1]


def _sides(shapes: Array) -> Array:
    return np.ptp(shapely.total_bounds(shapes).reshape(2, 2), axis=0)
