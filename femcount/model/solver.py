"""Fit a model: refine the mesh and the quadrature around the search for the weights."""

from dataclasses import dataclass, replace

import numpy as np

from femcount.errors import Concern, ConvergenceWarning, DataWarning, InputError, announce
from femcount.estimation import gcv, reml
from femcount.estimation.objective import Estimate, State
from femcount.estimation.start import starting_tau, starting_theta
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.model.discrete import Discrete
from femcount.model.identifiability import check_identifiable
from femcount.model.meshing import MeshPlan, excess, in_plane
from femcount.model.model import Model
from femcount.model.options import Options
from femcount.model.roughness import Roughness
from femcount.model.rounding import Rounding
from femcount.model.scores import choose_score

_MAX_MESHES = 6
_MAX_RULES = 6
_MAX_POINTS = 4_000_000  # of the quadrature, beyond which it is not refined
_WITHIN_REGION = 0.5  # of a typical region's width
_MANY_TIES = 0.25
UNRESOLVED = 0.5  # the `excess` at which a mesh is called too coarse
# Log-likelihood that the last step of a search for the weights may promise. 0.02 is a fifth of a
# standard error before that step, and far less after it; a dense fit can afford to go on.
_TOLERANCE = {"pilot": 0.5, "sparse": 0.02, "dense": 1e-4}


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted model, and what is known of its accuracy.

    quadrature_error: the relative error of the expected total under an independent rule.
    quadrature_settled: whether that rule and the fit's own agree, piece by piece.
    mesh_excess: the share of the edf beyond what the cells carry well, if it was measured.
    path: for GCV, the (delta..., edf, score) visited.
    """

    options: Options
    discrete: Discrete
    estimate: Estimate
    quadrature_error: float
    quadrature_settled: bool
    mesh_excess: float | None = None
    path: Array | None = None
    notes: tuple[str, ...] = ()

    @property
    def converged(self) -> bool:
        return self.estimate.converged and self.quadrature_settled

    @property
    def at_lower_bound(self) -> bool:
        """Whether the weights were chosen, and are all as low as the mesh allows."""
        state = self.estimate.state
        low = state.delta <= 1.001 * state.objective.penalty.bounds[:, 0]
        return self.options.select != "fixed" and bool(low.all())


def solve(model: Model, options: Options) -> Solution:
    """Fit, and warn of whatever did not settle."""
    if options.dispersed:
        model.require_subjects()
    plan = MeshPlan(model)
    try:
        solution = _solve(model, options, plan)
    except np.linalg.LinAlgError as error:
        raise InputError(
            "The data do not determine the surface at these settings: its information matrix is "
            'singular, as when all events lie at one edge. Use penalty="tension", a coarser mesh '
            "or a less extreme delta, and merge any category that has no cases."
        ) from error
    return replace(solution, notes=announce(_concerns(solution, plan)))


def _solve(model: Model, options: Options, plan: MeshPlan) -> Solution:
    mesh = options.mesh
    if isinstance(mesh, Mesh):
        mesh = in_plane(mesh, model.frame, model.domain)
    else:
        mesh = plan.first() if mesh is None else Mesh.cover(model.domain, mesh)
    discrete, state = _start(model, options, mesh)
    length, mesh_excess = _smooth_length(discrete, options), None
    if options.mesh is None:
        for attempt in range(_MAX_MESHES):
            pilot = _search(state, options, _TOLERANCE["pilot"], length, pilot=True)
            overload = plan.overload(discrete, pilot)
            state, mesh_excess = pilot.state, excess(overload)
            finer = plan.refined(discrete.space.mesh, overload)
            if finer is None or attempt == _MAX_MESHES - 1:
                break
            discrete, state = _start(model, options, finer, (discrete, state))

    for attempt in range(_MAX_RULES):
        tolerance = _TOLERANCE["dense" if state.objective.layout.pattern.is_full else "sparse"]
        by_gcv, path = options.select == "gcv", None
        estimate = _search(state, options, _TOLERANCE["pilot"] if by_gcv else tolerance, length)
        if by_gcv:
            score = choose_score(discrete, estimate.state)
            state, path = gcv.minimise(estimate.state, score, options.method)
            estimate = _search(state, replace(options, select="fixed"), tolerance)
        error, marked = discrete.quadrature_error(estimate.state.point)
        spent = len(discrete.likelihood.integrals.weights) > _MAX_POINTS
        if not marked.any() or spent or attempt == _MAX_RULES - 1:
            break
        discrete = discrete.refined(marked)
        objective = replace(state.objective, likelihood=discrete.likelihood)
        if error < 0.1:  # otherwise the estimate has spikes, and is a worse start than the last
            state = estimate.state
        state = _safer(objective.at(state.theta, state.delta, state.tau))
    return Solution(options, discrete, estimate, error, not marked.any(), mesh_excess, path)


def _start(
    model: Model, options: Options, mesh: Mesh, coarser: tuple[Discrete, State] | None = None
) -> tuple[Discrete, State]:
    """Set up on `mesh`, starting from the fit on a coarser one if there is one."""
    roughness = Roughness.on(mesh, options.terms)
    space = roughness.space
    discrete = Discrete.of(model, space, intercept=roughness.penalises_level)
    objective = discrete.objective(roughness, dispersed=options.dispersed)
    data, penalty = objective.likelihood, objective.penalty
    if coarser is not None:
        old, state = coarser[0].space, coarser[1]
        theta = np.r_[space.transfer(old, state.theta[: old.size]), state.theta[old.size :]]
        delta = state.delta if options.delta else np.clip(state.delta, *penalty.bounds.T)
        return discrete, _safer(objective.at(theta, delta, state.tau))

    check_identifiable(objective, model.names)
    theta, tau = starting_theta(objective), 0.0
    if options.dispersed:
        tau = starting_tau(data.subject_count, data.at(theta).subject_mean)
    if options.delta:
        delta = options.fixed_weights(penalty)
    else:
        events = float(objective.at(theta, np.ones(0), tau).information.effective_counts.sum())
        detail = events if data.located.any() else len(data.located)
        modes = min(space.size / 6, detail / 3, 2 * events ** (0.15 * mesh.dimension + 0.05))
        delta = roughness.starting_weights(penalty, events, modes)
    return discrete, objective.at(theta, delta, tau)


def _smooth_length(discrete: Discrete, options: Options) -> float:
    """For counts on a map under tension, the scale below which the surface is kept smooth.

    No count can tell how rough the surface is within a region. Left free, the curvature weight can
    fall to nothing, and the variance at a point then grows without limit as the mesh is refined.
    """
    model = discrete.model
    if options.penalty != "tension" or model.frame.dimension == 1 or model.located.any():
        return 0.0
    return _WITHIN_REGION * float(np.sqrt(np.median(discrete.volumes)))


def _safer(state: State) -> State:
    """`state`, unless new quadrature points have found spikes in it: then a flat start."""
    if state.point.conditional_mean.sum() < 2 * state.objective.likelihood.count.sum():
        return state
    return state.objective.at(starting_theta(state.objective), state.delta, state.tau)


def _search(
    state: State, options: Options, tolerance: float, length: float = 0, pilot: bool = False
) -> Estimate:
    """Find the weights and tau. Every rule starts from REML, which has no false minima to speak of.

    The thesis's rule has a second, spurious solution at infinity; REML's weight lies below both.
    Under tension, curvature stays the larger cost for waves shorter than `length`.
    """
    rules: list[reml.Rule] = ["fixed" if options.select == "fixed" else "reml"]
    if options.select == "reml-thesis" and not pilot:
        rules.append("reml-thesis")
    plain = state.objective
    if length and options.select != "fixed":
        # Search over (curvature - length^2 gradient, gradient), which keeps the first positive.
        mixing = np.array([[1, 0], [length**2, 1]])
        mixed = replace(plain, penalty=replace(plain.penalty, terms=mixing @ plain.penalty.terms))
        spare = max(state.delta[0] - length**2 * state.delta[1], 0.01 * state.delta[0])
        state = State(mixed, state.point, np.array([spare, state.delta[1]]))
    for rule in rules:
        estimate = reml.select(
            state,
            rule,
            dispersed=options.dispersed,
            method=options.method,
            tolerance=tolerance if rule == rules[-1] else _TOLERANCE["pilot"],
        )
        state = estimate.state
    if state.objective is not plain:
        return replace(estimate, state=State(plain, state.point, state.delta @ mixing))
    return estimate


def _concerns(solution: Solution, plan: MeshPlan) -> list[Concern]:
    concerns = solution.discrete.concerns()
    if solution.discrete.space.mesh.dimension == 2 and plan.tied_share > _MANY_TIES:
        note = (
            f"{plan.tied_share:.0%} of the events are tied, or nearly, with another's location, "
            "which invites spikes, so the mesh is not refined around them. If locations were "
            "rounded to towns or districts, fit them as counts per region."
        )
        concerns.append((note, DataWarning))
    space, rounding = solution.discrete.space, Rounding.of(plan.model)
    if rounding and rounding.shows_in(space, solution.estimate.state.theta[: space.size]):
        cells = rounding.safe_cells(plan.model.domain)
        coarser = f", or pass mesh={cells}" if cells < len(space.mesh) else ""
        note = (
            f"The event times are tied, as if rounded to steps of {rounding.step:.3g}, and the "
            f"curve has spikes at them. Fit them as counts per interval{coarser}."
        )
        concerns.append((note, DataWarning))
    if not solution.estimate.converged:
        note = "The fit did not converge. Try a fixed `delta`, a coarser mesh or fewer covariates."
        concerns.append((note, ConvergenceWarning))
    if not solution.quadrature_settled:
        note = (
            "The integrals did not converge: a finer rule changes the expected total by "
            f"{solution.quadrature_error:.2%}. Give a larger `delta`, or a rough field as a raster."
        )
        concerns.append((note, ConvergenceWarning))
    if (solution.mesh_excess or 0) > UNRESOLVED:
        cells = len(solution.discrete.space.mesh)
        note = (
            f"The mesh stopped at its budget, with {cells:,} elements, while the data still show "
            f"finer detail. To see it, pass a larger number, such as mesh={4 * cells}."
        )
        concerns.append((note, ConvergenceWarning))
    return concerns
