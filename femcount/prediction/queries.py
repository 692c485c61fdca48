"""A user's points or regions, with their covariates and exposures, cut down to the domain."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from femcount.data.arguments import column_names
from femcount.data.points import point_table, read_points, read_regions, region_table
from femcount.data.when import When
from femcount.domains import Domain, volumes
from femcount.errors import DataWarning, warn
from femcount.linalg.types import Array
from femcount.prediction import times
from femcount.prediction.arguments import Covariates, amounts, common_length, covariate_table
from femcount.prediction.intensity import as_table
from femcount.reading.table import Table
from femcount.words import counted, listing, name_key

_NEGLIGIBLE = 1e-3  # the share of a region that may stick out, as borders drawn twice do


@dataclass(frozen=True, eq=False)
class Query:
    """N rows that were asked for, of which those marked `inside` have `places` in the plane.

    `covariates` has one row, or one for each place. `exposure` is (1,) or (N,).
    `unused` are the columns of the user's table of points, if no covariates were given with it.
    `when` (1 or one for each place, 2) has the spans or the instants, in space and time.
    """

    places: Array
    inside: Array
    covariates: pd.DataFrame | str | None
    exposure: Array
    index: pd.Index | None
    unused: tuple[Any, ...] = ()
    when: Array | None = None

    def warn_if_ignoring(self, covariates: Iterable[str]) -> None:
        """Warn if the user's table has columns for a model's `covariates`, and they go unread."""
        keys = set(map(name_key, self.unused))
        if ignored := [name for name in covariates if name_key(name) in keys]:
            warn(
                f"The table's columns {listing(ignored)} are ignored: this is for the reference "
                "categories and covariates of 0. To use them, give the table as covariates= too. "
                "To confirm the reference, give covariates={}.",
                DataWarning,
            )

    def spread(self, values: Array, scaled: bool = True) -> Array:
        """(..., N) from values at the places: NaN outside, and if `scaled` times the exposure."""
        if len(self.places) < len(self.inside):
            known, values = values, np.full((*values.shape[:-1], len(self.inside)), np.nan)
            for row, source in zip(np.atleast_2d(values), np.atleast_2d(known), strict=True):
                row[self.inside] = source
        return values * self.exposure if scaled and (self.exposure != 1).any() else values

    def during(self, spans: Array, known: Array | bool = True) -> "Query":
        """At (1 or N, 2) `spans`, without the rows whose time is not `known`."""
        if len(spans) == 1 and np.all(known):
            return replace(self, when=spans)
        inside, covariates = self.inside & known, self.covariates
        if isinstance(covariates, pd.DataFrame) and len(covariates) != 1:
            covariates = covariates[inside[self.inside]]
        when, places = (
            np.broadcast_to(spans, (len(inside), 2))[inside],
            self.places[inside[self.inside]],
        )
        return replace(self, places=places, inside=inside, covariates=covariates, when=when)

    def per_period(self) -> "Query":
        """With exposures that are people turned into person-time."""
        assert self.when is not None
        lengths = np.broadcast_to(np.diff(self.when)[:, 0], len(self.places))
        return replace(self, exposure=self.exposure * self.spread(lengths, scaled=False))

    def table(self, estimates: Array) -> pd.DataFrame:
        return as_table(self.spread(estimates), self.index)


def at_points(
    domain: Domain,
    points: Any,
    covariates: Covariates,
    exposure: Any,
    when: Any = None,
    **lengths: int,
) -> Query:
    """`lengths` are those of other arguments that have one value or one for each point.

    `when` is the user's `time`.
    """
    table = None if isinstance(points, np.ndarray) else point_table(points, domain.frame)
    inside, places = domain.admit(read_points(points if table is None else table, domain.frame))
    if outside := len(inside) - len(places):
        warn(
            f"NaN is given for {counted(outside, 'point')} outside the domain or without "
            f"coordinates, of {len(inside):,}.",
            DataWarning,
        )
    labelled = isinstance(points, pd.DataFrame | pd.Series) and len(points) == len(inside)
    index = points.index if labelled else None
    if (span := times.span_for(domain, when)) is not None:
        instants = times.instants(span, when, points, table)
        lengths["time"] = len(instants)
    query = _query(places, inside, index, points, table, covariates, exposure, lengths)
    if span is not None:
        known = span.admit(instants[:, None])[0]
        if not known.all():
            warn(
                f"NaN is given for {counted(int((~known).sum()), 'time')} missing or outside the "
                f"period, {times.describe(span)}. For later times use forecast().",
                DataWarning,
            )
        query = query.during(span.clip(np.repeat(instants[:, None], 2, axis=1)), known)
    if table is None or covariates is not None:
        return query
    read = {*domain.frame.columns, *column_names(exposure)}
    return replace(query, unused=tuple(name for name in table.cells.columns if name not in read))


def note_gaps(values: Array) -> Array:
    """Pass on (N,) values or (4, N) estimates at points inside the domain, warning of any NaN."""
    if gaps := int(np.isnan(np.atleast_2d(values)[0]).sum()):
        warn(f"NaN is given for {counted(gaps, 'point')} where a field has no data.", DataWarning)
    return values


def over_regions(
    domain: Domain,
    regions: Any,
    covariates: Covariates,
    exposure: Any,
    time: Any = None,
    when: When | None = None,
) -> Query:
    """None stands for the whole domain, and the whole period. `when` has the data's periods."""
    if (span := times.span_for(domain, time)) is None:
        return _over_regions(domain, regions, covariates, exposure, {})
    spans = times.spans(span, time, when)
    return _over_regions(domain, regions, covariates, exposure, {"time": len(spans)}).during(spans)


def _over_regions(
    domain: Domain, regions: Any, covariates: Covariates, exposure: Any, lengths: dict[str, int]
) -> Query:
    if regions is None:
        whole = domain.regions, np.ones(1, bool), pd.Index(["domain"])
        return _query(*whole, None, None, covariates, exposure, lengths)
    table = region_table(regions, domain.frame)
    shapes, index = read_regions(table, domain.frame)
    clipped = domain.clip(shapes)
    kept, asked = volumes(clipped), volumes(shapes)
    inside = (kept > 0) | (asked == 0)
    if (cut := kept < asked * (1 - _NEGLIGIBLE)).any():
        warn(
            f"Of {counted(len(cut), 'region')}, {cut.sum():,} reach outside the domain: "
            f"{listing(index[cut])}. Only the part inside counts, and with none the answer is NaN.",
            DataWarning,
        )
    return _query(clipped[inside], inside, index, regions, table, covariates, exposure, lengths)


def _query(
    places: Array,
    inside: Array,
    index: pd.Index | None,
    source: Any,
    cells: Table | None,
    covariates: Covariates,
    exposure: Any,
    lengths: dict[str, int],
) -> Query:
    table = covariate_table(covariates, source, cells)
    exposure = amounts("exposure", 1.0 if exposure is None else exposure, source, cells)
    rows = len(table) if isinstance(table, pd.DataFrame) else 1
    length = common_length(len(inside), covariates=rows, exposure=len(exposure), **lengths)
    if length != len(inside):
        places, inside, index = np.repeat(places, length, axis=0), np.repeat(inside, length), None
    if isinstance(table, pd.DataFrame) and rows != 1:
        table = table[inside]
    return Query(places, inside, table, exposure, index)
