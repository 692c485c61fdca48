"""Draw events from an intensity in the plane."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from femcount.errors import InputError
from femcount.geometry import simplices
from femcount.geometry.clipping import clip
from femcount.geometry.frame import Frame
from femcount.geometry.mesh import Mesh
from femcount.geometry.pieces import Pieces
from femcount.geometry.quadrature import reference_rule
from femcount.linalg.types import Array

Function = Callable[[Array], Array]

MAX_EVENTS = 100_000_000
_CELLS = {1: 1000, 2: 2000}  # of the mesh on which a function is bounded, by dimension
_MARGIN = 1.25  # of a bound over the largest value seen in its simplex
_BATCH = 2_000_000


def sample_events(
    function: Function, domain: Any, generator: np.random.Generator, tiles: Mesh | None = None
) -> Array:
    """(N, d): a Poisson pattern with the intensity `function`, which is smooth within `tiles`."""
    regions = np.array([domain], float if isinstance(domain, tuple) else object)
    pieces = pieces_of(domain, regions, tiles)
    counts = poisson_counts(integrate(function, pieces), generator)
    return scatter(function, pieces, counts, generator)


def pieces_of(domain: Any, regions: Array, tiles: Mesh | None = None) -> Pieces:
    """The regions of a domain, in simplices small enough to follow an intensity."""
    cells = _CELLS[1 if isinstance(domain, tuple) else 2]
    pieces = clip(Mesh.cover(domain, cells) if tiles is None else tiles, regions)
    while len(pieces.corners) < cells:
        pieces = pieces.subdivide()
    return pieces


def integrate(function: Function, pieces: Pieces) -> Array:
    """(J,): the integrals over the regions. Where the function is NaN it counts as 0."""
    rule = pieces.rule(8, compress=False)
    return rule.integrate(_values(function, rule.points))


def frailties(tau: float, shape: Any, generator: np.random.Generator) -> Array:
    """Gamma variables with mean 1 and variance `tau`."""
    return generator.gamma(1 / tau, tau, shape) if tau else np.ones(shape)


def poisson_counts(mean: Array, generator: np.random.Generator) -> Array:
    """Numbers of events that are to be given locations."""
    if not mean.sum() <= MAX_EVENTS:
        raise InputError(
            f"About {mean.sum():.3g} events are expected, and the limit is {MAX_EVENTS:,}. "
            "Check the units of the intensity, or simulate counts."
        )
    return generator.poisson(mean)


def scatter(
    function: Function, pieces: Pieces, counts: Array, generator: np.random.Generator
) -> Array:
    """(sum of counts, d): so many points in each region in turn, with density `function`.

    This is rejection sampling under a bound on each simplex. If a candidate exceeds its bound,
    the bound is raised and everything starts again.
    """
    corners, d = pieces.corners, pieces.corners.shape[2]
    probes = np.vstack([reference_rule(d, 5)[0], 0.97 * np.eye(d + 1) + 0.03 / (d + 1)])
    seen = _values(function, simplices.at_barycentric(corners, probes).reshape(-1, d))
    seen, sizes = seen.reshape(len(corners), -1).max(axis=1), simplices.signed_volumes(corners)
    # The added share keeps candidates coming where the probes may have missed something.
    bound = _MARGIN * seen + 0.05 * _lowest_mean(seen * sizes, sizes, pieces)
    region = np.repeat(np.arange(len(counts)), counts)
    points, waiting = np.empty((len(region), d)), np.arange(len(region))
    while len(waiting):
        batch, waiting = waiting[:_BATCH], waiting[_BATCH:]
        simplex = _choose(bound * sizes, pieces, region[batch], generator)
        weights = generator.dirichlet(np.ones(d + 1), len(batch))[:, 1:]
        own = corners[simplex]
        points[batch] = own[:, 0] + np.einsum("ni,nid->nd", weights, own[:, 1:] - own[:, :1])
        values = _values(function, points[batch])
        if (over := values > bound[simplex]).any():
            np.maximum.at(bound, simplex[over], 2 * values[over])
            waiting = np.arange(len(region))
        else:
            rejected = generator.random(len(batch)) * bound[simplex] >= values
            waiting = np.r_[batch[rejected], waiting]
    return points


def event_table(
    points: Array, frame: Frame, subjects: Any = None, clock: Frame | None = None
) -> pd.DataFrame:
    """Points of the plane in the user's coordinates, sorted by subject and time.

    In space and time their last column has the times, on the axis of `clock`.
    """
    usual = ("time",) if frame.dimension == 1 else ("x", "y")
    names = list(frame.columns) if len(frame.columns) == frame.dimension else list(usual)
    places = frame.from_plane(points[:, : frame.dimension])
    table = pd.DataFrame(places.reshape(-1, frame.dimension), columns=names)
    keys = names if frame.dimension == 1 else []
    if clock is not None:
        keys = [(*clock.columns, "time")[0]]
        table[keys[0]] = clock.from_plane(points[:, -1])
    if subjects is not None:
        table.insert(0, "subject", subjects, allow_duplicates=True)
        keys = ["subject", *keys]
    return table.sort_values(keys, kind="stable", ignore_index=True) if keys else table


def _values(function: Function, points: Array) -> Array:
    values = np.asarray(function(points), float)
    if (bad := (values < 0) | np.isinf(values)).any():
        raise InputError(
            f"The intensity is {values[bad][0]} somewhere. It must be finite, and 0 or more."
        )
    return np.where(np.isnan(values), 0.0, values)


def _lowest_mean(masses: Array, sizes: Array, pieces: Pieces) -> float:
    """The least of the regions' average values, among those that have any."""
    mass, size = (
        pieces.membership @ np.bincount(pieces.piece, each, len(pieces.tile))
        for each in (masses, sizes)
    )
    return float((mass[mass > 0] / size[mass > 0]).min()) if mass.any() else 1.0


def _choose(masses: Array, pieces: Pieces, region: Array, generator: np.random.Generator) -> Array:
    """A simplex in each given region, with a chance in proportion to its mass."""
    members, count = pieces.membership, len(pieces.tile)
    of_pieces = np.bincount(pieces.piece, masses, count)
    piece = members.indices[_pick(of_pieces[members.indices], members.indptr, region, generator)]
    return _pick(masses, np.searchsorted(pieces.piece, np.arange(count + 1)), piece, generator)


def _pick(masses: Array, starts: Array, group: Array, generator: np.random.Generator) -> Array:
    """An entry of each given group, where group g runs from starts[g] to starts[g + 1]."""
    owner = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    # As shares of their groups, so that a light group is not lost in the rounding of a heavy one.
    running = np.r_[0, np.cumsum(masses / np.maximum(np.bincount(owner, masses)[owner], 1e-300))]
    first, last = starts[group], starts[group + 1]
    target = generator.uniform(running[first], running[last])
    return np.clip(np.searchsorted(running, target, side="right") - 1, first, last - 1)
