"""The Poisson process likelihood of a user's log-intensity, under one rule of integration."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femcount.errors import InputError
from femcount.geometry.arrays import read_only
from femcount.geometry.quadrature import Quadrature
from femcount.linalg.types import Array
from femcount.nonlinear.function import LogIntensity
from femcount.nonlinear.integration import Integration
from femcount.nonlinear.linearisation import Linearised

ACCURATE = 0.01  # an error of the integral, in standard errors of the number of events
_MAX_CELLS = 40_000
_MAX_REFINEMENTS = 12


@dataclass(frozen=True, eq=False)
class ParametricLikelihood:
    """log L = sum_i eta(s_i) - sum_q w_q exp(eta(s_q)), plus the events' log exposures."""

    function: LogIntensity
    plan: Integration

    @cached_property
    def _weights(self) -> Array:
        return self.plan.pooled(self.plan.rule)

    @cached_property
    def _places(self) -> Array:
        """The integration points and then the events, as the user writes them."""
        data = self.plan.data
        assert data.points is not None
        places = data.frame.from_plane(np.vstack([self.plan.rule.points, data.points]))
        return read_only(places, places.dtype)

    @cached_property
    def _constant(self) -> float:
        return float(np.log(self.plan.event_exposures()).sum())

    def value(self, theta: Array) -> float:
        at_nodes, at_events = np.split(self.function(self._places, theta), [len(self._weights)])
        return float(at_events.sum() + self._constant - self._weights @ np.exp(at_nodes))

    def linearise(self, theta: Array) -> Linearised:
        values, slopes = self.function.expand(self._places, theta)
        nodes = len(self._weights)
        return Linearised(
            theta,
            means=self._weights * np.exp(values[:nodes]),
            slopes=slopes[:nodes],
            event_sum=float(values[nodes:].sum() + self._constant),
            event_slope=slopes[nodes:].sum(axis=0),
        )

    def check_start(self, theta: Array) -> None:
        """The log-intensity must be a number at every event, and below 700 everywhere."""
        values = self.function(self._places, theta)
        bad = ~(values < 700)
        bad[len(self._weights) :] |= np.isneginf(values[len(self._weights) :])
        if bad.any():
            first = np.argmax(bad)
            raise InputError(
                f"At start={theta.tolist()}, log_intensity is {values[first]:g} at the point "
                f"{self._places[first]}, and unusable at {bad.sum():,} points in all. Give a start "
                "at which the intensity is finite, and positive at every event. Large coordinates "
                "are best centred inside the function."
            )

    def error(self, theta: Array) -> tuple[float, Array]:
        """How far a finer rule moves the expected total, and each cell's part (E,) in that.

        Both are in standard errors of the total, were the intensity scaled to fit the events.
        """
        own, finer = (self._by_cell(rule, theta) for rule in (self.plan.rule, self.plan.check))
        parts = (finer - own) * np.sqrt(self.plan.data.count.sum()) / max(own.sum(), 1e-300)
        # Errors of either sign cancel in the total, but not in the gradient.
        scatter = np.linalg.norm(parts) if self.plan.method == "gauss" else 0.0
        return float(abs(parts.sum()) + scatter), np.abs(parts)

    def refined(self, theta: Array) -> "ParametricLikelihood":
        """On a mesh fine enough for the intensity at theta, within a budget; itself if it is."""
        likelihood = self
        for _ in range(_MAX_REFINEMENTS):
            mesh, (error, parts) = likelihood.plan.mesh, likelihood.error(theta)
            if not ACCURATE < error < np.inf or len(mesh) > 0.9 * _MAX_CELLS:
                break
            sizes = mesh.volumes / np.where(parts > 0.1 * parts.max(), 3.9, 0.9)
            likelihood = replace(self, plan=replace(self.plan, mesh=mesh.graded(sizes, _MAX_CELLS)))
        return likelihood

    def _by_cell(self, rule: Quadrature, theta: Array) -> Array:
        values = self.function(self.plan.data.frame.from_plane(rule.points), theta)
        mass = self.plan.pooled(rule) * np.exp(np.minimum(values, 700))
        return np.bincount(rule.tile, mass, len(self.plan.mesh))
