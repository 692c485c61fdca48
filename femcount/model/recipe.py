"""What one kind of model decides for itself. The solver does the rest, alike for all."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from femcount.engine.equations import Criterion, Rule
from femcount.engine.mode import Mode
from femcount.engine.objective import State
from femcount.engine.uncertainty import Uncertainty
from femcount.errors import Concern
from femcount.families.family import Dispersed, Family
from femcount.geometry.mesh import Mesh
from femcount.lazy import cached_property
from femcount.likelihood.likelihood import Point
from femcount.linalg.types import Array
from femcount.model.discrete import Discrete
from femcount.model.heaping import find_heaps
from femcount.model.meshing import MeshPlan, plan_for
from femcount.model.model import Model, field_sample
from femcount.model.space_time import terms_in_time
from femcount.terms import kinds
from femcount.terms.heaps import Heaps
from femcount.terms.predictor import Predictor
from femcount.terms.sites import Evidence
from femcount.terms.surface import Surface
from femcount.terms.term import Term


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model on its meshes, at the `mode` for the weights that a search chose."""

    discrete: Discrete
    mode: Mode

    @property
    def weights(self) -> list[Array]:
        """Those of each copy of each term."""
        return self.discrete.predictor.weights(self.mode.precision.prior, self.mode.rho)

    def edfs(self, term: Term) -> Array:
        """The degrees of freedom of each of a term's copies."""
        return self.mode.edfs[[own is term for own, _ in self.discrete.predictor.copies()]]


@dataclass(frozen=True, eq=False)
class Recipe(ABC):
    """`mesh` is the surface's as the user gave it: a `Mesh`, a number of elements, or None."""

    model: Model
    family: type[Family]
    mesh: Mesh | int | None

    singular: ClassVar[str]  # what to tell the user if H can't be factorised
    unconverged: ClassVar[str]  # and if the search does not settle
    max_points: ClassVar[int] = 4_000_000  # of the quadrature, beyond which it is not refined

    @abstractmethod
    def first_surface(self) -> Surface: ...

    @abstractmethod
    def search(self, discrete: Discrete, state: State, pilot: bool) -> Estimate:
        """Find the weights and tau, from `state`."""

    def starting_rho(self, discrete: Discrete, events: float) -> Array:
        """The surface's, where the data are worth so many `events`."""
        surface = discrete.predictor.surface
        return surface.starting_rho(discrete.objective.prior.blocks[0].prior, events)

    def starting_tau(self, family: Family) -> float:
        return family.moment_tau() if isinstance(family, Dispersed) else 0.0

    @property
    def chooses_weights(self) -> bool:
        """False if the user fixed them, perhaps beyond the bounds of a search."""
        return True

    @property
    def refines_surface(self) -> bool:
        return self.mesh is None

    @property
    def needs_subjects(self) -> bool:
        return issubclass(self.family, Dispersed)

    @property
    def fits_heaps(self) -> bool:
        """Whether `heaps` become a term, besides a warning."""
        return False

    def review_surface(self, estimate: Estimate) -> tuple[float, Surface | None]:
        """How badly the mesh limits the surface, from 0 to 1; and a finer one, if it is due."""
        return 0.0, None

    def discretise(self, predictor: Predictor) -> Discrete:
        return Discrete.of(self.model, predictor, self.family)

    def quadrature_error(self, discrete: Discrete, point: Point) -> tuple[float, Array]:
        """As `Discrete.quadrature_error`."""
        return discrete.quadrature_error(point)

    def uncertainty(self, estimate: Estimate) -> Uncertainty | None:
        """That of the weights, or None if they were fixed."""
        return Uncertainty.approximate(estimate.mode) if self.chooses_weights else None

    def concerns(
        self, estimate: Estimate, uncertainty: Uncertainty | None, mesh_excess: float | None
    ) -> list[Concern]:
        """What the user should know of the surface."""
        return []

    @cached_property
    def plan(self) -> MeshPlan:
        return plan_for(self.model)

    @cached_property
    def events(self) -> Array:
        """(N, d): all whose places are known."""
        located = [part.points for part in self.model.parts if part.points is not None]
        return (
            located[0] if len(located) == 1 else np.vstack([self.model.domain.bounds[:0], *located])
        )

    @cached_property
    def heaps(self) -> Heaps | None:
        return find_heaps(self.model.domain, self.events, self.plan.step)

    @cached_property
    def evidence(self) -> Evidence:
        model, plan = self.model, self.plan
        of_fields, areas = np.empty((0, 0)), np.empty(0)
        if model.design.of_fields.inputs:
            points, areas = field_sample(model.parts, model.fields)
            of_fields = model.field_design(points).inputs
        of_rows = model.inputs[model.exposure > 0]
        shapes = model.domain, plan.outline, plan.floor, plan.shortest_cell
        return Evidence(*shapes, of_rows, of_fields, areas)

    def first_predictor(self) -> Predictor:
        model = self.model
        others: Sequence[Term] = [
            kinds()[call.name].build(call, self.evidence) for call in model.design.calls
        ]
        if self.fits_heaps and self.heaps:
            others = [*others, self.heaps]
        fixed = model.field_design, model.covariates.shape[1]
        return Predictor.of(self.first_surface(), [*terms_in_time(model), *others], *fixed)


def reml_criterion(discrete: Discrete, rule: Rule = "reml") -> Criterion:
    """With tau free if the family has one, on a scale that is linear until it starts to matter."""
    rows, shift = discrete.likelihood.rows, None
    if issubclass(discrete.family, Dispersed):
        shift = len(rows.subject_count) / float(rows.count.sum())
    return Criterion(rule, shift)
