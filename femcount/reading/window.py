"""The part of a raster file that lies under a domain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from femcount.errors import InputError
from femcount.geometry.frame import Frame, parse_crs, reproject

# A border is followed in this many steps across the domain, and the window is then widened by
# more than it can stray between two of them in another projection.
_STEPS = 1000
_MARGIN_SHARE, _MARGIN_CELLS = 0.005, 2


@dataclass(frozen=True)
class RasterLayout:
    """Where a file's cells are: `size` (columns, rows) of them, in `step`s from a `corner`."""

    size: tuple[int, int]
    corner: tuple[float, float]
    step: tuple[float, float]
    crs: str | None

    def extent(self, columns: range, rows: range) -> tuple[float, ...]:
        """The outer edges (x0, y0, x1, y1) of a window."""
        ends = np.array([[columns.start, rows.start], [columns.stop, rows.stop]])
        return tuple(np.sort(ends * self.step + self.corner, axis=0).ravel().tolist())


def window_under(
    domain: shapely.Geometry, frame: Frame, layout: RasterLayout, source: str
) -> tuple[range, range]:
    """The columns and the rows that a domain in the frame's plane needs.

    In a grid that goes round the globe, columns past the last continue from the first.
    """
    crs = frame.crs and (layout.crs or frame.crs)
    is_geographic = crs is not None and parse_crs(crs).is_geographic
    points = _outline_in(domain, frame, crs, is_geographic)
    width, height = layout.size
    x, y = ((points - layout.corner) / layout.step).T
    turn = 360 / abs(layout.step[0])
    if is_geographic:
        x = x - turn * np.round((x - width / 2) / turn)
    columns, rows = _span(x, width), _span(y, height)
    if not columns or not rows:
        extent = ", ".join(f"{edge:.7g}" for edge in layout.extent(range(width), range(height)))
        raise InputError(
            f"No part of the domain lies in {source}, whose extent is ({extent}). "
            "Check that both declare the right coordinate system."
        )
    if is_geographic and abs(turn - width) < 0.01:
        # Counted from the far side of the globe, a domain on the grid's seam is in one piece.
        across = _span(np.where(x < width / 2, x + width, x), 2 * width)
        if len(across) < min(len(columns), width / 2):
            columns = across
    return columns, rows


def _outline_in(
    domain: shapely.Geometry, frame: Frame, crs: str | None, is_geographic: bool
) -> np.ndarray:
    """(N, 2) points in `crs` whose bounds are the domain's: its border, and a pole inside it."""
    x0, y0, x1, y1 = domain.bounds
    border = shapely.segmentize(domain.boundary, max(x1 - x0, y1 - y0) / _STEPS)
    points = reproject(shapely.get_coordinates(border), frame.plane_crs, crs)
    if is_geographic:
        poles = np.array([[0.0, 90.0], [0.0, -90.0]])
        inside = shapely.intersects_xy(domain, *reproject(poles, crs, frame.plane_crs).T)
        points = np.vstack([points, poles[inside]])
    return points[np.isfinite(points).all(axis=1)]


def _span(indices: np.ndarray, size: int) -> range:
    if not len(indices):
        return range(0)
    margin = _MARGIN_CELLS + _MARGIN_SHARE * np.ptp(indices)
    first, last = np.clip([indices.min() - margin, indices.max() + margin + 1], 0, size)
    return range(int(first), int(last))
