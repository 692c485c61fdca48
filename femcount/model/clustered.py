"""The recipe of `fit` for one pattern under the negative-binomial family.

A rough surface and the patches' frailties can describe the same clusters, and the likelihood often
prefers the surface. So a pilot that can't see within blocks judges first whether there are
clusters, and by how much they inflate variances. `patched.py` has the likelihood.
"""

from dataclasses import dataclass, replace

from femcount.domains import Interval, Region
from femcount.elements.space import Space
from femcount.engine.mode import Mode
from femcount.engine.objective import State
from femcount.errors import Concern, InputError
from femcount.families.gamma_frailty import GammaFrailty
from femcount.families.poisson import Poisson
from femcount.linalg.types import Array
from femcount.model.clustering import spread_of_excess, variance_ratio, widened
from femcount.model.discrete import Discrete
from femcount.model.heaping import without_heaps
from femcount.model.model import Model
from femcount.model.options import Options
from femcount.model.patched import Patched
from femcount.model.patches import Patches, block_sides
from femcount.model.penalised import PenalisedRecipe
from femcount.model.recipe import Estimate
from femcount.model.solver import Solution, concluded, estimated, pilot
from femcount.terms.predictor import Predictor

_BLIND = 20.0  # an inflation at which places within blocks hardly count, so clusters can't show
_CLEAR = 1.5  # standard errors. The pilot overfits, so chance exceeds this far less often than 7%.
_SETTLED = 1.25  # a factor in the inflation that moves standard errors by about a tenth


@dataclass(frozen=True, eq=False)
class ClusteredRecipe(PenalisedRecipe):
    """`inflation` is the factor by which clusters raise the variance of counts.

    Given a Poisson fit as `plain`, that is the answer, with a tau of 0.
    """

    patches: Patches
    inflation: float
    plain: Estimate | None = None

    @property
    def needs_subjects(self) -> bool:
        return False

    def discretise(self, predictor: Predictor) -> Discrete:
        return Patched.over(super().discretise(predictor), self.patches, self.inflation)

    def first_edf(self, discrete: Discrete, events: float) -> float:
        return super().first_edf(discrete, events / self.inflation)

    def search(self, discrete: Discrete, state: State, pilot: bool) -> Estimate:
        if self.plain is None:
            return super().search(discrete, state, pilot)
        state = discrete.objective.at(self.plain.mode.theta, self.plain.mode.rho)
        return Estimate(discrete, Mode.find(state, self.options.method))

    def ties(self, space: Space, surface: Array) -> list[Concern]:
        """On a map, ties are clusters like any other."""
        return super().ties(space, surface) if self.plan.step else []

    def counts(self, estimate: Estimate) -> tuple[Array, Array]:
        """(T,): the events in the patches, and what they expect. One with a heap has neither."""
        assert isinstance(estimate.discrete, Patched)
        mean = estimate.discrete.frailties(estimate.mode.state.point).mean
        used = self.patches.clear_of(self.heaps.spots, self.heaps.side) if self.heaps else True
        return self.patches.count(self.events) * used, mean * used

    def measured_inflation(self, estimate: Estimate) -> float:
        """That which the residuals of the blocks show."""
        count, mean = (self.patches.blocks @ each for each in self.counts(estimate))
        return variance_ratio(count - mean, mean, estimate.mode.edf)


def has_patches(model: Model, options: Options) -> bool:
    """Whether these options give the frailties to patches, and not to subjects."""
    return options.family is GammaFrailty and is_single_pattern(model)


def is_single_pattern(model: Model) -> bool:
    """Whether the data are one set of events without subjects, in time or on a map."""
    alone = len(model.parts) == 1 and not model.has_subjects
    return alone and isinstance(model.domain, Interval | Region)


def solve_clustered(model: Model, options: Options) -> Solution:
    return concluded(*settled(model, options))


def settled(model: Model, options: Options) -> tuple[ClusteredRecipe, Solution]:
    """The fit, before its warnings, and the recipe that it ended with."""
    if options.select in ("gcv", "reml-thesis"):
        raise InputError(
            f"select={options.select!r} takes every event for independent evidence, so it "
            'can\'t serve family="negbin" on a single pattern. Leave `select` out.'
        )
    poisson = PenalisedRecipe.of(model, replace(options, family=Poisson))
    recipe, evidence = _piloted(poisson, options)
    if evidence > _CLEAR:
        solution = estimated(recipe)
        if solution.estimate.mode.tau:
            return _raised(recipe, solution)
        # The pilot's mesh was too coarse for the trend, and took the rest for clusters.
    plain = estimated(poisson)
    # A search for tau would let the frailties take up a lone hot spot, as if it were a cluster.
    recipe = replace(recipe, inflation=1.0, plain=plain.estimate)
    solution = estimated(recipe, plain.estimate.discrete.predictor)
    return recipe, replace(solution, mesh_excess=plain.mesh_excess)


def _piloted(poisson: PenalisedRecipe, options: Options) -> tuple[ClusteredRecipe, float]:
    """The recipe that a fit to the smallest blocks suggests, and its evidence of clusters."""
    model, step = poisson.model, poisson.plan.step
    points = without_heaps(poisson.events, poisson.heaps)
    shortest, longest = block_sides(model.domain, points)
    patches = Patches.for_blocks(model.domain, shortest, points, step)
    blind = ClusteredRecipe(model, options.family, None, options, patches, _BLIND)
    estimate = pilot(blind)
    count, mean = blind.counts(estimate)
    factor, inflation = widened(patches, count - mean, mean, estimate.mode.edf, longest / shortest)
    wider = Patches.for_blocks(model.domain, factor * shortest, points, step)
    recipe = replace(blind, mesh=options.mesh, patches=wider, inflation=inflation)
    return recipe, spread_of_excess(patches.blocks @ count, patches.blocks @ mean)


def _raised(recipe: ClusteredRecipe, solution: Solution) -> tuple[ClusteredRecipe, Solution]:
    """Fit once more if the residuals show more inflation than was assumed.

    It is never lowered, since each step down would let the surface take up more of the clusters.
    """
    seen = recipe.measured_inflation(solution.estimate)
    if seen <= _SETTLED * recipe.inflation:
        return recipe, solution
    recipe = replace(recipe, inflation=seen)
    return recipe, estimated(recipe)
