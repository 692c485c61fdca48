"""Meridians and parallels on a projected map."""

from collections.abc import Callable

import numpy as np
import shapely
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from femcount.linalg.types import Array
from femcount.plots.maps.sheet import Panel, latitude, longitude


def add_graticule(ax: Axes, panel: Panel) -> None:
    """Faint lines behind the main map, labelled where they meet its top and its left side."""
    frame = panel.frame
    west, south, east, north = frame.shapes_from_plane(panel.land).bounds
    # The picture's corners lie beyond the land's own degrees, so the lines run on.
    middle, across, up = (west + east) / 2, min(east - west, 179.99), (north - south) / 2
    x = np.linspace(middle - across, middle + across, 200)
    y = np.linspace(max(south - up, -90), min(north + up, 90), 200)

    def on_paper(longitudes: Array | float, latitudes: Array | float) -> Array:
        degrees = np.column_stack(np.broadcast_arrays(longitudes, latitudes))
        line = panel.to_paper(frame.to_plane(degrees))
        return line[np.isfinite(line).all(axis=1)]

    meridians = {value: on_paper(value, y) for value in _round_values(west, east)}
    parallels = {value: on_paper(x, value) for value in _round_values(south, north)}
    lines = shapely.clip_by_rect(
        [shapely.LineString(line) for line in (*meridians.values(), *parallels.values())],
        *panel.bounds.ravel(),
    )
    segments = [shapely.get_coordinates(part) for part in shapely.get_parts(lines)]
    ax.add_collection(LineCollection(segments, color="#d5dae2", lw=0.5, zorder=-1), autolim=False)
    (left, bottom), (right, top) = panel.bounds
    ax.set_xticks(*_ticks(meridians, [(left, top), (right, top)], 0, longitude))
    ax.set_yticks(*_ticks(parallels, [(left, bottom), (left, top)], 1, latitude))
    ax.xaxis.tick_top()
    ax.tick_params(length=0, labelsize="small", labelcolor="#525c6b")


def _round_values(low: float, high: float) -> list[float]:
    values = ticker.MaxNLocator(6, steps=[1, 2, 3, 5, 6, 10]).tick_values(low, high)
    return [float(value) for value in values if low < value < high]


def _ticks(
    lines: dict[float, Array], side: list[tuple[float, float]], axis: int, name: Callable[..., str]
) -> tuple[list[float], list[str]]:
    """The places along a `side` at which lines meet it, and their labels, where there is room."""
    edge, labels = shapely.LineString(side), []
    places: list[float] = []
    for value, line in lines.items():
        met = shapely.get_coordinates(edge.intersection(shapely.LineString(line)))[:, axis]
        if len(met) and all(abs(met[0] - place) > edge.length / 10 for place in places):
            places.append(met[0])
            labels.append(name(value))
    return places, labels
