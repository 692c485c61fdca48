"""The recipe of `fit`: a C1 surface under a penalty, whose weights REML or GCV chooses."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from femcount.elements.space import Space
from femcount.engine import gcv
from femcount.engine.objective import State
from femcount.engine.search import select
from femcount.engine.uncertainty import Uncertainty
from femcount.errors import Concern, ConvergenceWarning
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.model.discrete import Discrete
from femcount.model.meshing import UNRESOLVED, in_plane
from femcount.model.model import Model
from femcount.model.options import Options
from femcount.model.overload import excess, overload
from femcount.model.recipe import Estimate, Recipe, reml_criterion
from femcount.model.scores import choose_score, require_known_counts
from femcount.model.space_time import terms_in_time
from femcount.terms.adaptive_surface import AdaptiveSurface
from femcount.terms.predictor import Predictor
from femcount.terms.surface import PenalisedSurface

# Log-likelihood that the last step of a search for the weights may promise. 0.02 is a fifth of a
# standard error before that step, and far less after it; a dense fit can afford to go on.
_TOLERANCE = {"pilot": 0.5, "sparse": 0.02, "dense": 1e-4}
_VANISHING = 1e-9  # of the lower bound: what stands for a weight of 0, since rho is its logarithm


@dataclass(frozen=True, eq=False)
class PenalisedRecipe(Recipe):
    options: Options

    singular: ClassVar[str] = (
        "The data do not determine the surface at these settings: its information matrix is "
        'singular, as when all events lie at one edge. Use penalty="tension", a coarser mesh '
        "or a less extreme delta, and merge any category that has no cases."
    )
    unconverged: ClassVar[str] = "Try a fixed `delta`, a coarser mesh or fewer covariates."

    @classmethod
    def of(cls, model: Model, options: Options) -> "PenalisedRecipe":
        labels = [term.label for term in terms_in_time(model)]
        options.require_one_term([*labels, *(call.label for call in model.design.calls)])
        if options.select == "gcv":
            require_known_counts(model)
        return cls(model, options.family, options.mesh, options)

    @property
    def chooses_weights(self) -> bool:
        return not self.options.delta

    @property
    def fits_heaps(self) -> bool:
        """A term would be shared by all data sets, and only REML chooses several terms' weights."""
        return self.options.select == "reml" and len(self.model.parts) == 1

    @property
    def floor(self) -> float:
        """That of the surface's prior, whenever REML searches it."""
        return self.plan.floor if "gradient" in self.options.parts and self.chooses_weights else 0

    def first_surface(self) -> PenalisedSurface:
        mesh, domain = self.mesh, self.model.domain
        if isinstance(mesh, Mesh):
            mesh = in_plane(mesh, domain.frame, domain.shape)
        else:
            mesh = self.first_mesh() if mesh is None else Mesh.cover(domain.shape, mesh)
        space = Space(mesh, domain.element)
        parts, floor = self.options.parts, self.floor
        if self.options.penalty != "adaptive":
            return PenalisedSurface(space=space, parts=parts, floor=floor)
        knots = Space(self.plan.knots(mesh), "linear")
        return AdaptiveSurface(space=space, parts=parts, floor=floor, lattice=knots)

    def first_mesh(self) -> Mesh:
        return self.plan.first()

    def starting_rho(self, discrete: Discrete, events: float) -> Array:
        surface, prior = (
            penalised_surface(discrete.predictor),
            discrete.objective.prior.blocks[0].prior,
        )
        if delta := self.options.delta:
            return np.log(np.where(delta, delta, _VANISHING * np.exp(prior.bounds[:, 0])))
        return surface.starting_rho(prior, events, self.first_edf(discrete, events))

    def first_edf(self, discrete: Discrete, events: float) -> float:
        """The degrees of freedom that the surface starts with: well within what can be seen."""
        located = discrete.model.located
        detail = events if located.any() else len(located)
        return min(discrete.predictor.space.size / 6, detail / 3, self.plan.usual_edf(events))

    def tolerance(self, state: State, pilot: bool) -> float:
        if pilot:
            return _TOLERANCE["pilot"]
        return _TOLERANCE["dense" if state.objective.layout.pattern.is_full else "sparse"]

    def search(self, discrete: Discrete, state: State, pilot: bool) -> Estimate:
        """Every rule starts from REML, which has no false maxima to speak of.

        The thesis's rule has a second, spurious root at infinity; REML's weight lies below both.
        """
        rule = self.options.select
        goes_on = rule in ("gcv", "reml-thesis")
        first = reml_criterion(discrete, "fixed" if rule == "fixed" else "reml")
        mode = select(state, first, self.options.method, self.tolerance(state, pilot or goes_on))
        found = Estimate(discrete, mode)
        return self.from_reml(found) if goes_on and not pilot else found

    def from_reml(self, estimate: Estimate) -> Estimate:
        """Go on to GCV's weights, or to those of the thesis's rule."""
        discrete, state, method = estimate.discrete, estimate.mode.state, self.options.method
        if is_gcv := self.options.select == "gcv":
            discrete, state = _without_floor(estimate)
            state = gcv.minimise(state, choose_score(discrete, state), method)
        last = reml_criterion(discrete, "fixed" if is_gcv else "reml-thesis")
        return Estimate(discrete, select(state, last, method, self.tolerance(state, False)))

    def review_surface(self, estimate: Estimate) -> tuple[float, PenalisedSurface | None]:
        surface = penalised_surface(estimate.discrete.predictor)
        loads = overload(self.plan, estimate.discrete, estimate.mode)
        finer = self.plan.refined(surface.space.mesh, loads, excess(loads))
        if finer is None:
            return excess(loads), None
        return excess(loads), surface.on(Space(finer, surface.space.element))

    def ties(self, space: Space, surface: Array) -> list[Concern]:
        """Whether tied events have made spikes in the fitted `surface`, or might."""
        return self.plan.concerns(space, surface)

    def concerns(
        self, estimate: Estimate, uncertainty: Uncertainty | None, mesh_excess: float | None
    ) -> list[Concern]:
        space = estimate.discrete.predictor.space
        concerns = self.ties(space, estimate.mode.theta[: space.size])
        if (mesh_excess or 0) > UNRESOLVED:
            cells = len(space.mesh)
            note = (
                f"The mesh stopped at its budget, with {cells:,} elements, while the data still "
                f"show finer detail. To see it, pass a larger number, such as mesh={4 * cells}."
            )
            concerns.append((note, ConvergenceWarning))
        return concerns


def penalised_surface(predictor: Predictor) -> PenalisedSurface:
    assert isinstance(predictor.surface, PenalisedSurface)
    return predictor.surface


def with_floor(predictor: Predictor, floor: float) -> Predictor:
    """With this floor in the surface's prior."""
    surface = penalised_surface(predictor)
    if surface.floor == floor:
        return predictor
    return predictor.with_terms([replace(surface, floor=floor), *predictor.terms[1:]])


def _without_floor(estimate: Estimate) -> tuple[Discrete, State]:
    """GCV judges predictions of the counts, for which roughness within regions is no harm."""
    predictor, mode = with_floor(estimate.discrete.predictor, 0.0), estimate.mode
    if predictor is estimate.discrete.predictor:
        return estimate.discrete, mode.state
    discrete = replace(estimate.discrete, predictor=predictor)
    return discrete, discrete.objective.at(mode.theta, predictor.rho(estimate.weights), mode.tau)
