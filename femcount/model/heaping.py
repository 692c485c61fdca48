"""Find the spots on which events are heaped, as when unknown addresses go to a town's centre."""

import numpy as np
import pandas as pd

from femcount.domains import Domain, Interval, Region
from femcount.errors import Concern, DataWarning
from femcount.linalg.types import Array
from femcount.terms.heaps import Heaps

_SAME_SPOT = 0.05  # of the mean spacing: the side of the boxes whose events count as one spot's
_SIDE = 0.25  # of the mean spacing: a heap's own square, which holds it but few other events
_FEWEST = 10  # events on a spot. Households and chance ties have fewer.
_NEIGHBOURS = 12  # occupied spots that a heap is compared with
_TIMES = 5  # by which it exceeds their upper quartile, so that rounding or a true peak is no heap
_MOST = 30  # heaps. More are the way these data were recorded, and no exception.
_SAMPLE = 100_000  # events that are searched. A heap too small to show among them does no harm.
_NAMED = 3


def find_heaps(domain: Domain, points: Array, step: float = 0.0) -> Heaps | None:
    """Those among (N, d) events that were rounded to `step`, the largest first."""
    if len(points) < _FEWEST + _NEIGHBOURS or not isinstance(domain, Interval | Region):
        return None
    sample, dimension = points[:: 1 + len(points) // _SAMPLE], points.shape[1]
    spacing = (domain.volume / len(sample)) ** (1 / dimension)
    # An irrational shift keeps round coordinates away from the edges of the boxes.
    boxes = np.floor((sample - domain.bounds[0]) / (_SAME_SPOT * spacing) + np.sqrt(0.1))
    keys = boxes.astype(np.int64) @ (2**31) ** np.arange(dimension)
    distinct, counts = np.unique(keys, return_counts=True)
    crowded = np.flatnonzero(counts >= _FEWEST)
    if not len(crowded) or len(distinct) <= _NEIGHBOURS:
        return None
    from scipy.spatial import KDTree

    places = boxes[np.unique(keys, return_index=True)[1]]
    nearest = KDTree(places).query(places[crowded], _NEIGHBOURS + 1)[1][:, 1:]
    usual = np.quantile(counts[nearest], 0.75, axis=1, method="lower")
    heaped = crowded[counts[crowded] >= _TIMES * usual]
    side, spots = max(_SIDE * spacing, step), np.empty((0, dimension))
    for box in heaped[np.argsort(-counts[heaped], kind="stable")]:
        spot = np.median(sample[keys == distinct[box]], axis=0)
        if not (np.abs(spots - spot) < side / 2).all(axis=1).any():  # one heap may span boxes
            spots = np.vstack([spots, spot])
        if len(spots) > _MOST:
            return None
    if not len(spots):
        return None
    return Heaps(label="heaps", coordinates=spots.ravel(), dimension=dimension, side=float(side))


def without_heaps(points: Array, heaps: Heaps | None) -> Array:
    return points if heaps is None else points[heaps.holding(points) < 0]


def describe_heaps(heaps: Heaps, domain: Domain, points: Array) -> str:
    """Their counts and places, as the start of a sentence."""
    holding = heaps.holding(points)
    counts = []
    for index, spot in enumerate(heaps.spots):
        apart = np.abs(points[holding == index] - spot).max(axis=1)
        tied = np.count_nonzero(apart == 0)
        counts.append(tied if 2 * tied > len(apart) else len(apart))
    places = map(_place, domain.index(heaps.spots))
    each = [f"{count:,} at {place}" for count, place in zip(counts, places, strict=True)]
    if len(each) == 1:
        return f"Events are heaped on one {domain.point_noun}: {each[0]}"
    more = f", and {sum(counts[_NAMED:]):,} at the others" * (len(each) > _NAMED)
    return (
        f"Events are heaped on {len(each)} {domain.point_noun}s: {', '.join(each[:_NAMED])}{more}"
    )


def heap_concern(heaps: Heaps, domain: Domain, points: Array, is_fitted: bool) -> Concern:
    """`is_fitted` says whether the model has the term."""
    treatment = (
        "Each heap has a level of its own there, so it counts in totals but does not shape the "
        "surface."
        if is_fitted
        else "That can make the whole surface too rough."
    )
    note = (
        f"{describe_heaps(heaps, domain, points)}. {treatment} If that is a default for an unknown "
        f"{domain.point_noun}, correct or remove those events."
    )
    return note, DataWarning


def _place(label: object) -> str:
    if isinstance(label, tuple):
        return f"({', '.join(map(_place, label))})"
    if isinstance(label, pd.Timestamp):
        return f"{label:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    return f"{label:.8g}"
