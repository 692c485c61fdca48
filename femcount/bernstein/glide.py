"""Change the order gradually, while Hamiltonian dynamics keep the large atoms' weights in step.

Each large atom of the gamma process keeps its position, and so has a basis function at the old
order and one at the new. Along a leapfrog path the first fades into the second, and the weights
shift so that the intensity hardly changes. The path is reversible and keeps volume, so its change
in energy gives a valid Metropolis ratio. The small atoms' clusters move as in `reorder`.

The events of the large atoms are not tied to any one of them meanwhile, so weight also passes
between overlapping atoms far faster than by relabelling events. That helps at a fixed order too.
"""

import numpy as np

from femcount.bernstein import kernels
from femcount.bernstein.cells import Cells
from femcount.bernstein.leapfrog import LARGE, fill_terms, leapfrog
from femcount.bernstein.state import Partition, accepts, place, propose_order
from femcount.bernstein.target import Target
from femcount.geometry.arrays import Floats, Ints

_ATOMS_A_SWEEP = 30  # on average; a path costs about as much as a sweep for each so many
_MOST_TERMS = 20_000_000  # atoms times events, to bound the memory


def glide(target: Target, partition: Partition, rng: np.random.Generator) -> tuple[Cells, Ints]:
    """The order after the move, and the events (K^d,) in each of its cells."""
    old = partition.cells
    weights = rng.standard_gamma(partition.clusters[:, 0])
    large, unoccupied = weights > LARGE, _unoccupied(partition.precision, rng)
    weights, events = np.append(weights[large], unoccupied), large[partition.member]
    if not _is_due(target, len(weights), int(events.sum()), rng):
        return old, partition.counts()

    width = min(max(10 / target.points.size**0.5, 0.1), 1.0)
    new, log_ratio = propose_order(target, partition, width, rng)
    small, small_at = partition.clusters[~large], partition.at[~large]
    if new is not old:
        small_at, logs = place(small, new, rng)
        log_ratio += logs.sum() - partition.logs[~large].sum()
    positions = old.grid.scatter(partition.at[large], len(unoccupied), rng)
    pairs, at = np.compress(events, target.pairs, axis=1), new.grid.locate(positions)
    weights, fall = _path(pairs, weights, (old, old.grid.locate(positions)), (new, at), rng)
    if not accepts(log_ratio + fall, rng):
        return old, partition.counts()

    size = new.mass.size
    coefficients = np.bincount(at, weights, size).reshape(new.mass.shape) * new.scale
    labels, _ = kernels.assign(pairs, coefficients, new.constants, rng.random(pairs.shape))
    counts = np.bincount(labels, minlength=size) + np.bincount(small_at, small[:, 0], size)
    return new, counts.astype(np.int64)


def _unoccupied(precision: float, rng: np.random.Generator) -> Floats:
    """The large atoms without events: a Poisson process of rate alpha exp(-G) / G, by thinning."""
    weights = LARGE + rng.standard_exponential(rng.poisson(precision * np.exp(-LARGE) / LARGE))
    return weights[rng.random(len(weights)) * weights < LARGE]


def _is_due(target: Target, atoms: int, events: int, rng: np.random.Generator) -> bool:
    """Ration the move by its cost. This may depend only on what the move leaves unchanged."""
    rows = min(atoms, target.prior.order[1] ** target.dimension)
    return 0 < rows * events <= _MOST_TERMS and rng.random() < min(0.5, _ATOMS_A_SWEEP / rows)


def _path(
    pairs: Floats,
    weights: Floats,
    old: tuple[Cells, Ints],
    new: tuple[Cells, Ints],
    rng: np.random.Generator,
) -> tuple[Floats, float]:
    """`leapfrog` for the events (2, n), from the atoms' flat cells at one order to the other's."""
    before, first = np.unique(old[1], return_inverse=True)
    after, second = (
        (before[:0], first) if new[0] is old[0] else np.unique(new[1], return_inverse=True)
    )
    terms = np.empty((len(before) + len(after), pairs.shape[1]), np.float32)
    fill_terms(pairs, before, old[0].scale, old[0].constants, terms[: len(before)])
    if len(after):
        fill_terms(pairs, after, new[0].scale, new[0].constants, terms[len(before) :])
        second = second + len(before)
    return leapfrog(terms, first, second, weights, rng.standard_normal(len(weights)))
