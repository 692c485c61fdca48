"""How high the rate can be where nothing happened.

There the estimate of the log rate sinks and its variance soars, so that a normal upper limit would
allow epidemics which the data rule out. But N events in an amount at risk E bound the mean rate by
a quantile of gamma(N + 1) / E, whatever the prior: by 3.7 / E for none. A place's ceiling is the
lowest such bound among the balls around it.

The ceiling acts on the normal score z. Below it, and wherever the error is moderate, the log rate
is its estimate plus z standard errors, as ever. Intervals, bands, exceedance and draws all go
through that one rising map.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from femcount.domains import Domain, centres
from femcount.linalg.types import Array
from femcount.prediction.profiles import Profile

# An error in the log rate up to which the normal approximation serves. No ceiling brings a limit
# closer to the estimate than this error would, which is a factor of 19 at 95%.
MODERATE = 1.5
NODES = 2000  # that stand for the domain: a ball is then right to a few per cent of its radius
_CHOICE = 0.025  # the tail probability by which a place's ball is chosen
_FAR = 37.0  # a normal score whose tail is still a float
HIGHEST = 600.0  # a log rate that can still be summed


class Cap(NamedTuple):
    """For N log rates: a bound of `log_scale` + log gamma(`events` + 1), or inf for none.

    `error` is the standard error of the subject's own effects, which the bound knows nothing of.
    """

    log_scale: Array
    events: Array
    error: Array | float = 0.0

    def at(self, z: Array | float) -> Array:
        """The bound at a positive normal score."""
        tail = special.ndtr(-np.clip(z, 0, _FAR))
        return self.log_scale + np.log(special.gammainccinv(self.events + 1, tail)) + z * self.error

    def limit(self, log: Array, se: Array, z: Array | float) -> Array:
        """The log rate at the normal score z, from its estimate and its standard error."""
        lowered = np.minimum(log + z * se, np.maximum(log + z * MODERATE, self.at(z)))
        return np.where(np.greater(z, 0), lowered, log + z * se)

    def score(self, log: Array, se: Array, wanted: Array) -> Array:
        """The z at which `limit` is `wanted`, by bisection."""
        low = np.clip((wanted - log) / se, -_FAR, _FAR)
        high = np.clip((wanted - log) / MODERATE, low, _FAR)
        for _ in range(24):
            middle = (low + high) / 2
            below = self.limit(log, se, middle) < wanted
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high


class Observed(NamedTuple):
    """One data set's (J,) `regions`.

    density: the events that each expects at a rate of 1, per unit of length or area.
    unlocated: those that it is fitted to hold, if it is not known where in it they lie.
    """

    regions: Array
    density: Array
    unlocated: Array


@dataclass(frozen=True, eq=False)
class Ceiling:
    """The data, for the `average` subject, on an even grid of `nodes` (A, d).

    log, se and people (A,): the fitted log rate there, its error, and the population or 1.
    """

    domain: Domain
    observed: Sequence[Observed]
    average: Profile
    nodes: Array
    log: Array
    se: Array
    people: Array
    _balls: dict[int, tuple[float, float]] = field(default_factory=dict)

    def at_points(self, points: Array) -> Cap:
        """That of the average subject. A place that nobody observed has none."""
        distinct, position = np.unique(self._tree.query(points)[1], return_inverse=True)
        log_scale, events = np.reshape([self._ball(node) for node in distinct], (-1, 2))[position].T
        return Cap(np.where(self._densities(points)[0] > 0, log_scale, np.inf), events)

    def over(self, regions: Array, z: float) -> tuple[Array, Array]:
        """(J,): the log of the most that the average subject's mean rate in each region can be.

        That is the lower of the region's own bound and the mean of its places' limits. A region
        too small to hold a node has the ceiling of its centre. Also returns the mean of `people`.
        """
        holds, (at_risk, expected, unlocated) = self.domain.holds(regions, self.nodes), self._data
        limits, used = np.zeros(len(self.nodes)), np.unique(holds.indices)
        logs = self.at_points(self.nodes[used]).limit(self.log[used], self.se[used], z)
        limits[used] = np.exp(np.minimum(logs, HIGHEST))
        size, middle = holds.sum(axis=1), centres(regions)
        with np.errstate(divide="ignore", invalid="ignore"):
            own = Cap(-np.log(holds @ at_risk), holds @ expected + holds @ unlocated / size).at(z)
            own[holds @ (at_risk == 0) > 0] = np.inf
            most, people = np.fmin(own, np.log(holds @ limits / size)), holds @ self.people / size
        if (small := size == 0).any():
            most[small] = self.at_points(middle[small]).at(z)
            people[small] = self.people[self._tree.query(middle[small])[1]]
        return most, people

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.nodes)

    def _densities(self, points: Array) -> Array:
        """(2, N): `density` and `unlocated`, summed over the regions that hold each point."""
        return np.sum(
            [
                np.array([each.density, each.unlocated]) @ self.domain.holds(each.regions, points)
                for each in self.observed
            ],
            axis=0,
        )

    @cached_property
    def _data(self) -> tuple[Array, Array, Array]:
        """(A,): each node's amount at risk, its expected events, and its regions' `unlocated`."""
        density, unlocated = self._densities(self.nodes)
        at_risk = density * self.people * np.isfinite(self.log) * self.domain.volume / len(density)
        return at_risk, at_risk * np.exp(np.nan_to_num(self.log)), unlocated

    def _ball(self, node: int) -> tuple[float, float]:
        """The `log_scale` and the `events` of the ball that bounds a node's rate lowest."""
        if node not in self._balls:
            order = np.argsort(((self.nodes - self.nodes[node]) ** 2).sum(axis=1))
            at_risk, expected, unlocated = (each[order] for each in self._data)
            sizes = np.unique(np.geomspace(1, len(order), 40).astype(int)) - 1
            amounts = np.maximum(np.cumsum(at_risk)[sizes], 1e-300)
            # A region that the ball cuts may have all its events inside.
            events = (np.cumsum(expected) + np.maximum.accumulate(unlocated))[sizes]
            best = np.argmin(np.log(special.gammainccinv(events + 1, _CHOICE)) - np.log(amounts))
            self._balls[node] = -np.log(amounts[best]), events[best]
        return self._balls[node]
