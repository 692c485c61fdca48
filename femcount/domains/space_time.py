"""A region of the plane, followed through a period of time."""

from dataclasses import dataclass
from typing import ClassVar

from femcount.domains.interval import Interval
from femcount.domains.region import Region


@dataclass(frozen=True, eq=False)
class SpaceTime(Region):
    """The product of a region and the interval `span`.

    Its points and regions are those of the map. Their times travel beside them, so that what
    varies over the map alone is handled just as it is on a `Region`.
    """

    span: Interval

    simplices: ClassVar[int] = 500  # fewer than on a map, since each is met at every time

    @property
    def period(self) -> Interval:
        return self.span
