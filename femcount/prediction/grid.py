"""A fitted intensity on a regular grid of the user's coordinates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from femcount.domains import Domain, Interval
from femcount.domains.region import cell_centres
from femcount.errors import InputError
from femcount.export import formats
from femcount.export.files import PathLike
from femcount.linalg.types import Array
from femcount.prediction import times
from femcount.prediction.arguments import Covariates, covariate_table
from femcount.prediction.intensity import COLUMNS, Intensity
from femcount.prediction.queries import Query
from femcount.prediction.simulation import event_table

_MAX_CELLS = 50_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Square cells over a map: `shape` (rows, columns) from the lower left, within `bounds` (2, 2).

    `query` asks for their centres.
    """

    bounds: Array
    shape: tuple[int, int]
    query: Query

    @classmethod
    def over(cls, domain: Domain, side: float | None = None, cells: int = 500) -> "Grid":
        """With cells of a given `side`, or else `cells` of them along the map's longer side."""
        low, high = np.reshape(domain.frame.shapes_from_plane(domain.shape).bounds, (2, 2))
        side = side or float((high - low).max()) / cells
        columns, rows = _counts(high - low, side)
        bounds = np.array([low, low + side * np.array([columns, rows])])
        inside, places = domain.admit(domain.frame.to_plane(cell_centres(bounds, columns, rows)))
        return cls(bounds, (rows, columns), Query(places, inside, None, np.ones(1), None))

    def moved(self, step: Array) -> "Grid":
        """The same cells, to be drawn elsewhere."""
        return replace(self, bounds=self.bounds + step)

    def image(self, values: Array) -> Array:
        """(..., rows, columns) from values at the centres inside the domain; NaN elsewhere."""
        return self.query.spread(values).reshape(*values.shape[:-1], *self.shape)


def export_surface(
    domain: Domain,
    intensity_for: Callable[[Query], Intensity],
    path: PathLike,
    resolution: float | None,
    covariates: Covariates,
    instants: Array | None,
) -> None:
    """In space and time, at each of the `instants`."""
    suffix, in_time = Path(path).suffix.lower(), isinstance(domain, Interval)
    frame, table = domain.frame, covariate_table(covariates)
    allowed = (".csv",) if in_time else (".tif", ".tiff", ".csv")
    if suffix not in allowed:
        raise InputError(
            f"Can't write this surface as {path}. End the name in {' or '.join(allowed)}."
        )
    if resolution is not None and not 0 < resolution < np.inf:
        raise InputError(f"resolution={resolution!r}: give the side of a cell, above 0.")
    if isinstance(table, pd.DataFrame) and len(table) != 1:
        raise InputError("A surface is for one set of covariates. Give each of them one value.")
    if in_time:
        steps = _counts(np.ptp(domain.bounds, axis=0), resolution)[0] if resolution else 500
        query = Query(domain.grid(steps + 1), np.ones(steps + 1, bool), table, np.ones(1), None)
    else:
        grid = Grid.over(domain, resolution)
        query = replace(grid.query, covariates=table)
    maps, places, span = [intensity_for(query)], query.places, domain.period
    if instants is not None:
        if len(places) * len(instants) > _MAX_CELLS:
            raise InputError("These maps have too many cells. Give fewer times, or a resolution.")
        instants = np.unique(instants)
        maps = [maps[0].during(np.full((1, 2), instant)) for instant in instants]
    if suffix == ".csv":
        estimates, clock = np.hstack([each.estimates(places, 0.95) for each in maps]), None
        if instants is not None and span is not None:
            places = np.column_stack(
                [np.tile(places, (len(maps), 1)), instants.repeat(len(places))]
            )
            clock = span.frame
        columns = dict(zip(COLUMNS, estimates, strict=True))
        formats.write_csv(event_table(places, frame, None, clock).assign(**columns), path)
        return
    if instants is not None and span is not None and len(maps) > 1:
        labels, values = times.names(span, instants), np.array([each.at(places) for each in maps])
    else:
        labels, values = list(COLUMNS), maps[0].estimates(places, 0.95)
    bands = dict(zip(labels, grid.image(values)[:, ::-1], strict=True))
    formats.write_geotiff(bands, tuple(grid.bounds.ravel()), frame.crs, path)


def _counts(lengths: Array, side: float) -> list[int]:
    counts = np.maximum(np.ceil(lengths / side - 1e-9), 1)
    if counts.prod() > _MAX_CELLS:
        raise InputError(
            f"A resolution of {side:g} makes {counts.prod():.3g} cells, and the limit is "
            f"{_MAX_CELLS:,}. It is in the units of your coordinates: give a larger one."
        )
    return [int(count) for count in counts]
