"""Simulate Matérn fields on a grid, and the point processes that they drive."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.errors import InputError
from femcount.geometry.arrays import as_floats
from femcount.geometry.frame import Frame
from femcount.lgcp.embedding import Embedding
from femcount.lgcp.settings import positive
from femcount.linalg.types import Array
from femcount.prediction.intensity import Seed, check_count
from femcount.prediction.simulation import event_table, poisson_counts
from femcount.priors import matern

_PIXELS = {1: 4096, 2: 256}  # along the longer side, by dimension
_SMOOTHEST = 8.0


def simulate_field(
    domain: Any,
    *,
    range: float,
    variance: float = 1.0,
    smoothness: float | None = None,
    pixels: int | None = None,
    draws: int | None = None,
    seed: Seed = None,
) -> Array:
    """A Matérn field with mean 0, at the centres of a grid of pixels over the domain's bounds.

    The values are (rows, columns) and north-up, or (pixels,) on an interval, as `Raster` takes
    them. With `draws`, that many independent fields are stacked along a first axis.

    Args:
        domain: An interval (a, b), bounds (x0, y0, x1, y1) or a shapely (Multi)Polygon.
        range: sqrt(8 smoothness) / kappa: the distance at which the correlation is about 0.14.
        variance: The variance at every point.
        smoothness: By default that of `fit`: 1 on a map, 3/2 on an interval.
        pixels: Their number along the longer side; by default 256, or 4,096 on an interval.
        draws: The number of fields.
        seed: An integer or a numpy Generator.
    """
    low, high = _bounds(domain)
    sides = (high - low)[::-1]
    nu = matern.smoothness(len(low)) if smoothness is None else positive("smoothness", smoothness)
    if nu > _SMOOTHEST:
        raise InputError(f"smoothness={smoothness!r}: give {_SMOOTHEST:g} at most.")
    longest = _PIXELS[len(low)] if pixels is None else check_count("pixels", pixels)
    shape = tuple(max(1, round(longest * side / sides.max())) for side in sides)
    sd = np.sqrt(positive("variance", variance))
    count = 1 if draws is None else check_count("draws", draws)
    embedding = Embedding.of(shape, sides / shape, positive("range", range), nu)
    fields = sd * embedding.draw(count, np.random.default_rng(seed))
    return fields[0] if draws is None else fields


def simulate_events(
    domain: Any,
    *,
    range: float,
    variance: float = 1.0,
    mean: float | Callable[[Array], Array] = 0.0,
    smoothness: float | None = None,
    pixels: int | None = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw a log-Gaussian Cox pattern, as a table with the columns time, or x and y.

    The log intensity is constant on each pixel. It is `mean` plus the field that `simulate_field`
    gives for the same arguments and `seed`. `mean` is a number, or a function of points (N, 2), or
    (N,) on an interval. About exp(mean + variance / 2) events are expected in each unit of area.
    """
    generator, (low, high) = np.random.default_rng(seed), _bounds(domain)
    field = simulate_field(
        domain, range=range, variance=variance, smoothness=smoothness, pixels=pixels, seed=generator
    )
    step = (high - low) / field.shape[::-1]
    corners = low + step * np.indices(field.shape).reshape(field.ndim, -1)[::-1].T
    rising = field if field.ndim == 1 else field[::-1]  # a north-up grid starts at the top
    logs = rising.ravel() + _means(mean, corners + step / 2)
    with np.errstate(over="ignore"):
        counts = poisson_counts(np.exp(logs) * step.prod(), generator)
    points = np.repeat(corners, counts, axis=0)
    points = generator.permutation(points + step * generator.random(points.shape))
    if isinstance(domain, shapely.Geometry):
        points = points[shapely.contains_xy(domain, *points.T)]
    return event_table(points, Frame(field.ndim))


def _bounds(domain: Any) -> tuple[Array, Array]:
    """The lower and the upper corner, each (d,)."""
    ends = as_floats(domain.bounds if isinstance(domain, shapely.Geometry) else domain, "domain")
    if ends.shape in ((2,), (4,)) and np.isfinite(ends).all():
        low, high = ends.reshape(2, -1)
        if (low < high).all():
            return low, high
    raise InputError("domain must be (a, b), (x0, y0, x1, y1) or a polygon, and not be empty.")


def _means(mean: Any, centres: Array) -> Array:
    given = mean(centres[:, 0] if centres.shape[1] == 1 else centres) if callable(mean) else mean
    values = as_floats(given, "mean")
    if values.shape not in ((), (len(centres),)) or not (values < np.inf).all():
        raise InputError("mean must be a number, or a function that gives one for each point.")
    return values
