"""Independent Poisson counts."""

from dataclasses import dataclass
from typing import ClassVar

from femcount.families.family import Family
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Poisson(Family):
    name: ClassVar[str] = "poisson"
    title: ClassVar[str] = "Poisson"

    @property
    def kernel(self) -> float:
        return float(self.rows.count @ self.log_rate - self.mean.sum())

    @property
    def constant(self) -> float:
        return self.rows.poisson_constant

    @property
    def score(self) -> Array:
        return self.rows.count - self.mean

    def weights(self, observed: bool) -> Array:
        return self.mean
