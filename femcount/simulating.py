"""`simulate_events` and `simulate_counts`: data from an intensity of the user's own."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from femcount.data import timeline
from femcount.data.fields import Field, as_field
from femcount.data.points import read_regions
from femcount.domains import volumes
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.geometry.pieces import Pieces
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.prediction import simulation
from femcount.prediction.arguments import amounts
from femcount.prediction.intensity import Seed, check_count
from femcount.reading import polygons
from femcount.reading.files import Reading
from femcount.reading.maps import place_map, read_map
from femcount.reading.screening import Report
from femcount.reading.table import Table
from femcount.terms.fields import resolve


def simulate_events(
    intensity: Any,
    domain: Any,
    *,
    subjects: int | None = None,
    exposure: Any = 1.0,
    tau: float = 0.0,
    crs: Any = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw a Poisson process, as a table with the columns time, or x and y.

    Args:
        intensity: A number, a raster, or a function of an array of points, as in `fields`. It is
            per km² for longitude/latitude, per day for dates, and else in the domain's units.
        domain: (start, stop), or a map.
        subjects: A number of replicates, numbered from 0 in the column `subject`.
        exposure: A multiplier of the intensity: one for all subjects, or one for each.
        tau: The variance of a gamma frailty that multiplies each subject's intensity too.
        crs: The map's coordinate system, as in `Events`.
        seed: An integer or a numpy Generator.
    """
    frame, regions, _, _ = _read_supports(domain, crs)
    if frame.dimension == 1 and len(regions) > 1:
        raise InputError("In time, the domain is one period. Give it as (start, stop).")
    if frame.dimension == 2:
        regions = np.array([polygons.outline(regions, frame)], object)
    field, pieces = _resolved(intensity, frame, regions)
    generator = np.random.default_rng(seed)
    count = 1 if subjects is None else check_count("subjects", subjects)
    numbered = pd.DataFrame(index=range(count))
    mean = _exposures(exposure, count, "subject", numbered, None) * simulation.integrate(
        field, pieces
    )
    counts = simulation.poisson_counts(mean * _frailties(tau, count, generator), generator)
    points = simulation.scatter(field, pieces, counts.sum(keepdims=True), generator)
    owners = None if subjects is None else np.repeat(np.arange(count), counts)
    return simulation.event_table(points, frame, owners)


def simulate_counts(
    intensity: Any,
    regions: Any,
    *,
    subjects: int | None = None,
    exposure: Any = None,
    aggregate: str | None = None,
    tau: float = 0.0,
    crs: Any = None,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw a count for each region, or for each subject and region, as `PanelCounts` reads them.

    Args:
        intensity: As in `simulate_events`.
        regions: Intervals or a map. The table names them by start and stop, or by `region`.
        subjects: A number of replicates, each with one frailty. Otherwise each count has its own.
        exposure: One number, one for each region, or the name of a column of the map. A Series or
            a dict is matched to the regions by its labels.
        aggregate: "integral" or "mean". The default is that of `PanelCounts`.
        tau: The variance of the frailties.
        crs: As in `simulate_events`.
        seed: An integer or a numpy Generator.
    """
    frame, shapes, labels, given = _read_supports(regions, crs)
    if aggregate is None:
        aggregate = "mean" if frame.dimension == 2 and exposure is not None else "integral"
    check_choice("aggregate", aggregate, ("integral", "mean"))
    amount = _exposures(
        1.0 if exposure is None else exposure, len(shapes), "region", regions, given
    )
    mean = amount * simulation.integrate(*_resolved(intensity, frame, shapes))
    if aggregate == "mean":
        mean = np.divide(mean, volumes(shapes), out=np.zeros(len(mean)), where=mean > 0)

    columns: dict[str, Any] = {"region": labels}
    if frame.dimension == 1:
        columns = {"start": frame.from_plane(shapes[:, 0]), "stop": frame.from_plane(shapes[:, 1])}
    table = pd.DataFrame(columns | ({} if exposure is None else {"exposure": amount}))
    generator, shape = np.random.default_rng(seed), (1, len(table))
    if subjects is not None:
        shape = check_count("subjects", subjects), 1
        table = pd.DataFrame({"subject": np.arange(subjects)}).merge(table, how="cross")
    return table.assign(count=generator.poisson(mean * _frailties(tau, shape, generator)).ravel())


def _read_supports(source: Any, crs: Any) -> tuple[Frame, Array, pd.Index, Table]:
    """The frame that intervals or a map set, those in its plane, their labels and their table."""
    intervals = timeline.interval_table(source, Reading(), "the intervals")
    if intervals is not None:
        frame = timeline.time_frame(intervals.times(intervals.cells["start"]))
        return frame, *read_regions(intervals, frame), intervals
    atlas = read_map(source)
    return *place_map(atlas, crs, None, Report()), atlas.cells.index, atlas


def _resolved(intensity: Any, frame: Frame, regions: Array) -> tuple[Field, Pieces]:
    source = (lambda _: intensity) if isinstance(intensity, Real) else intensity
    domain = (
        (regions.min(), regions.max()) if frame.dimension == 1 else polygons.outline(regions, frame)
    )
    field = as_field("intensity", source, frame, domain)
    return field, resolve(simulation.pieces_of(domain, regions), [field], 1)


def _exposures(exposure: Any, count: int, noun: str, source: Any, table: Table | None) -> Array:
    values = amounts("exposure", exposure, source, table)
    if len(values) not in (1, count):
        raise InputError(f"exposure has {len(values)} values. Give 1, or {count}: one a {noun}.")
    return np.broadcast_to(values, count)


def _frailties(tau: Any, shape: Any, generator: np.random.Generator) -> Array:
    if not (isinstance(tau, Real) and 0 <= float(tau) < np.inf):
        raise InputError(f"tau={tau!r}: give the frailties' variance, a number from 0 up.")
    return simulation.frailties(float(tau), shape, generator)
