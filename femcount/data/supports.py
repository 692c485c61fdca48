"""Where or when each row of counts was observed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.data.ids import RowIds, id_names, ids_of, own_column
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.reading import polygons
from femcount.reading.labels import group_ids, keeps_apart, match_ids, suggest_ids
from femcount.reading.maps import with_index_column
from femcount.reading.screening import Report, Screen
from femcount.reading.table import Table
from femcount.words import counted, did_you_mean, listing

# A column is the ids' if it has more than this share of them. The rest are reported as unknown.
_MOST_IDS = 0.5


@dataclass(frozen=True, eq=False)
class Supports:
    """J regions, intervals or points in the plane, and (R,) the one that each row refers to.

    If they come from a separate map, `of_feature` has the region of each of its features, or -1.
    `row_ids` is for formulas, where the regions have ids.
    """

    frame: Frame
    regions: np.ndarray
    ids: pd.Index
    of_row: np.ndarray
    of_feature: np.ndarray | None = None
    row_ids: RowIds | None = None


def find_regions(
    screen: Screen, atlas: Table, region: Any, region_id: Any, frame: Frame, shapes: np.ndarray
) -> Supports:
    """Each row's region on a separate map: by the column `region`, by the index, or in order."""
    data = screen.table
    if region is not None:
        wanted = data.column(region, "region")
        own = id_column(atlas, region_id, region, wanted, screen.report)
    elif (own := index_as_ids(data, atlas, region_id, screen.report)) is not None:
        wanted = data.column(data.cells.index.to_flat_index(), "region")
    else:
        return regions_in_order(data, atlas, frame, shapes)
    supports = join_regions(screen, wanted, atlas, own, frame, shapes)
    names = id_names("region", wanted.name, own.name)
    row_ids = RowIds(supports.of_row, supports.ids, names, own_column(data, region))
    return replace(supports, row_ids=row_ids)


def id_column(
    atlas: Table, region_id: Any, region: Any, wanted: pd.Series, report: Report
) -> pd.Series:
    """The ids of a map's features: the column named, its index, or the column that has `wanted`."""
    if region_id is not None and (atlas.cells.shape[1] or not isinstance(region_id, str)):
        return with_index_column(atlas).column(region_id, "region_id")
    index, own = atlas.cells.index, None
    if isinstance(region, str) and (label := atlas.find(region)) is not None:
        own = atlas.cells[label]
    elif not atlas.cells.shape[1] or index.name is not None or index.dtype.kind != "i":
        own = pd.Series(index.to_flat_index(), index, name=index.name)
    if own is not None and (_positions(wanted, own) >= 0).any():
        return own
    if (label := matching_column(atlas, wanted, report, _MOST_IDS)) is not None:
        return atlas.cells[label]
    if own is not None:
        return own
    raise InputError(
        f"There is no column {region!r} in {atlas.source}, and none has the table's ids."
        f"{did_you_mean(region, atlas.cells.columns)} Name the map's id column with region_id=; "
        f"its columns are {listing(atlas.cells.columns, 20)}."
    )


def matching_column(
    atlas: Table, wanted: pd.Series | pd.Index, report: Report, share: float = 0.0
) -> Any:
    """The column of the map that holds the most of the wanted ids, if more than `share` of them.

    The choice is noted. Columns that tie must agree on which feature each id is.
    """
    positions = {label: _positions(wanted, column) for label, column in atlas.cells.items()}
    found = {label: float(np.mean(position >= 0)) for label, position in positions.items()}
    most = max(found.values(), default=0.0)
    if not most > share:
        return None
    best, *tied = (label for label in found if found[label] == most)
    if any((positions[label] != positions[best]).any() for label in tied):
        raise InputError(
            f"Several columns of {atlas.source} have the table's ids, for different features: "
            f"{listing([best, *tied])}. Name the right one with region_id=."
        )
    if best != (atlas.cells.index.name or "index"):
        report.note(f"The ids were found in column {best!r} of {atlas.source}.")
    return best


def _positions(wanted: pd.Series | pd.Index, column: pd.Series) -> np.ndarray:
    """For each distinct id that is wanted, the first feature that has it in `column`, or -1."""
    codes, ids = group_ids(column.map(str))
    first = np.flatnonzero(~pd.Index(codes).duplicated() & (codes >= 0))
    return np.append(first, -1)[match_ids(pd.Index(wanted.unique()), ids)]


def join_regions(
    screen: Screen,
    wanted: pd.Series,
    atlas: Table,
    own: pd.Series,
    frame: Frame,
    shapes: np.ndarray,
) -> Supports:
    """Find each row's region by id. Features of the map that share an id are one region."""
    codes, ids = group_ids(own)
    if len(ids) < own.nunique() and keeps_apart(wanted, own):
        codes, ids = group_ids(own, exact=True)
    if frame.dimension == 1 or (shapely.get_dimensions(shapes) == 0).all():
        known = np.flatnonzero(codes >= 0)
        regions = shapes[known[np.unique(codes[known], return_index=True)[1]]]
    else:
        regions = polygons.dissolve(shapes, codes, len(ids), frame)
    if (codes < 0).any():
        screen.report.note(
            f"Features of {atlas.source} with no id are unobserved: {atlas.point_to(codes < 0)}."
        )
    of_row = match_ids(wanted, ids)
    if (of_row < 0).any():
        screen.reject(group_ids(wanted)[0] < 0, f"no region in column {wanted.name!r}")
        unknown = wanted[(of_row < 0) & screen.keep].unique()
        hint = suggest_ids(unknown, ids) or f" The map's ids look like {listing(ids[:3])}."
        screen.reject(
            of_row < 0,
            f"an id that {atlas.source} lacks",
            wanted,
            hint=hint,
            remedy="Correct the ids or check region_id=",
            option="outside",
        )
    return Supports(frame, regions, ids, of_row, codes)


def regions_in_order(data: Table, atlas: Table, frame: Frame, shapes: np.ndarray) -> Supports:
    """A row for each region in turn, which can be meant only if one side has no ids at all."""
    unlabelled = isinstance(data.cells.columns, pd.RangeIndex) or (
        not atlas.cells.shape[1] and atlas.cells.index.dtype.kind == "i"
    )
    if len(data) != len(atlas) or not unlabelled:
        raise InputError(
            "Name the column that says which region each row counts, with region=. "
            f"The columns of {data.source} are {listing(data.cells.columns, 20)}."
        )
    order = np.arange(len(data))
    ids = atlas.cells.index
    row_ids = RowIds(order, ids, id_names("region", ids.name))
    return Supports(frame, shapes, ids, order, order, row_ids)


def index_as_ids(data: Table, atlas: Table, region_id: Any, report: Report) -> pd.Series | None:
    """The map's ids, if the table's index holds some of those and not just numbers of rows."""
    index = data.cells.index.to_flat_index()
    is_numbered = index.dtype.kind == "i"
    if data.from_file or (is_numbered and index.equals(pd.RangeIndex(len(index)))):
        return None
    if not atlas.from_file and not isinstance(atlas.cells.index, pd.RangeIndex):
        atlas = with_index_column(atlas)
    elif is_numbered and index.sort_values().equals(pd.RangeIndex(len(index))):
        return None
    if region_id is not None:
        return with_index_column(atlas).column(region_id, "region_id")
    # What is left of the numbers of rows after filtering is ids only if the map has every one.
    label = matching_column(atlas, index, report, np.nextafter(1, 0) if is_numbered else 0.0)
    return None if label is None else atlas.cells[label]


def own_regions(
    screen: Screen, region: Any, frame: Frame, shapes: np.ndarray, amounts: list[np.ndarray]
) -> Supports:
    """The supports of a map that carries its counts: each distinct outline is one.

    Features that share an id and repeat all the `amounts` (count and exposure) on different
    outlines are one region that was split into its parts, and count once.
    """
    of_row, _ = pd.factorize(shapely.to_wkb(shapes))
    first = np.unique(of_row, return_index=True)[1]
    if region is None:
        ids = screen.table.cells.index[first]
        row_ids = None if ids.name is None else RowIds(of_row, ids, id_names("region", ids.name))
        return Supports(frame, shapes[first], ids, of_row, row_ids=row_ids)
    column = screen.table.column(region, "region")
    row_ids = ids_of(screen.table, region, "region")
    codes = row_ids.codes
    groups = pd.DataFrame(np.column_stack([of_row, *amounts])).groupby(codes)
    variety, size = groups.transform("nunique").to_numpy(), groups[0].transform("size").to_numpy()
    split = (codes >= 0) & (size > 1) & (variety[:, 0] == size) & (variety[:, 1:] == 1).all(axis=1)
    regions = shapes[first]
    if split.any():
        again = split & pd.Index(codes).duplicated()
        whole = polygons.dissolve(shapes, np.where(split, codes, -1), codes.max() + 1, frame)
        regions[of_row[split & ~again]] = whole[codes[split & ~again]]
        screen.keep &= ~again
        screen.report.warn(
            f"In {screen.table.source}, features that repeat an id with the same count are one "
            f"region, counted once: {screen.table.point_to(again, column)}."
        )
    return Supports(frame, regions, pd.Index(column.iloc[first]), of_row, row_ids=row_ids)


def note_unobserved(supports: Supports, keep: np.ndarray, report: Report) -> None:
    """Say which regions have no row, since a reader might take them for zeros."""
    absent = np.setdiff1d(np.arange(len(supports.ids)), supports.of_row[keep])
    if absent.size:
        report.note(
            f"Unobserved, not zero: {counted(absent.size, 'region')} with no rows "
            f"({listing(supports.ids[absent])})."
        )
