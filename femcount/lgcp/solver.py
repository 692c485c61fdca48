"""Fit the model: suit the mesh to the range, around the search for the range and the variance."""

from dataclasses import dataclass, replace

import numpy as np

from femcount.elements.space import Space
from femcount.errors import Concern, ConvergenceWarning, DataWarning, InputError, announce
from femcount.estimation.information import Layout
from femcount.estimation.likelihood import Likelihood
from femcount.estimation.objective import Objective
from femcount.estimation.start import starting_theta
from femcount.geometry.mesh import MAX_ELEMENTS, Mesh
from femcount.lgcp import meshing, search
from femcount.lgcp.integrals import build_integrals, has_functions, simplex_terms
from femcount.lgcp.laplace import Laplace
from femcount.lgcp.settings import Settings
from femcount.lgcp.spde import Spde
from femcount.linalg.types import Array
from femcount.model.discrete import Discrete
from femcount.model.identifiability import check_identifiable
from femcount.model.integration import stack
from femcount.model.meshing import in_plane
from femcount.model.model import Model
from femcount.model.schemes import pieces_for

_PILOT_CELLS = {1: 100, 2: 500}  # by dimension
_CELLS_PER_RANGE = {1: 16, 2: 7}
_LEVERAGE = 0.2  # the degrees of freedom that one vertex carries without visible error
_UNRESOLVED = 2.0  # the cells per range below which the estimates are the mesh's, not the data's
_MAX_MESHES = 4
_MAX_RULES = 4
_MAX_POINTS = 2_000_000  # of the integrals, beyond which they are not refined
_TOLERANCE = {"pilot": 0.2, "final": 1e-3}  # the gain in log posterior that may be left


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted model. `spacing` is the typical side of a cell in the window."""

    settings: Settings
    discrete: Discrete
    laplace: Laplace
    uncertainty: search.Uncertainty
    spacing: float
    converged: bool
    notes: tuple[str, ...] = ()


def solve(model: Model, settings: Settings) -> Solution:
    """Fit, and warn of whatever did not settle."""
    if settings.dispersed:
        model.require_subjects()
    try:
        solution = _solve(model, settings)
    except np.linalg.LinAlgError as error:
        raise InputError(
            "The field can't be computed at these settings: its precision matrix is singular. "
            "Use a coarser mesh, or a less extreme range, variance or prior."
        ) from error
    return replace(solution, notes=announce(_concerns(solution)))


def objective_of(discrete: Discrete, spde: Spde, settings: Settings) -> Objective:
    """The likelihood under the chosen integration, with the field's precision as its penalty."""
    data = _likelihood(discrete, settings.integration, settings.spread)
    weights = np.add.reduceat(data.integrals.weights, data.integrals.starts[:-1])
    at_risk = data.by_integral(data.exposure) > 0
    if (data.integrals.membership @ weights <= 0)[at_risk].any():
        raise InputError(
            "Some regions are so small that none of the spread points falls in them. "
            'Use integration="exact", or a larger `spread`.'
        )
    layout = Layout.plan(data, spde.links, dispersed=settings.dispersed)
    return Objective(data, layout, spde.penalty(layout), discrete.level)


def _likelihood(discrete: Discrete, method: str, spread: int | None = None) -> Likelihood:
    mesh, parts = discrete.space.mesh, []
    for coverage, data in zip(discrete.coverages, discrete.model.parts, strict=True):
        pieces = pieces_for(method, mesh, coverage.pieces, data.regions)
        terms = simplex_terms(replace(coverage, pieces=pieces))
        parts.append(build_integrals(mesh, pieces, method, spread, terms))
    return replace(discrete.likelihood, integrals=stack(parts))


def _solve(model: Model, settings: Settings) -> Solution:
    domain, dimension, prior = model.domain, model.frame.dimension, settings.prior
    if isinstance(settings.mesh, Mesh):
        mesh, spacing = in_plane(settings.mesh, model.frame, domain), None
    else:
        if (settings.mesh or 0) > MAX_ELEMENTS:
            raise InputError(
                f"mesh={settings.mesh:,} is too many: ask for {MAX_ELEMENTS:,} at most."
            )
        spacing = meshing.spacing_for(domain, settings.mesh or _PILOT_CELLS[dimension])
        mesh = meshing.extended_mesh(domain, spacing)
    discrete = Discrete.of(model, Space(mesh, "linear"), intercept=True)
    laplace, spacing = _start(discrete, settings), spacing or _typical_side(discrete)

    for _ in range(_MAX_MESHES if settings.mesh is None else 0):
        laplace = search.climb(laplace, prior, _TOLERANCE["pilot"])[0]
        wanted = _wanted_spacing(model, laplace, spacing)
        if wanted > 0.8 * spacing:
            break
        space, spacing = Space(meshing.extended_mesh(domain, wanted), "linear"), wanted
        discrete = Discrete.of(model, space, intercept=True)
        laplace = _start(discrete, settings, laplace)

    for attempt in range(_MAX_RULES):
        laplace, settled = search.climb(laplace, prior, _TOLERANCE["final"])
        marked = _rough_pieces(discrete, laplace, settings)
        spent = len(laplace.state.objective.likelihood.integrals.weights) > _MAX_POINTS
        if not marked.any() or spent or attempt == _MAX_RULES - 1:
            break
        discrete = discrete.refined(marked)
        laplace = _start(discrete, settings, laplace)
    converged = settled and laplace.estimate.converged and not marked.any()
    uncertainty = search.uncertainty(laplace, prior)
    return Solution(settings, discrete, laplace, uncertainty, spacing, converged)


def _start(discrete: Discrete, settings: Settings, earlier: Laplace | None = None) -> Laplace:
    """Set up on the space of `discrete`, going on from an `earlier` fit if there is one."""
    spde = Spde(discrete.space)
    objective = objective_of(discrete, spde, settings)
    if earlier is None:
        check_identifiable(objective, discrete.model.names)
        return Laplace.of(spde, objective, settings.prior.mean, [starting_theta(objective)])
    alpha, coefficients = np.split(earlier.state.theta, [earlier.spde.space.size])
    theta = np.r_[discrete.space.transfer(earlier.spde.space, alpha), coefficients]
    return Laplace.of(spde, objective, earlier.x, [theta, starting_theta(objective)])


def _wanted_spacing(model: Model, laplace: Laplace, spacing: float) -> float:
    """Cells that resolve the range and leave room for the fit's detail, as the budget allows."""
    dimension, budget = model.frame.dimension, 800.0
    if dimension == 2:
        events = model.count[model.located[model.region]].sum()
        regions = np.count_nonzero(~model.located)
        budget = np.clip(10 * events + 10 * regions, 3000, 10_000)
        budget = min(max(budget, 40 * np.sqrt(events) + 3 * regions), 60_000)
    by_range = float(np.exp(laplace.x[0])) / _CELLS_PER_RANGE[dimension]
    # The diagonal of I - H^-1 Q, averaged where the degrees of freedom are spent.
    penalty = laplace.state.objective.penalty
    products = laplace.estimate.factor.inverse.values * penalty.values(laplace.state.delta)
    leverages = np.clip(1 - np.add.reduceat(products, penalty.pattern.indptr[:-1]), 1e-6, 0.9)
    load = np.average(leverages, weights=leverages)
    by_detail = spacing * (_LEVERAGE * (1 - load) / load) ** (1 / dimension)
    return max(min(by_range, by_detail), meshing.spacing_for(model.domain, budget))


def _rough_pieces(discrete: Discrete, laplace: Laplace, settings: Settings) -> Array:
    """The pieces on which a field or population that is a function needs smaller simplices."""
    if not any(map(has_functions, discrete.coverages)):
        return np.zeros(0, bool)
    point = laplace.state.point
    if settings.integration != "exact":  # a scheme's own error is not for refining to hide
        point = _likelihood(discrete, "exact").at(point.theta, point.tau)
    return discrete.quadrature_error(point)[1]


def _typical_side(discrete: Discrete) -> float:
    mesh = discrete.space.mesh
    volume = np.median(mesh.volumes[discrete.likelihood.integrals.cell])
    return float(volume if mesh.dimension == 1 else np.sqrt(4 * volume / np.sqrt(3)))


def _concerns(solution: Solution) -> list[Concern]:
    concerns = solution.discrete.concerns()
    reach, discrete = float(np.exp(solution.laplace.x[0])), solution.discrete
    if not solution.converged:
        note = (
            "The fit did not converge. Try a fixed `range`, a coarser mesh, fewer covariates, or "
            "a raster for a field that is a rough function."
        )
        concerns.append((note, ConvergenceWarning))
    # Where the data show no field, the range is anyone's guess and a short one means nothing.
    known = solution.uncertainty.above[0] < 0.5
    if known and reach < _UNRESOLVED * solution.spacing:
        cells = len(np.unique(discrete.likelihood.integrals.cell))
        note = (
            f"The range, {reach:.3g}, is too short for cells of side {solution.spacing:.3g}, so "
            f"it and the variance depend on the mesh. Try mesh={4 * cells}. Tied or rounded "
            "locations do this on any mesh: fit those as counts per region."
        )
        concerns.append((note, ConvergenceWarning))
    if isinstance(solution.settings.mesh, Mesh):
        margin = meshing.margin(discrete.space.mesh, discrete.model.domain)
        if margin < reach / 2:
            note = (
                f"The mesh ends {margin:.3g} from the window, but the range is {reach:.3g}, so "
                "the variance is inflated near the boundary. Extend the mesh by a range, or give "
                "a number of elements."
            )
            concerns.append((note, DataWarning))
    return concerns
