"""Where a fit uses up the freedom of the surface's cells, so that the mesh limits its detail."""

import numpy as np

from femcount.engine.mode import Mode
from femcount.linalg.types import Array
from femcount.model.discrete import Discrete
from femcount.model.meshing import MeshPlan

_TOLERATED = 1.5  # an overload that one bisection would overcorrect


def overload(plan: MeshPlan, discrete: Discrete, mode: Mode) -> Array:
    """(E,): how many times more cells each cell should become; at most 1 where it will do.

    A cell's load is its share of the surface's edf: its expected events, times the variance of the
    log intensity at them or, for counts, of their region's log total. Nothing is gained by more
    than a few cells to an event site or to a region.
    """
    space, data, point = discrete.predictor.space, discrete.likelihood, mode.state.point
    mesh, integrals, information = space.mesh, data.integrals, mode.state.information
    cells, counts = discrete.surface_cells, information.effective_counts
    variances = information.integral_variances(mode.factor, ~data.located)
    excesses = np.where(data.located, 0, variances) - _level_variance(discrete, mode, counts.sum())
    shares = point.moments.total * point.piece_scale(counts * excesses)
    load: Array = np.bincount(cells[integrals.cell], shares, len(mesh))
    if data.located.any():
        own, scale = slice(space.dofs.shape[1]), point.piece_scale(counts * data.located)
        covariances = mode.factor.inverse.values[mode.state.objective.layout.positions[:, own, own]]
        blocks = integrals.second(point.moments, scale)[0][:, own, own]
        load += np.bincount(cells, np.einsum("eij,eij->e", blocks, covariances), len(mesh))
    load = np.maximum(load, 0)
    # Frailties and the other terms add variance of their own, which this mesh need not carry.
    load *= min(1, mode.edfs[0] / max(load.sum(), 1e-9))
    # Near capacity, the load understates what a finer mesh would take up, by up to four times.
    load /= np.maximum(1 - load / plan.capacity, 0.25)

    # A region counts once, however many integrals its subjects need.
    repeats = [np.arange(c.pieces.membership.shape[0])[c.region] for c in discrete.coverages]
    once = np.concatenate([1 / np.bincount(regions)[regions] for regions in repeats])
    counted = point.piece_scale(once * ~data.located) * point.moments.total
    detail = np.bincount(cells[integrals.cell], counted, len(mesh)) / plan.load
    sites, wanted, _ = plan.sites
    if len(sites):
        holding = mesh.locate(sites)
        detail += np.bincount(holding[holding >= 0], wanted[holding >= 0], len(mesh))
    return np.minimum(load / plan.load, np.minimum(detail, plan.most_parts(mesh)))


def excess(overloads: Array) -> float:
    """The share of the fit's degrees of freedom that lie beyond what their cells carry well."""
    return float(np.maximum(overloads - _TOLERATED, 0).sum() / max(overloads.sum(), 1e-9))


def _level_variance(discrete: Discrete, mode: Mode, events: float) -> float:
    """The variance of the surface's mean, which frailties and other terms inflate in every cell."""
    point, size = mode.state.point, discrete.predictor.space.size
    if not point.tau and len(point.theta) == size:
        return 1 / events
    mean = point.chained(point.mean) / point.mean.sum()
    mean[size:] = 0
    return float(mean @ mode.factor.solve(mean))
