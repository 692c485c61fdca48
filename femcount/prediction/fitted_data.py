"""One data set beside what a model expects of it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from femcount.data.observations import Observations
from femcount.domains import Domain, domain_of, volumes
from femcount.errors import InputError
from femcount.linalg.types import Array
from femcount.prediction import simulation
from femcount.prediction.intensity import Intensity


@dataclass(frozen=True, eq=False)
class FittedData:
    """Row r expects `weights[r]` times the integral, or the mean, of `intensity` over its region.

    `tau` is the variance of the subjects' frailties.
    """

    data: Observations
    intensity: Intensity
    weights: Array
    tau: float = 0.0

    @property
    def domain(self) -> Domain:
        return domain_of(self.data.domain, self.data.frame)

    def events(self, purpose: str) -> Array:
        """The (N, d) events, which `purpose` can't do without."""
        if self.data.points is None:
            raise InputError(f"{purpose} needs events, and these data are counts. Use residuals().")
        return self.data.points

    def row_means(self) -> Array:
        """(R,): the expected counts."""
        regions = self.data.regions
        if self.data.aggregate == "mean":
            totals = self.intensity.means(regions, volumes(regions), 0.95)[0]
        else:
            totals = self.intensity.totals(regions)
        return self.weights * np.nan_to_num(totals)[self.data.region]

    def simulate(self, generator: np.random.Generator) -> pd.DataFrame:
        """New events for the same rows, with new frailties."""
        data, intensity = self.data, self.intensity
        frailty = simulation.frailties(self.tau, len(data.subject_ids), generator)[data.subject]
        order = np.argsort(data.region, kind="stable")
        row = np.repeat(
            order, simulation.poisson_counts(self.row_means() * frailty, generator)[order]
        )
        counts = np.bincount(data.region[row], minlength=len(data.regions))
        pieces = intensity.pieces(data.domain, data.regions)
        points = simulation.scatter(intensity.density, pieces, counts, generator)
        subjects = data.subject_ids[data.subject[row]] if data.has_subjects else None
        return simulation.event_table(points, data.frame, subjects)

    def cumulative(self, times: Array) -> Array:
        """The integral of the intensity up to each time, from the earliest of them."""
        distinct, position = np.unique(times, return_inverse=True)
        steps = self.intensity.totals(np.column_stack([distinct[:-1], distinct[1:]]))
        return np.r_[0, np.cumsum(steps)][position].reshape(times.shape)

    def observed_in(self, cells: Array) -> Array:
        """(J,): the events in each interval (start, stop] or polygon."""
        return self.domain.count(self.events("This"), cells)

    def expected_in(self, cells: Array) -> Array:
        """(J,): the events expected in each, among the subjects who were at risk there."""
        if self.data.frame.dimension == 2:
            return self.weights.sum() * self.intensity.totals(cells)
        spells = self.data.regions[self.data.region]
        times, position = np.unique(np.vstack([spells, cells]), return_inverse=True)
        own, wanted = np.split(position.reshape(-1, 2), [len(spells)])
        enter, leave = (np.bincount(end, self.weights, len(times)) for end in own.T)
        at_risk = np.cumsum(enter - leave)[:-1]
        at_risk[at_risk < 1e-12 * self.weights.max()] = 0  # rounding, where nobody is left
        running = np.r_[0, np.cumsum(at_risk * np.diff(self.cumulative(times)))]
        return running[wanted[:, 1]] - running[wanted[:, 0]]
