"""The recipe of `lgcp.fit`: a Matérn field, on a mesh that is suited to its range."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from femcount.data.observations import Observations
from femcount.elements.space import Space
from femcount.engine.equations import Criterion
from femcount.engine.objective import State
from femcount.engine.search import select
from femcount.engine.uncertainty import Uncertainty
from femcount.errors import Concern, ConvergenceWarning, DataWarning, InputError
from femcount.families.family import Dispersed, Family
from femcount.geometry.mesh import MAX_ELEMENTS, Mesh
from femcount.lgcp.integrals import build_integrals, has_functions, simplex_terms
from femcount.lgcp.meshing import Lattice, lattice_for
from femcount.lgcp.settings import Settings
from femcount.likelihood.integrals import Integrals
from femcount.likelihood.likelihood import Point
from femcount.linalg.types import Array
from femcount.model.coverage import Coverage
from femcount.model.discrete import Discrete, gauss
from femcount.model.meshing import in_plane
from femcount.model.recipe import Estimate, Recipe
from femcount.model.schemes import pieces_for
from femcount.priors.prior import Hyperprior
from femcount.terms.matern_field import MaternField
from femcount.terms.predictor import Predictor

_LEVERAGE = 0.2  # the degrees of freedom that one vertex carries without visible error
_UNRESOLVED = 2.0  # the cells per range below which the estimates are the mesh's, not the data's
_WORTHWHILE = 0.8  # of the spacing: a finer mesh than this repays another fit
_KNOWN_RANGE = 0.5  # an s.d. of the log range above which the data show no field to speak of
_TOLERANCE = {"pilot": 0.5, "final": 2e-3}  # the log posterior that a search's last step promises


@dataclass(frozen=True, eq=False)
class CoxRecipe(Recipe):
    settings: Settings

    singular: ClassVar[str] = (
        "The field can't be computed at these settings: its precision matrix is singular. "
        "Use a coarser mesh, or a less extreme range, variance or prior."
    )
    unconverged: ClassVar[str] = "Try a fixed `range`, a coarser mesh or fewer covariates."
    max_points: ClassVar[int] = 2_000_000

    @cached_property
    def lattice(self) -> Lattice:
        return lattice_for(self.model.domain)

    @cached_property
    def criterion(self) -> Criterion:
        if not issubclass(self.family, Dispersed):
            return Criterion("marginal")
        mean, sd = self.settings.prior_mean[2:], self.settings.prior_sd[2:]
        return Criterion("marginal", 0.0, Hyperprior(mean, sd**-2.0))

    def first_surface(self) -> MaternField:
        domain, lattice = self.model.domain, self.lattice
        if isinstance(self.mesh, Mesh):
            return self._field(in_plane(self.mesh, domain.frame, domain.shape))
        if (self.mesh or 0) > MAX_ELEMENTS:
            raise InputError(f"mesh={self.mesh:,} is too many: ask for {MAX_ELEMENTS:,} at most.")
        return self._field(lattice.mesh(lattice.spacing_for(self.mesh or lattice.pilot_cells)))

    def starting_tau(self, family: Family) -> float:
        return float(np.exp(self.settings.prior_mean[2])) if isinstance(family, Dispersed) else 0.0

    def discretise(self, predictor: Predictor) -> Discrete:
        method, others = self.settings.integration, predictor.varying_terms[1:]
        if others and method != "exact":
            raise InputError(
                f"integration={method!r} serves the field alone, and {others[0].label} varies "
                "within its cells. Leave `integration` out."
            )
        # The closed form needs a log intensity that is linear on each simplex, as no curve is.
        plain = not others and not any(part.at_points for part in self.model.parts)
        integrator = partial(_integrals, method, self.settings.spread) if plain else gauss
        discrete = Discrete.of(self.model, predictor, self.family, integrator)
        if method != "exact" and plain:
            data = discrete.likelihood
            weights = np.add.reduceat(data.integrals.weights, data.integrals.starts[:-1])
            at_risk = data.by_integral(data.rows.exposure) > 0
            if (data.integrals.membership @ weights <= 0)[at_risk].any():
                raise InputError(
                    "Some regions are so small that none of the spread points falls in them. "
                    'Use integration="exact", or a larger `spread`.'
                )
        return discrete

    def search(self, discrete: Discrete, state: State, pilot: bool) -> Estimate:
        tolerance = _TOLERANCE["pilot" if pilot else "final"]
        return Estimate(discrete, select(state, self.criterion, tolerance=tolerance))

    def uncertainty(self, estimate: Estimate) -> Uncertainty:
        return Uncertainty.measured(estimate.mode, self.criterion)

    def review_surface(self, estimate: Estimate) -> tuple[float, MaternField | None]:
        """Cells should resolve the range and leave room for the detail, as the budget allows."""
        mode, model, lattice = estimate.mode, self.model, self.lattice
        spacing, (prior, _, entries) = self._spacing(estimate), mode.precision.prior.blocks[0]
        # The diagonal of I - H^-1 Q, averaged where the degrees of freedom are spent.
        products = mode.factor.inverse.values[entries] * mode.precision.parts[0].values
        leverages = np.clip(1 - np.add.reduceat(products, prior.pattern.indptr[:-1]), 1e-6, 0.9)
        load = np.average(leverages, weights=leverages)
        by_detail = lattice.scaled(spacing, _LEVERAGE * (1 - load) / load)
        by_range = float(np.exp(mode.rho[0])) / lattice.cells_per_range
        events = model.count[model.located[model.region]].sum()
        budget = lattice.budget(events, int((~model.located).sum()))
        wanted = max(min(by_range, by_detail), lattice.spacing_for(budget))
        return 0.0, self._field(lattice.mesh(wanted)) if wanted <= _WORTHWHILE * spacing else None

    def quadrature_error(self, discrete: Discrete, point: Point) -> tuple[float, Array]:
        if discrete.integrator is not gauss and not any(map(has_functions, discrete.coverages)):
            return 0.0, np.zeros(0, bool)
        if discrete.integrator is not gauss and self.settings.integration != "exact":
            # A scheme's own error is not for refining to hide.
            exact = replace(discrete, integrator=partial(_integrals, "exact", None))
            point = exact.likelihood.at(point.theta, point.tau)
        return discrete.quadrature_error(point)

    def concerns(
        self, estimate: Estimate, uncertainty: Uncertainty | None, mesh_excess: float | None
    ) -> list[Concern]:
        concerns: list[Concern] = []
        length, spacing = float(np.exp(estimate.mode.rho[0])), self._spacing(estimate)
        known = uncertainty is not None and uncertainty.above[0] < _KNOWN_RANGE
        if known and length < _UNRESOLVED * spacing:
            cells = len(np.unique(_observed_cells(estimate.discrete)))
            note = (
                f"The range, {length:.3g}, is too short for cells of side {spacing:.3g}, so "
                f"it and the variance depend on the mesh. Try mesh={4 * cells}. Tied or rounded "
                "locations do this on any mesh: fit those as counts per region."
            )
            concerns.append((note, ConvergenceWarning))
        if isinstance(self.mesh, Mesh):
            margin = self.lattice.margin(estimate.discrete.predictor.space.mesh)
            if margin < length / 2:
                note = (
                    f"The mesh ends {margin:.3g} from the window, but the range is {length:.3g}, "
                    "so the variance is inflated near the boundary. Extend the mesh by a range, "
                    "or give a number of elements."
                )
                concerns.append((note, DataWarning))
        return concerns

    def _field(self, mesh: Mesh) -> MaternField:
        mean, sd = self.settings.prior_mean[:2], self.settings.prior_sd[:2]
        return MaternField(space=Space(mesh, "linear"), prior_mean=mean, prior_sd=sd)

    def _spacing(self, estimate: Estimate) -> float:
        """The typical side of a cell in the window."""
        volumes = estimate.discrete.predictor.space.mesh.volumes
        return self.lattice.side(float(np.median(volumes[_observed_cells(estimate.discrete)])))


def _observed_cells(discrete: Discrete) -> Array:
    return discrete.surface_cells[discrete.likelihood.integrals.cell]


def _integrals(
    method: str, spread: int | None, coverage: Coverage, data: Observations
) -> Integrals:
    mesh = coverage.predictor.space.mesh
    pieces = pieces_for(method, mesh, coverage.pieces, data.regions)
    terms = simplex_terms(replace(coverage, pieces=pieces))
    integrals = build_integrals(mesh, pieces, method, spread, terms)
    return replace(integrals, size=coverage.predictor.penalised)
