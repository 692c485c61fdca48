"""Draw events from an intensity in space and time."""

import numpy as np

from femcount.data.observations import Observations
from femcount.linalg.types import Array
from femcount.prediction import simulation
from femcount.prediction.intensity import Intensity

_STEPS = 64  # of the whole span at the least. Within each, the rate is that of its middle.


def scatter_in_time(
    intensity: Intensity, data: Observations, counts: Array, generator: np.random.Generator
) -> tuple[Array, Array]:
    """(N, 3) places and times for the rows' (R,) `counts` of events, and (N,) the row of each."""
    when = data.when
    assert when is not None
    pieces, found, rows = intensity.pieces(data.domain, data.regions), [], []
    rule = pieces.rule(2)
    for period, (start, stop) in enumerate(when.periods):
        own = np.flatnonzero(when.period == period)
        own = own[np.argsort(data.region[own], kind="stable")]
        if not len(row := np.repeat(own, counts[own])):
            continue
        ends = np.linspace(
            start, stop, 1 + int(np.ceil(_STEPS * (stop - start) / when.domain.volume))
        )
        steps = [intensity.during(ends[None, k : k + 2]) for k in range(len(ends) - 1)]
        totals = np.cumsum(
            [rule.integrate(np.nan_to_num(s.density(rule.points))) for s in steps], 0
        )
        drawn = generator.random(len(row)) * totals[-1, data.region[row]]
        step = sum(
            (drawn > each[data.region[row]] for each in totals[:-1]), np.zeros(len(row), int)
        )
        for k in np.unique(step):
            by_region = np.bincount(data.region[row[step == k]], minlength=len(data.regions))
            places = simulation.scatter(steps[k].density, pieces, by_region, generator)
            found.append(np.c_[places, generator.uniform(ends[k], ends[k + 1], len(places))])
            rows.append(row[step == k])
    return np.vstack([np.empty((0, 3)), *found]), np.concatenate([np.empty(0, int), *rows])
