"""What the terms that are finite-element functions have in common."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from femcount.data.points import read_points
from femcount.domains import Domain
from femcount.elements.space import Space
from femcount.errors import Concern, ConvergenceWarning, InputError
from femcount.formulas.design import Design
from femcount.lazy import cached_property
from femcount.linalg.pattern import Pattern, incidence
from femcount.linalg.types import Array
from femcount.priors.penalty import Penalty
from femcount.priors.prior import Prior
from femcount.priors.roughness import Part, Roughness
from femcount.terms.term import Term

MAX_COPIES = 50  # each has its own weights, and each weight costs the search an assembly a round
GRID = 200  # places at which an effect is given by default

# A cubic cell has two or three unknowns of its own. Up to this many degrees of freedom, a finer
# mesh moves the function by a small share of its standard error.
_EDF_PER_CELL = 0.5
_ON_FLOOR = 1.05  # a search nears the floor without end, and stops about this close
_FIRST_EDF = 4.0  # that a search starts from: a few bends, from which it can go either way


@dataclass(frozen=True, eq=False, kw_only=True)
class Smooth(Term):
    """A C1 function under a penalty on its roughness. `parts` and `floor` are as in `Roughness`.

    `parts` is empty for a term from a file that could not hold its penalty.
    """

    space: Space
    parts: tuple[Part, ...] = ("thin-plate",)
    floor: float = 0.0

    most_cells: ClassVar[int] = 400

    @cached_property
    def roughness(self) -> Roughness:
        return Roughness(self.space, self.parts, self.floor)

    @property
    def cells(self) -> Array:
        return self.space.dofs

    @property
    def couplings(self) -> sparse.csr_array | None:
        bridges = self.roughness.bridges.dofs
        return incidence(bridges, self.space.size) if len(bridges) else None

    @property
    def has_prior(self) -> bool:
        return bool(self.parts)

    @property
    def is_dense(self) -> bool:
        return self.roughness.is_dense

    def prior(self, pattern: Pattern, information: float) -> Prior:
        return self.roughness.prior(pattern, information)

    def starting_rho(self, prior: Prior, events: float, edf: float = _FIRST_EDF) -> Array:
        assert isinstance(prior, Penalty)
        return self.roughness.starting_rho(prior, events / self.copies, edf)

    def weights(self, rho: Array) -> Array:
        return self.roughness.delta(rho) if self.floor else np.exp(rho)

    def rho(self, weights: Array) -> Array:
        return self.roughness.rho(weights)

    def onward(self, weights: Array) -> Array:
        """The weights of the `parts` in the time to come."""
        return weights

    def restarted(self, rho: Array) -> Array:
        return self.roughness.clear_of_floor(rho)

    @property
    def weight_names(self) -> tuple[str, ...]:
        names = {"thin-plate": "curvature", "unit-cross": "curvature", "gradient": "gradient"}
        return tuple(names[part] if isinstance(part, str) else "operator" for part in self.parts)

    def rests_on_floor(self, weights: Array) -> bool:
        return bool(self.floor) and bool(weights[0] < _ON_FLOOR * self.floor**2 * weights[1])

    def finer(self, edf: float) -> Self | None:
        mesh = self.space.mesh
        if edf <= _EDF_PER_CELL * len(mesh) or 2 * len(mesh) > self.most_cells:
            return None
        return self.on(Space(mesh.refine(np.ones(len(mesh), bool)), self.space.element))

    def concerns(self, design: Design, edf: float) -> list[Concern]:
        if self.signature is None or edf <= 2 * _EDF_PER_CELL * len(self.space.mesh):
            return []
        note = (
            f"The mesh of {self.label} stopped at {len(self.space.mesh):,} elements, while the "
            "data still show finer detail, so the effect is smoother than they ask for."
        )
        return [(note, ConvergenceWarning)]

    def on(self, space: Space) -> Self:
        """The same term on another space."""
        return replace(self, space=space)

    def transfer(self, coarser: Self, unknowns: Array) -> Array:
        return self.space.transfer(coarser.space, unknowns)


def places_in(domain: Domain, at: Any) -> tuple[pd.Index, Array]:
    """Labels and (N, d) points for an effect: those the user gave, or else a grid."""
    if at is None:
        points = domain.grid(GRID)
        return domain.index(points), points
    inside, points = domain.admit(read_points(at, domain.frame))
    if not inside.all():
        raise InputError(
            f"The {domain.point_noun} at position {inside.argmin()} lies outside the domain, where "
            "the effect is not defined. Leave it out."
        )
    labelled = isinstance(at, pd.DataFrame | pd.Series) and len(at) == len(points)
    return at.index if labelled else domain.index(points), points


def by_level(levels: pd.Index, labels: pd.Index) -> pd.Index:
    """The `labels` once for each of the `levels`."""
    inner = [np.tile(labels.get_level_values(k), len(levels)) for k in range(labels.nlevels)]
    names = [levels.name, *labels.names]
    return pd.MultiIndex.from_arrays([levels.repeat(len(labels)), *inner], names=names)


def check_copies(label: str, name: str, count: int) -> None:
    if count > MAX_COPIES:
        raise InputError(
            f"{label} would be {count:,} functions, one for each level of {name}, and the limit is "
            f"{MAX_COPIES}. Merge levels, or give them random effects with re({name})."
        )
