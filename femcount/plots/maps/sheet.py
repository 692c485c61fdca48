"""How a map is laid on paper: its projection, and insets for the parts that lie far off.

Coordinates on paper are the user's own wherever those make a true picture.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import shapely

from femcount.domains import Domain
from femcount.domains.region import cell_centres
from femcount.geometry.frame import Frame, reproject
from femcount.geometry.outline import polygons_of
from femcount.linalg.types import Array
from femcount.plots.maps import insets
from femcount.prediction.grid import Grid
from femcount.prediction.queries import Query

_STRETCH = 1.1  # a map in degrees is projected if its widest parallel exceeds its shortest by more
_INSET_SIZE = 0.3  # the height of an inset, over the mean side of the main map
_MARGIN = 0.015  # round a map, as a share of its longer side


@dataclass(frozen=True, eq=False)
class Panel:
    """Some `land` of the plane, projected to `crs`, and then scaled and shifted."""

    land: Any
    frame: Frame
    crs: str | None
    scale: float = 1.0
    shift: Array | float = 0.0

    def to_paper(self, points: Array) -> Array:
        return self.scale * reproject(points, self.frame.plane_crs, self.crs) + self.shift

    def to_plane(self, points: Array) -> Array:
        return reproject((points - self.shift) / self.scale, self.crs, self.frame.plane_crs)

    @cached_property
    def bounds(self) -> Array:
        """(2, 2): the corners on paper, with a margin."""
        corners = self.to_paper(shapely.get_coordinates(self.land))
        low, high = np.nanmin(corners, axis=0), np.nanmax(corners, axis=0)
        margin = _MARGIN * (high - low).max()
        return np.array([low - margin, high + margin])

    @property
    def caption(self) -> str:
        """Where an inset belongs, and its scale if that is not the main map's."""
        x, y = self.frame.from_plane(shapely.get_coordinates(self.land.centroid))[0]
        place = f"{x:.4g}, {y:.4g}"
        if self.frame.is_geographic:
            place = f"{latitude(round(y))} {longitude(round(x))}"
        return place + f"\nscale ×{self.scale:g}" * (self.scale != 1)


@dataclass(frozen=True, eq=False)
class Sheet:
    """A domain on paper. The first of the `panels` is the main map, and the others are insets."""

    domain: Domain
    panels: tuple[Panel, ...]

    @property
    def is_plain(self) -> bool:
        """Whether the paper has the user's coordinates."""
        return len(self.panels) == 1 and self.panels[0].crs == self.domain.frame.crs

    @cached_property
    def bounds(self) -> Array:
        """(2, 2): the corners of everything."""
        corners = np.vstack([panel.bounds for panel in self.panels])
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    @cached_property
    def aspect(self) -> float:
        """The length of a unit of y over that of a unit of x."""
        if self.is_plain and self.domain.frame.is_geographic:
            return float(1 / np.cos(np.radians(self.bounds[:, 1].mean())))
        return 1.0

    def moved(self, step: Array) -> Self:
        """A copy that lies elsewhere on the paper."""
        panels = tuple(replace(panel, shift=panel.shift + step) for panel in self.panels)
        return replace(self, panels=panels)

    def points(self, points: Array) -> Array:
        """(N, 2) points of the plane, on paper."""
        result, owner = np.empty((len(points), 2)), self._owner(points)
        for index, panel in enumerate(self.panels):
            result[owner == index] = panel.to_paper(points[owner == index])
        return result

    def shapes(self, shapes: Array) -> Array:
        """(J,) (Multi)Polygons of the plane, on paper. Each polygon goes to its own panel."""
        parts, whose = shapely.get_parts(_bendable(shapes, self.domain), return_index=True)
        kept = shapely.area(parts) > 0
        parts, whose = parts[kept], whose[kept]
        owner = self._owner(shapely.get_coordinates(shapely.centroid(parts)))
        for index, panel in enumerate(self.panels):
            parts[owner == index] = shapely.transform(parts[owner == index], panel.to_paper)
        result = np.full(len(shapes), shapely.MultiPolygon(), object)
        return shapely.multipolygons(parts, indices=whose, out=result) if len(parts) else result

    def grid(self, cells: int) -> Grid:
        """Square cells on paper, so many along its longer side. The query is in the plane."""
        if cells not in self._grids:
            self._grids[cells] = self._new_grid(cells)
        return self._grids[cells]

    @cached_property
    def _grids(self) -> dict[int, Grid]:
        return {}

    def _new_grid(self, cells: int) -> Grid:
        low, high = self.bounds
        side = (high - low).max() / cells
        columns, rows = np.ceil((high - low) / side).astype(int)
        bounds = np.array([low, low + side * np.array([columns, rows])])
        centres, places = cell_centres(bounds, columns, rows), np.full((rows * columns, 2), np.nan)
        for panel in self.panels:
            boxed = ((centres >= panel.bounds[0]) & (centres <= panel.bounds[1])).all(axis=1)
            places[boxed] = panel.to_plane(centres[boxed])
        inside, admitted = self.domain.admit(places)
        places[inside] = admitted
        # An island that holds no cell's centre would stay blank, so it lends its cell a point.
        islands = shapely.get_coordinates(shapely.point_on_surface(polygons_of(self.domain.shape)))
        cell = ((self.points(islands) - low) // side).astype(int) @ [1, columns]
        places[cell[~inside[cell]]] = islands[~inside[cell]]
        inside[cell] = True
        return Grid(bounds, (rows, columns), Query(places[inside], inside, None, np.ones(1), None))

    def _owner(self, points: Array) -> Array:
        """(N,): the panel whose land is nearest to each point."""
        if len(self.panels) == 1:
            return np.zeros(len(points), int)
        places = shapely.points(points)
        distances = [shapely.distance(panel.land.convex_hull, places) for panel in self.panels]
        return np.argmin(distances, axis=0)


@lru_cache(maxsize=2)  # a report draws one domain many times
def sheet_of(domain: Domain) -> Sheet:
    """The main map, and under it a row of the insets."""
    groups = insets.split(polygons_of(_bendable(domain.shape, domain)))
    main, *others = (
        _projected(shapely.multipolygons(group), domain.frame, len(groups) > 1) for group in groups
    )
    (left, top), sides = main.bounds[0], np.ptp(main.bounds, axis=0)
    height = _INSET_SIZE * np.sqrt(sides.prod())
    room, gap = np.array([sides[0] / max(len(others), 2), height]), height / 15
    panels = [main]
    for index, inset in enumerate(others):
        scale = _inset_scale(float((0.9 * room / np.ptp(inset.bounds, axis=0)).min()))
        middle = top - gap - scale * np.ptp(inset.bounds[:, 1]) / 2
        centre = np.array([left + (index + 0.5) * room[0], middle])
        panels.append(replace(inset, scale=scale, shift=centre - scale * inset.bounds.mean(axis=0)))
    return Sheet(domain, tuple(panels))


def longitude(degrees: float) -> str:
    """Such as "78°W", whichever turn of the globe the number is in."""
    degrees = round((degrees + 180) % 360 - 180, 8)
    return f"{abs(degrees):.10g}°" + ("" if degrees % 180 == 0 else "E" if degrees > 0 else "W")


def latitude(degrees: float) -> str:
    """Such as "35°N"."""
    degrees = round(degrees, 8)
    return f"{abs(degrees):.10g}°" + ("" if degrees == 0 else "N" if degrees > 0 else "S")


def _projected(land: Any, frame: Frame, has_insets: bool) -> Panel:
    """In the user's coordinates, unless those are degrees that would distort the land."""
    if not frame.is_geographic:
        return Panel(land, frame, frame.crs)
    degrees = frame.shapes_from_plane(land)
    west, south, east, north = degrees.bounds
    widths = np.cos(np.radians([south, north, np.clip(0, south, north)]))
    is_true = widths.max() <= _STRETCH * widths.min() and west >= -180 and east <= 180
    if is_true and not has_insets:
        return Panel(land, frame, frame.crs)
    return Panel(land, frame, Frame.for_map(degrees, frame.crs).plane_crs)


def _inset_scale(largest: float) -> float:
    """1 if the land then fits and fills a quarter of its room; else a round factor that fits."""
    if 1 <= largest <= 4:
        return 1.0
    wanted = largest if largest < 1 else largest / 2
    unit = 10.0 ** np.floor(np.log10(wanted))
    return float(f"{unit * np.floor(wanted / unit):.1g}")


def _bendable(shapes: Any, domain: Domain) -> Any:
    """With edges short enough to follow a projection."""
    return shapes if domain.frame.crs is None else shapely.segmentize(shapes, domain.diameter / 200)
