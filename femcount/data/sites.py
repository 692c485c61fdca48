"""Counts made at points: traps, clinics and survey sites, or instants of time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.data import locations, timeline
from femcount.data.arguments import CountColumns
from femcount.data.ids import ids_of
from femcount.data.supports import Supports, find_regions
from femcount.errors import InputError
from femcount.reading.screening import Screen
from femcount.reading.table import Table


def is_at_points(data: Table, atlas: Table | None, coords: Any, domain: Any) -> bool:
    """Whether the counts were made at points: by `coords`, geometry, or columns such as x and y."""
    if coords is not None or _holds_points(data if atlas is None else atlas):
        return True
    usual = any(None not in map(data.find, names) for names in locations.USUAL_NAMES[2])
    return usual and atlas is None and data.shapes is None and domain is not None


def check_point_options(aggregate: str | None, population: Any) -> None:
    """Refuse the options that describe how a count gathers over a region."""
    if aggregate == "integral" or population is not None:
        raise InputError(
            "A count at a point expects its exposure times the intensity there, so there is "
            "nothing to integrate. Leave out aggregate= and population=, and give the effort or "
            "the people at risk as exposure=."
        )


def read_sites(
    screen: Screen,
    atlas: Table | None,
    columns: CountColumns,
    domain: Any,
    crs: Any,
    coords_crs: Any,
) -> tuple[Supports, Any]:
    """The rows' points and the domain. The points are in the table, or else in `atlas`."""
    region, coords = columns.region, columns.coords
    listed = screen if atlas is None else Screen(atlas, screen.report)
    has_one_column = coords is not None and np.size(coords) == 1
    if timeline.is_interval(domain) or (domain is None and has_one_column):
        (column,) = locations.coordinate_columns(listed.table, coords, 1)
        frame, extent, points = locations.read_instants(listed, column, domain, "a count")
        extent = extent or (float(points[listed.keep].min()), float(points[listed.keep].max()))
        if extent[0] == extent[1]:
            raise InputError("All the counts were made at one time. Check coords=.")
        shapes = np.repeat(points, 2, axis=1)
    elif domain is None:
        raise InputError(
            "Counts at points need a domain=: the map or the box (xmin, ymin, xmax, ymax) over "
            "which to estimate the surface."
        )
    else:
        frame, extent, points = locations.read_places(
            listed, coords, domain, crs, coords_crs, "a site", per_area=False
        )
        shapes = shapely.points(points)
    place = pd.DataFrame(points).groupby(list(range(frame.dimension)), sort=False, dropna=False)
    spot = place.ngroup().to_numpy()
    if atlas is None:
        return _own_sites(screen, region, spot, Supports(frame, shapes, pd.Index([]), spot)), extent

    supports = find_regions(screen, atlas, region, columns.region_id, frame, shapes)
    assert supports.of_feature is not None
    site = pd.Series(spot).groupby(supports.of_feature)
    listed.reject(
        (supports.of_feature >= 0) & (spot != site.transform("first").to_numpy()),
        "the id of a site that lies elsewhere",
        remedy="Give each site one point",
        option=None,
    )
    screen.keep &= ~np.isin(supports.of_row, supports.of_feature[~listed.keep])
    return supports, extent


def _own_sites(screen: Screen, region: Any, spot: np.ndarray, rows: Supports) -> Supports:
    """Join the `rows` that are on one spot and, if `region` names the sites, have one id."""
    table = screen.table
    labels, ids = table.cells.index.to_series(), None
    if region is not None:
        labels = table.column(region, "region")
        ids = ids_of(table, region, "region")
        spot = pd.factorize(spot + 1j * ids.codes)[0]
    first = np.unique(spot, return_index=True)[1]
    names = pd.Index(labels.iloc[first])
    return replace(rows, regions=rows.regions[first], ids=names, of_row=spot, row_ids=ids)


def _holds_points(table: Table) -> bool:
    """Whether the table has geometries, and all of them are points."""
    if table.shapes is None:
        return False
    dimensions = shapely.get_dimensions(table.shapes)
    return bool(dimensions.max(initial=-1) == 0)
