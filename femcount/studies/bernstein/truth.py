"""The true densities of the examples: mixtures of products, truncated to a domain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy import special

from femcount.geometry.arrays import Floats
from femcount.geometry.clipping import clip
from femcount.geometry.mesh import Mesh


@dataclass(frozen=True)
class Beta:
    a: float
    b: float

    def density(self, x: Floats) -> Floats:
        return x ** (self.a - 1) * (1 - x) ** (self.b - 1) / special.beta(self.a, self.b)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.beta(self.a, self.b, count)


@dataclass(frozen=True)
class LogitNormal:
    mean: float
    sd: float

    def density(self, x: Floats) -> Floats:
        normal = np.exp(-(((special.logit(x) - self.mean) / self.sd) ** 2) / 2)
        return normal / (np.sqrt(2 * np.pi) * self.sd * x * (1 - x))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return special.expit(rng.normal(self.mean, self.sd, count))


@dataclass(frozen=True)
class Truth:
    """`total` events are expected. Each component has a weight, and one factor for each axis."""

    total: float
    components: tuple[tuple[float, tuple[Beta | LogitNormal, ...]], ...]
    domain: Any = (0.0, 1.0)

    def intensity(self, points: Floats) -> Floats:
        """(N,) at points (N, d) of the domain."""
        return self.total * self._untruncated(points) / self._inside

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """(count, d) events, given their number."""
        weights, factors = zip(*self.components, strict=True)
        size = int(2 * count / self._inside) + 100
        candidates = np.array([[axis.sample(size, rng) for axis in each] for each in factors])
        points = candidates[rng.choice(len(weights), size, p=weights), :, np.arange(size)]
        if points.shape[1] == 2:
            points = points[shapely.contains_xy(self.domain, points[:, 0], points[:, 1])]
        return points[:count]

    def _untruncated(self, points: Floats) -> Floats:
        terms = [
            weight * np.prod([axis.density(x) for axis, x in zip(each, points.T, strict=True)], 0)
            for weight, each in self.components
        ]
        return np.sum(terms, axis=0)

    @cached_property
    def _inside(self) -> float:
        if isinstance(self.domain, tuple):
            return 1.0
        rule = clip(Mesh.rectangle((0, 0, 1, 1), 20, 20), np.array([self.domain])).rule(8)
        return float(rule.integrate(self._untruncated(rule.points))[0])


BETA_MIXTURE = Truth(1000, ((0.7, (Beta(3, 18),)), (0.3, (Beta(13, 8),))))
LOGIT_NORMAL = Truth(1000, ((0.4, (LogitNormal(-2.2, 1.0),)), (0.6, (LogitNormal(0.3, 0.8),))))
TRIANGLE = Truth(
    300,
    ((0.7, (Beta(4, 17), Beta(10, 11))), (0.3, (Beta(12, 9), Beta(4, 17)))),
    shapely.Polygon([(0.01, 0.01), (0.2, 0.9), (0.9, 0.1)]),
)

_ONE_MODE = (
    (0.6, (LogitNormal(-0.4, 0.55), LogitNormal(-0.2, 0.55))),
    (0.4, (LogitNormal(0.3, 0.7), LogitNormal(0.4, 0.7))),
)
_CORNERS = ((0.5, (Beta(1, 5), Beta(5, 1))), (0.5, (Beta(5, 1), Beta(1, 5))))
_PENTAGON = [(0.05, 0.3), (0.55, 0.05), (0.95, 0.4), (0.75, 0.92), (0.2, 0.85)]
_NOTCHED = [(0.05, 0.1), (0.92, 0.05), (0.95, 0.4), (0.55, 0.48), (0.85, 0.95), (0.12, 0.85)]
_BAND = [(0, 1), (0, 0.6), (0.35, 0.35), (0.6, 0), (1, 0), (1, 0.45), (0.62, 0.6), (0.4, 1)]
POLYGONS = {
    "a": Truth(600, _ONE_MODE, shapely.Polygon(_PENTAGON)),
    "b": Truth(600, _ONE_MODE, shapely.Polygon(_NOTCHED)),
    "c": Truth(600, _CORNERS, shapely.Polygon(_BAND)),
}
