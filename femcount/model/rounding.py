"""Event times that were rounded, as dates are to the day, and the spikes that they invite."""

from dataclasses import dataclass

import numpy as np

from femcount.elements.space import Space
from femcount.linalg.types import Array
from femcount.model.model import Model

_MANY_TIES = 0.25
_STEPS_IN_A_CELL = 3  # a shorter cell lets a cubic follow the rounding
_RIPPLE = 0.05  # on the log scale


@dataclass(frozen=True, eq=False)
class Rounding:
    """The distinct times (K,), in order, and the step between neighbours."""

    times: Array
    step: float

    @classmethod
    def of(cls, model: Model) -> "Rounding | None":
        """For data in time. None unless they have events, and many at equal times."""
        located = [times for part in model.parts if (times := part.times) is not None]
        if not located:
            return None
        times = np.unique(np.concatenate(located))
        if not 1 < len(times) < (1 - _MANY_TIES) * sum(map(len, located)):
            return None
        return cls(times, float(np.quantile(np.diff(times), 0.1)))

    @property
    def shortest_cell(self) -> float:
        return _STEPS_IN_A_CELL * self.step

    def safe_cells(self, length: float) -> int:
        """The most equal cells on which the surface can't follow the rounding."""
        return max(1, int(length / self.shortest_cell))

    def shows_in(self, space: Space, alpha: Array) -> bool:
        """Whether the surface peaks at the rounded times and dips between them."""
        first = np.flatnonzero(np.diff(self.times) < 1.5 * self.step)
        left, right = self.times[first], self.times[first + 1]
        at = [space.evaluate(alpha, times) for times in (left, right, (left + right) / 2)]
        return bool(np.mean((at[0] + at[1]) / 2 - at[2]) > _RIPPLE)
