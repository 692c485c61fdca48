"""Fit a model by its recipe: set it up for the engine, stage by stage, and say how it went."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from femcount.engine.objective import State
from femcount.engine.refinement import Refined, Review, Stage, refine, refine_rule
from femcount.engine.start import safer, starting_theta
from femcount.engine.uncertainty import Uncertainty
from femcount.errors import Concern, ConvergenceWarning, InputError, announce
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.model.discrete import Discrete, UncoveredError
from femcount.model.heaping import heap_concern
from femcount.model.identifiability import check_identifiable
from femcount.model.penalised import PenalisedRecipe
from femcount.model.recipe import Estimate, Recipe
from femcount.terms.predictor import Predictor
from femcount.terms.smooth import Smooth
from femcount.terms.term import Term

_SPIKY = 0.1  # a quadrature error at which the estimate is a worse start than the one before it


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted model, and what is known of its accuracy.

    quadrature_error: the relative error of the expected total under an independent rule.
    quadrature_settled: whether that rule and the fit's own agree, piece by piece.
    mesh_excess: the share of the edf beyond what the surface's cells carry well, if measured.
    uncertainty: that of the weights, unless they were fixed. It is left to `concluded`.
    """

    estimate: Estimate
    quadrature_error: float
    quadrature_settled: bool
    mesh_excess: float | None
    uncertainty: Uncertainty | None = None
    notes: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return bool(self.estimate.mode.converged and self.quadrature_settled)


def solve(recipe: Recipe, given: Predictor | None = None) -> Solution:
    """Fit, and warn of whatever did not settle. Terms that are `given` are not refined."""
    return concluded(recipe, estimated(recipe, given))


def estimated(recipe: Recipe, given: Predictor | None = None) -> Solution:
    """The first half of `solve`, which warns of nothing."""
    if recipe.needs_subjects:
        recipe.model.require_subjects()
    if len(recipe.model.rows.censored):
        recipe.family.require_ranges(recipe.model.rows)
    with _explained(recipe):
        return _solution(recipe, refine(_Stage.first(recipe, given)))


def repeated(recipe: Recipe, like: Estimate) -> Solution:
    """As `estimated`, from the fit of a model that differs in its counts and events alone."""
    with _explained(recipe):
        discrete = like.discrete.for_counts(recipe.model)
        state = discrete.objective.at(like.mode.theta, like.mode.rho)
        state = replace(state, point=state.point.with_tau(recipe.starting_tau(state.point.family)))
        return _solution(recipe, refine(_Stage(recipe, discrete, state, False)))


def continued(recipe: PenalisedRecipe, by_reml: Estimate) -> Solution:
    """As `estimated`, going on to the recipe's rule from a fit of the same model and meshes."""
    with _explained(recipe):
        found = recipe.from_reml(by_reml)
        stage = _Stage(recipe, found.discrete, by_reml.mode.state, False)
        return _solution(recipe, refine_rule(stage, found))


def _solution(recipe: Recipe, refined: Refined[Estimate]) -> Solution:
    excess = refined.meshes.error if refined.meshes and recipe.refines_surface else None
    return Solution(refined.fit, refined.rule.error, refined.rule.adequate, excess)


def concluded(recipe: Recipe, solution: Solution) -> Solution:
    """The second half: with its uncertainty and its notes, and their warnings raised."""
    with _explained(recipe):
        solution = replace(solution, uncertainty=recipe.uncertainty(solution.estimate))
    return replace(solution, notes=announce(_concerns(recipe, solution)))


def pilot(recipe: Recipe) -> Estimate:
    """A rough fit on the first meshes."""
    with _explained(recipe):
        return _Stage.first(recipe, None).fit(pilot=True)


@contextmanager
def _explained(recipe: Recipe) -> Iterator[None]:
    """Put a failure in the user's terms."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise InputError(recipe.singular) from error
    except UncoveredError as error:
        raise InputError(_uncovered(recipe, str(error))) from None


@dataclass(frozen=True, eq=False)
class _Stage(Stage[Estimate]):
    recipe: Recipe
    discrete: Discrete
    state: State
    adapts: bool

    @classmethod
    def first(cls, recipe: Recipe, given: Predictor | None) -> "_Stage":
        discrete = recipe.discretise(given or recipe.first_predictor())
        check_identifiable(discrete)
        objective, predictor = discrete.objective, discrete.predictor
        flat = objective.at(starting_theta(objective), np.zeros(len(objective.prior.bounds)))
        tau = recipe.starting_tau(flat.point.family)
        flat = replace(flat, point=flat.point.with_tau(tau))
        events = float(flat.information.effective_counts.sum())
        others = list(zip(predictor.copies(), objective.prior.blocks, strict=True))[1:]
        rho = [term.starting_rho(block.prior, events) for (term, _), block in others]
        precision = objective.prior.at(
            np.concatenate([recipe.starting_rho(discrete, events), *rho])
        )
        smooth = any(isinstance(term, Smooth) for term in predictor.terms[1:])
        adapts = given is None and (recipe.refines_surface or smooth)
        return cls(recipe, discrete, replace(flat, precision=precision), adapts)

    @property
    def is_adaptive(self) -> bool:
        return self.adapts

    def fit(self, pilot: bool) -> Estimate:
        return self.recipe.search(self.discrete, self.state, pilot)

    def review_meshes(self, pilot: Estimate) -> Review[Estimate]:
        recipe, predictor = self.recipe, self.discrete.predictor
        excess, surface = recipe.review_surface(pilot) if recipe.refines_surface else (0.0, None)
        terms: list[Term] = [surface or predictor.surface]
        for term in predictor.terms[1:]:
            weights = pilot.weights[[own for own, _ in predictor.copies()].index(term)]
            finer = term.reviewed(float(pilot.edfs(term).max()), weights)
            terms.append(term if finer is None else finer.recentred(recipe.evidence))
        if tuple(terms) == predictor.terms:
            return Review(excess)

        def next_stage() -> "_Stage":
            finer = predictor.with_terms(terms)
            theta = finer.transfer(predictor, pilot.mode.theta)
            return self._following(recipe.discretise(finer), theta, pilot)

        return Review(excess, False, next_stage)

    def resumed(self, pilot: Estimate) -> "_Stage":
        return replace(self, state=pilot.mode.state)

    def review_rule(self, fit: Estimate) -> Review[Estimate]:
        discrete = self.discrete
        error, marked = self.recipe.quadrature_error(discrete, fit.mode.state.point)
        if not marked.any() or len(discrete.likelihood.integrals.weights) > self.recipe.max_points:
            return Review(error, not marked.any())
        theta = fit.mode.theta if error < _SPIKY else self.state.theta
        return Review(error, False, lambda: self._following(discrete.refined(marked), theta, fit))

    def _following(self, discrete: Discrete, theta: Array, last: Estimate) -> "_Stage":
        objective, rho = discrete.objective, discrete.predictor.rho(last.weights, restart=True)
        if self.recipe.chooses_weights:
            rho = np.clip(rho, *objective.prior.bounds.T)
        state = safer(objective.at(theta, rho, last.mode.tau))
        return replace(self, discrete=discrete, state=state)


def _uncovered(recipe: Recipe, regions: str) -> str:
    if isinstance(recipe.mesh, Mesh):
        return (
            f"The mesh does not cover {regions}. It must contain the data's domain (for dates, in "
            "days since 1970). Widen it, give a number of elements instead, or leave `mesh` out."
        )
    return (
        f"The outline of {regions} could not be integrated over: part of it is too thin, or lies "
        "outside the domain. Repair or simplify that outline, or leave it out."
    )


def _concerns(recipe: Recipe, solution: Solution) -> list[Concern]:
    estimate = solution.estimate
    concerns = estimate.discrete.concerns()
    if recipe.heaps:
        domain = recipe.model.domain
        concerns.append(heap_concern(recipe.heaps, domain, recipe.events, recipe.fits_heaps))
    concerns += recipe.concerns(estimate, solution.uncertainty, solution.mesh_excess)
    for term in estimate.discrete.predictor.terms:
        concerns += term.concerns(estimate.discrete.model.design, float(estimate.edfs(term).max()))
    if not estimate.mode.converged:
        concerns.append((f"The fit did not converge. {recipe.unconverged}", ConvergenceWarning))
    if not solution.quadrature_settled:
        note = (
            "The integrals did not converge: a finer rule changes the expected total by "
            f"{solution.quadrature_error:.2%}. Smooth more, or give a rough field as a raster."
        )
        concerns.append((note, ConvergenceWarning))
    return concerns
