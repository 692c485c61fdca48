"""What every model is fitted to: rows of counts on supports, and the events if known."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.data import storage
from femcount.data.attributes import Attributes
from femcount.data.fields import Field
from femcount.data.when import When
from femcount.domains import volumes
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.reading import polygons
from femcount.reading.columns import match_column
from femcount.reading.screening import Report

_ARRAYS = ("region", "count", "exposure", "subject", "points", "point_row", "censored")
_INDEXES = ("region_ids", "subject_ids", "row_labels")
_PLAIN = (
    "has_subjects",
    "has_exposure",
    "aggregate",
    "drop_missing",
    "source",
    "unreadable",
    "names",
)


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """R rows, each the count of one of M subjects on one of J supports, in the plane.

    A row of counts is a row of the user's table. A row of events is one spell at risk of one
    subject, so a single pattern has R = 1.

    Attributes:
        domain: (a, b), or a (Multi)Polygon.
        regions: the distinct supports, as (J, 2) intervals or (J,) polygons. For counts
            `at_points` they are intervals of length zero, or points.
        region, subject: (R,) positions in `regions` and `subject_ids`.
        count, exposure: (R,) floats. A row with no exposure has no count and carries no
            information.
        table: (R, ·) the columns that a formula may use.
        has_subjects: False if each row is its own subject.
        aggregate: whether the exposure multiplies the "integral" or the "mean" of the intensity.
        points, point_row: (N, d) events and (N,) their rows; None for counts.
        notes: what the summary should say about the data.
        drop_missing: whether rows with missing covariates are dropped rather than refused.
        source, row_labels: how messages name the table and its rows.
        unreadable: the error to raise for each column that is ambiguous, should a formula use it.
        attributes: the columns of a separate map, which join `table` if a formula uses them.
        names: what the user's table calls the "count" and the "exposure", for the labels of plots.
        censored: (R, 2) the lowest and highest that each suppressed count can be, NaN for a row
            that was counted; None if all were. `count` then holds the range's midpoint.
        when: the periods of the rows and the times of the events, for data on a map that have any.
    """

    frame: Frame
    domain: Any
    regions: np.ndarray
    region_ids: pd.Index
    region: np.ndarray
    count: np.ndarray
    exposure: np.ndarray
    subject: np.ndarray
    table: pd.DataFrame
    subject_ids: pd.Index
    has_subjects: bool = False
    has_exposure: bool = False
    aggregate: str = "integral"
    points: np.ndarray | None = None
    point_row: np.ndarray | None = None
    population: Field | None = None
    notes: tuple[str, ...] = ()
    drop_missing: bool = False
    source: str = "the table"
    row_labels: pd.Index = field(default_factory=lambda: pd.RangeIndex(0))
    unreadable: dict[str, str] = field(default_factory=dict)
    attributes: Attributes | None = None
    names: dict[str, str] = field(default_factory=dict)
    censored: np.ndarray | None = None
    when: When | None = None

    def __post_init__(self) -> None:
        if not len(self.row_labels):
            object.__setattr__(self, "row_labels", pd.RangeIndex(len(self.count)))

    def __repr__(self) -> str:
        return (
            f"Observations(events={self.total_text('g')}, rows={len(self.count)}, "
            f"supports={len(self.regions)}, subjects={len(self.subject_ids)})"
        )

    @property
    def count_limits(self) -> np.ndarray:
        """(2, R): the lowest and the highest that each count can be."""
        if self.censored is None:
            return np.array([self.count, self.count])
        return np.where(np.isnan(self.censored.T), self.count, self.censored.T)

    def total_text(self, style: str) -> str:
        """The number of events in that format, or the range that suppressed counts leave it."""
        return " to ".join(dict.fromkeys(format(n, style) for n in self.count_limits.sum(axis=1)))

    @property
    def at_points(self) -> bool:
        """Whether each count expects its exposure times the intensity at one point or instant."""
        if self.frame.dimension == 1:
            return bool((self.regions[:, 0] == self.regions[:, 1]).all())
        return bool((shapely.get_type_id(self.regions) == shapely.GeometryType.POINT).all())

    @property
    def times(self) -> np.ndarray | None:
        """(N,): those of the events, if the data are events that have any."""
        if self.when is not None:
            return self.when.times
        return self.points[:, 0] if self.points is not None and self.frame.dimension == 1 else None

    @property
    def sizes(self) -> np.ndarray:
        """(R,): what each row's exposure multiplies the mean intensity by."""
        if self.aggregate == "mean":
            return np.ones(len(self.count))
        return volumes(self.regions)[self.region] * (1 if self.when is None else self.when.lengths)

    @property
    def covariate_names(self) -> list[str]:
        """The columns that a formula may use."""
        of_map = () if self.attributes is None else self.attributes.features.cells.columns
        return list(dict.fromkeys([*self.table.columns, *of_map]))

    def with_attributes(self, names: Iterable[str]) -> Observations:
        """The same data, with those of the map's columns that are among `names` in `table`."""
        if self.attributes is None:
            return self
        found = dict.fromkeys(match_column(self.covariate_names, name) for name in names)
        joined = [name for name in found if name is not None and name not in self.table]
        report = Report(notes=list(self.notes))
        columns = self.attributes.by_region(joined, report).iloc[self.region]
        table = self.table.join(columns.set_axis(self.table.index))
        return replace(self, table=table, notes=tuple(report.notes))

    def take(self, rows: np.ndarray) -> Observations:
        """These rows, as a mask or distinct positions, with only their supports and subjects."""
        rows = np.arange(len(self.count))[rows]
        regions, region = _renumber(self.region[rows], len(self.regions))
        subjects, subject = _renumber(self.subject[rows], len(self.subject_ids))
        all_used = (len(regions), len(subjects)) == (len(self.regions), len(self.subject_ids))
        if all_used and np.array_equal(rows, np.arange(len(self.count))):
            return self
        points, point_row, kept = self.points, self.point_row, None
        if points is not None and point_row is not None:
            renumbered = np.full(len(self.count), -1, dtype=np.int32)
            renumbered[rows] = np.arange(len(rows))
            point_row = renumbered[point_row]
            kept = point_row >= 0
            points, point_row = points[kept], point_row[kept]
        censored = None if self.censored is None else self.censored[rows]
        return replace(
            self,
            censored=None if censored is None or np.isnan(censored).all() else censored,
            regions=self.regions[regions],
            region_ids=self.region_ids[regions],
            attributes=None if self.attributes is None else self.attributes.take(regions),
            region=region,
            count=self.count[rows],
            exposure=self.exposure[rows],
            subject=subject,
            subject_ids=self.subject_ids[subjects],
            table=self.table.iloc[rows].reset_index(drop=True),
            row_labels=self.row_labels[rows],
            points=points,
            point_row=point_row,
            when=None if self.when is None else self.when.take(rows, kept),
        )

    def in_frame(self, frame: Frame) -> Observations:
        """The same data in another data set's plane."""
        own = self.frame
        if _kind(own) != _kind(frame):
            raise InputError(
                f"Data sets that share a surface need the same kind of coordinates, but one has "
                f"{_kind(frame)} and another {_kind(own)}. Convert one, or name its crs=."
            )
        if own.plane_crs == frame.plane_crs:
            return replace(self, frame=frame)
        shapes = frame.shapes_to_plane(np.append(self.regions, self.domain), own.plane_crs)
        areas = slice(-1 if self.at_points else 0, None)
        shapes[areas], _ = polygons.repair(shapes[areas], self.source)
        return replace(
            self,
            frame=frame,
            domain=shapes[-1],
            regions=shapes[:-1],
            points=None if self.points is None else frame.to_plane(self.points, own.plane_crs),
            population=None if self.population is None else self.population.in_frame(frame),
        )

    def to_arrays(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """JSON-able data and plain arrays that hold all but the population."""
        meta = {name: getattr(self, name) for name in _PLAIN}
        meta |= {"frame": self.frame.to_dict(), "notes": list(self.notes)}
        arrays = {name: value for name in _ARRAYS if (value := getattr(self, name)) is not None}
        if self.frame.dimension == 1:
            arrays["supports"] = np.vstack([self.regions, self.domain])
        else:
            encoded = shapely.to_wkb(np.append(self.regions, self.domain))
            arrays["supports"] = np.frombuffer(b"".join(encoded), dtype=np.uint8)
            arrays["support_ends"] = np.cumsum([len(shape) for shape in encoded])
        if self.when is not None:
            meta["when"] = self.when.pack(arrays)
        for name in _INDEXES:
            meta[name] = storage.pack(getattr(self, name), name, arrays)
        if isinstance(self.region_ids.name, str):
            meta["region_name"] = self.region_ids.name
        meta["table"] = [
            [label, storage.pack(column, f"column{position}", arrays)]
            for position, (label, column) in enumerate(self.table.items())
        ]
        return meta, arrays

    @classmethod
    def from_arrays(cls, meta: dict[str, Any], arrays: dict[str, np.ndarray]) -> Observations:
        """The observations that `to_arrays` described."""
        frame = Frame.from_dict(meta["frame"])
        supports = arrays["supports"]
        if frame.dimension == 1:
            domain = tuple(supports[-1].tolist())
        else:
            pieces = np.split(supports, arrays["support_ends"][:-1])
            supports = shapely.from_wkb([piece.tobytes() for piece in pieces])
            domain = supports[-1]
        columns = {label: storage.unpack(state, arrays) for label, state in meta["table"]}
        parts = {name: meta[name] for name in _PLAIN}
        parts |= {name: arrays[name] for name in _ARRAYS if name in arrays}
        parts |= {name: pd.Index(storage.unpack(meta[name], arrays)) for name in _INDEXES}
        if "region_name" in meta:
            parts["region_ids"] = parts["region_ids"].rename(str(meta["region_name"]))
        return cls(
            frame=frame,
            domain=domain,
            regions=supports[:-1],
            table=pd.DataFrame(columns, index=pd.RangeIndex(len(arrays["count"]))),
            notes=tuple(meta["notes"]),
            when=When.unpack(meta["when"], arrays) if "when" in meta else None,
            **parts,
        )


def _renumber(codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The codes that are in use, and each entry's position among those."""
    used = np.bincount(codes, minlength=size) > 0
    return np.flatnonzero(used), (np.cumsum(used) - 1)[codes]


def _kind(frame: Frame) -> str:
    if frame.dimension == 1:
        return "dates" if frame.is_dates else "times as numbers"
    return "a map without a CRS" if frame.plane_crs is None else "a map with a CRS"
