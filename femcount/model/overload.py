"""Where a fit uses up the freedom of the surface's cells, so that the mesh limits its detail."""

import numpy as np
from scipy import sparse

from femcount.domains import SpaceTime
from femcount.engine.mode import Mode
from femcount.likelihood.product_integrals import ProductIntegrals
from femcount.linalg.pattern import scaled_rows
from femcount.linalg.types import Array
from femcount.model.discrete import Discrete
from femcount.model.meshing import MeshPlan
from femcount.model.product_coverage import ProductCoverage

_TOLERATED = 1.5  # an overload that one bisection would overcorrect


def overload(plan: MeshPlan, discrete: Discrete, mode: Mode) -> Array:
    """(E,): how many times more cells each cell should become; at most 1 where it will do.

    A cell's load is its share of the surface's edf: its expected events, times the variance of the
    log intensity at them or, for counts, of their region's log total. Nothing is gained by more
    than a few cells to an event site or to a region.
    """
    mesh, in_time_too = discrete.predictor.space.mesh, isinstance(discrete.model.domain, SpaceTime)
    load, regions = (_product_loads if in_time_too else _loads)(discrete, mode)
    load = np.maximum(load, 0)
    # Frailties and the other terms add variance of their own, which this mesh need not carry.
    load *= min(1, mode.edfs[0] / max(load.sum(), 1e-9))
    # Near capacity, the load understates what a finer mesh would take up, by up to four times.
    load /= np.maximum(1 - load / plan.capacity, 0.25)
    detail, (sites, wanted, _) = regions / plan.load, plan.sites
    if len(sites):
        holding = mesh.locate(sites)
        detail += np.bincount(holding[holding >= 0], wanted[holding >= 0], len(mesh))
    return np.minimum(load / plan.load, np.minimum(detail, plan.most_parts(mesh)))


def _loads(discrete: Discrete, mode: Mode) -> tuple[Array, Array]:
    """(E,): each cell's load, and how many of the counts' regions it holds."""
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

    # A region counts once, however many integrals its subjects need.
    repeats = [np.arange(c.pieces.membership.shape[0])[c.region] for c in discrete.coverages]
    once = np.concatenate([1 / np.bincount(regions)[regions] for regions in repeats])
    counted = point.piece_scale(once * ~data.located) * point.moments.total
    return load, np.bincount(cells[integrals.cell], counted, len(mesh))


def _product_loads(discrete: Discrete, mode: Mode) -> tuple[Array, Array]:
    """The same in space and time, from the variance of the surface alone."""
    space, data, point = discrete.predictor.space, discrete.likelihood, mode.state.point
    assert isinstance(data.integrals, ProductIntegrals)
    pattern, inverse = mode.state.objective.layout.pattern, mode.factor.inverse.values
    counts, (load, held) = mode.state.information.effective_counts, np.zeros((2, len(space.mesh)))
    level = _level_variance(discrete, mode, counts.sum())
    masses = data.integrals.masses(point.moments, point.piece_scale(counts))
    for part, coverage, (product, mass) in zip(
        discrete.model.parts, discrete.coverages, masses, strict=True
    ):
        assert isinstance(coverage, ProductCoverage)
        sites, events = coverage.laid.sample.sites, mass.sum(axis=1)
        tiles = sites.tiles(space)
        if part.points is not None:
            blocks = inverse[pattern.positions(space.dofs)]
            variances = space.variance(blocks, sites.coordinates, tiles)
        else:
            members = product.members.space
            shares = scaled_rows(members, events).T.tocsr()
            shares = scaled_rows(shares, 1 / np.maximum(shares.sum(axis=1), 1e-300))
            slopes = sparse.csr_array(shares @ product.place.space[:, : space.size])
            slopes.sort_indices()
            each = np.arange(slopes.shape[0])
            forms = pattern.bilinear_forms(inverse, slopes, slopes, np.array([each, each]))
            variances = members @ np.nan_to_num(forms) / np.maximum(members.sum(axis=1), 1)
            region = np.asarray(coverage.space.region)
            once = 1 / np.bincount(region)[region]
            held += np.bincount(tiles // space.split, once @ shares, len(load))
        load += np.bincount(tiles // space.split, events * (variances - level), len(load))
    return load, held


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
