"""Where events can happen: an interval of time, a region of the plane, or their product."""

from typing import Any

from femcount.domains.domain import Domain, as_boxes, as_regions, centres, volumes
from femcount.domains.interval import Interval
from femcount.domains.region import Region
from femcount.domains.space_time import SpaceTime
from femcount.geometry.frame import Frame

__all__ = [
    "Domain",
    "Interval",
    "Region",
    "SpaceTime",
    "as_boxes",
    "as_regions",
    "centres",
    "domain_of",
    "volumes",
]


def domain_of(shape: Any, frame: Frame) -> Domain:
    """The domain whose `shape` is a pair (start, stop) or a polygon, in the plane of `frame`."""
    return (Interval if frame.dimension == 1 else Region)(shape, frame)
