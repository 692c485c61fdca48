"""The prior of a Bernstein model."""

import math
from dataclasses import dataclass, replace

MODELS = ("density", "intensity")


@dataclass(frozen=True)
class BernsteinPrior:
    """The prior that a fit used, in the coordinates of the unit interval or square.

    Attributes:
        precision: The shape and the rate of the gamma prior on the precision, alpha.
        rate: The rate C of the weights' gamma priors.
        order: The lowest and the highest order K; the same if K is fixed.
        order_mean: The mean, before truncation, of a Poisson prior on K; None if it is uniform.
    """

    precision: tuple[float, float]
    rate: float
    order: tuple[int, int]
    order_mean: float | None = None

    @property
    def mean(self) -> float:
        """E(alpha) / C: the intensity model's mean intensity, the density model's mean total."""
        return self.precision[0] / self.precision[1] / self.rate

    def centred(self, precision: float) -> "BernsteinPrior":
        """The prior with this E(alpha), and the same shape and E(alpha) / C."""
        shape = self.precision[0]
        return replace(self, precision=(shape, shape / precision), rate=precision / self.mean)

    def allows(self, order: int) -> bool:
        return self.order[0] <= order <= self.order[1]

    def log_order(self, order: int) -> float:
        """The log probability of an order that is allowed, up to a constant."""
        if self.order_mean is None:
            return 0.0
        return order * math.log(self.order_mean) - math.lgamma(order + 1)
