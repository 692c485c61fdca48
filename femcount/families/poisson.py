"""Independent Poisson counts."""

from dataclasses import dataclass
from typing import ClassVar

from femcount.families.family import Family, Rows
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Poisson(Family):
    name: ClassVar[str] = "poisson"
    title: ClassVar[str] = "Poisson"

    @classmethod
    def require_ranges(cls, rows: Rows) -> None:
        """Any will do, since the rows are independent."""

    @property
    def kernel(self) -> float:
        count, of_ranges = self._likeliest
        return float(count @ self.log_rate - self.mean.sum()) + of_ranges

    @property
    def constant(self) -> float:
        return self.rows.poisson_constant

    @property
    def score(self) -> Array:
        return self._completed - self.mean

    def weights(self, observed: bool) -> Array:
        return self._with_ranges(self.mean)
