"""A surface whose penalty is lighter in some parts of the domain than in others."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from femcount.elements.space import Space
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.priors.adaptive import Adaptive
from femcount.priors.prior import Prior
from femcount.terms.surface import PenalisedSurface


@dataclass(frozen=True, eq=False, kw_only=True)
class AdaptiveSurface(PenalisedSurface):
    """Its weights are those of the `parts`, and then the factor on them at each knot.

    The knots are the vertices of the `lattice`.
    """

    lattice: Space

    kind: ClassVar[str] = "adaptive-surface"

    def prior(self, pattern: Pattern, information: float) -> Prior:
        return Adaptive.on(self.roughness.prior(pattern, information), self.roughness, self.lattice)

    def starting_rho(self, prior: Prior, events: float, *edf: float) -> Array:
        assert isinstance(prior, Adaptive)
        return np.pad(super().starting_rho(prior.uniform, events, *edf), (0, self.lattice.size))

    def weights(self, rho: Array) -> Array:
        overall, local = np.split(rho, [len(self.parts)])
        return np.r_[super().weights(overall), np.exp(local)]

    def rho(self, weights: Array) -> Array:
        overall, local = np.split(weights, [len(self.parts)])
        return np.r_[super().rho(overall), np.log(local)]

    def restarted(self, rho: Array) -> Array:
        overall, local = np.split(rho, [len(self.parts)])
        return np.r_[super().restarted(overall), local]

    def onward(self, weights: Array) -> Array:
        """The usual ones, or the last if those are lighter: a calm may end at any time."""
        overall, local = np.split(weights, [len(self.parts)])
        return overall * min(local[self.lattice.mesh.vertices[:, 0].argmax()], 1)

    def accepts(self, weights: Array) -> bool:
        """Whether the knots serve this mesh, and these `weights` the knots. A file's may not."""
        knots, mesh = self.lattice.mesh, self.space.mesh
        if self.lattice.element != "linear" or knots.dimension != mesh.dimension:
            return False
        fits = weights.shape == (len(self.parts) + self.lattice.size,) and (weights > 0).all()
        return bool(fits and (knots.locate(mesh.centroids) >= 0).all())
