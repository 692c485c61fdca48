"""Shapes, pictures and scales of colour in the form that a browser takes."""

import base64
import io
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from matplotlib import colors, image, ticker

from femcount.linalg.types import Array
from femcount.plots.maps.paper import overhanging
from femcount.plots.maps.sheet import Sheet
from femcount.plots.scales import Scale
from femcount.prediction.grid import Grid

_STEPS = 200_000  # along the map's longer side: 25 m across a continent
_DETAIL = 10  # steps that a border may stray, which shows only when zoomed in twenty times
_MOST_CORNERS = 400_000  # of one set of shapes, at about 7 bytes each
_SHADES = 64  # of a continuous scale


@dataclass(frozen=True)
class Viewport:
    """A sheet in the whole numbers of an SVG picture, whose y runs downwards."""

    sheet: Sheet

    def box(self, bounds: Array) -> list[int]:
        """(2, 2) bounds on paper as x, y, width and height."""
        corners = np.rint(self._from_paper(bounds)).astype(int)
        return [*corners.min(axis=0).tolist(), *np.ptp(corners, axis=0).tolist()]

    def points(self, points: Array) -> Array:
        """(N, 2) points of the plane."""
        return np.rint(self._from_paper(self.sheet.points(points)))

    def paths(self, shapes: Array) -> list[str]:
        """The SVG path of each shape of the plane, with as much detail as a small file allows."""
        drawn = shapely.transform(self.sheet.shapes(shapes), self._from_paper)
        # A city's wards keep their outlines beside a country's provinces.
        tolerance = np.clip(np.sqrt(shapely.area(drawn)) / 50, 0.5, _DETAIL)
        for _ in range(8):  # a shape keeps a few corners whatever the tolerance
            drawn = shapely.simplify(drawn, tolerance)
            if shapely.get_num_coordinates(drawn).sum() <= _MOST_CORNERS:
                break
            tolerance *= 2
        return ["".join(map(_ring, shapely.get_rings(shapely.get_parts(each)))) for each in drawn]

    def _from_paper(self, points: Array) -> Array:
        (left, bottom), (right, top) = self.sheet.bounds
        aspect = self.sheet.aspect
        step = max(right - left, (top - bottom) * aspect) / _STEPS
        return (points - [left, top]) * [1, -aspect] / step


def picture(grid: Grid, values: Array, scale: Scale) -> str:
    """The (N,) values of a grid as the address of a PNG file that holds them."""
    pixels = np.ma.masked_invalid(overhanging(grid, values)[::-1])
    rgba = scale.cmap(scale.norm(pixels.filled(scale.norm.vmax)), bytes=True)
    rgba[pixels.mask, 3] = 0
    file = io.BytesIO()
    image.imsave(file, rgba, format="png")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode("ascii")


def legend(scale: Scale) -> dict[str, Any]:
    """`colours`, the `breaks` between them, and `ticks` as pairs of a share of the bar and text."""
    norm: Any = scale.norm
    if isinstance(norm, colors.BoundaryNorm):
        edges = ticks = norm.boundaries
        places = np.linspace(0, 1, len(ticks))
    else:
        edges = np.asarray(norm.inverse(np.linspace(0, 1, _SHADES + 1)))
        ticks = np.array(scale.bar.get("ticks", ticker.MaxNLocator(5).tick_values(*edges[[0, -1]])))
        ticks = ticks[(ticks >= norm.vmin) & (ticks <= norm.vmax)]
        places = norm(ticks)
    shades = scale.cmap((np.arange(len(edges) - 1) + 0.5) / (len(edges) - 1))
    return {
        "colours": [colors.to_hex(shade) for shade in shades],
        "breaks": edges[1:-1],
        "ticks": [[float(at), f"{tick:,.6g}"] for at, tick in zip(places, ticks, strict=True)],
    }


def _ring(ring: shapely.LinearRing) -> str:
    """The first corner, and the steps from there on, which need fewer digits."""
    corners = np.rint(shapely.get_coordinates(ring)).astype(int)
    steps = " ".join(map(str, np.diff(corners[:-1], axis=0).ravel().tolist()))
    return f"M{corners[0, 0]} {corners[0, 1]}l{steps.replace(' -', '-')}z"
