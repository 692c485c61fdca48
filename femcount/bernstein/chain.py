"""One Markov chain over the weights, the precision alpha and the order K.

The paper draws K given the positions of the process's atoms. That pins it, because every atom
would have to land in a suitable cell of the new grid by chance. A sweep here has three moves on
K instead, each of which works where the others stall: `reorder`, `glide` and `jump`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from femcount.bernstein import kernels
from femcount.bernstein.cells import log_gamma
from femcount.bernstein.glide import glide
from femcount.bernstein.jump import jump
from femcount.bernstein.state import ChainState, Partition, accepts, place, propose_order
from femcount.bernstein.target import Target

_FEWEST_EVENTS = 100  # in the first stage of the warm-up


def chain(
    target: Target, order: int, warmup: int, rng: np.random.Generator
) -> Iterator[ChainState]:
    """The state after each sweep, without end, following a warm-up that starts at this order.

    The first half of the warm-up sees a share of the events that doubles from stage to stage, so
    that a large pattern can't hold the chain in a minor mode near its start.
    """
    halvings = int(np.log2(max(len(target.points) / _FEWEST_EVENTS, 1)))
    state, each = start(target, order, rng), warmup // 2 // max(halvings, 1)
    shuffled = rng.permutation(target.points)
    for halving in range(halvings if each else 0, 0, -1):
        stage = target.thinned(shuffled[: len(shuffled) >> halving])
        state = _carried(stage, state, rng)
        for _ in range(each):
            state = sweep(stage, state, rng)
    state = _carried(target, state, rng)
    for _ in range(warmup - halvings * each):
        state = sweep(target, state, rng)
    while True:
        state = sweep(target, state, rng)
        yield state


def start(target: Target, order: int, rng: np.random.Generator) -> ChainState:
    """A flat intensity of this order."""
    cells = target.cells(order)
    precision = target.typical(cells)
    flat = np.log(cells.shapes(precision + len(target.points)))
    return ChainState.of(target, cells, precision, flat, rng)


def sweep(target: Target, state: ChainState, rng: np.random.Generator) -> ChainState:
    """Update every unknown once."""
    partition = reorder(target, regroup(target, state, rng), rng)
    cells, counts = glide(target, partition, rng)
    shapes = cells.shapes(partition.precision) + counts[cells.active]
    state = ChainState.of(target, cells, partition.precision, log_gamma(shapes, rng), rng)
    return jump(target, state, rng)


def regroup(target: Target, state: ChainState, rng: np.random.Generator) -> Partition:
    """Draw the clusters within each cell, and then alpha and the clusters' cells.

    With the weights and the atoms' positions integrated out, a partition into J clusters gives

        p(alpha, K | partition) ~ p(alpha) p(K) alpha^J exp(-alpha decay) prod_c L_c(K),

    where L_c sums over the cells in which cluster c may lie. So alpha has a gamma distribution.
    """
    cells, (shape, rate) = state.cells, target.prior.precision
    shapes, uniforms = state.precision * cells.mass.ravel(), rng.random(len(state.labels))
    clusters, member = kernels.seat(state.labels, shapes, target.statistics, uniforms)
    precision = max(rng.gamma(shape + len(clusters), 1 / (rate + cells.decay)), 1e-100)
    return Partition(cells, precision, clusters, member, *place(clusters, cells, rng))


def reorder(target: Target, partition: Partition, rng: np.random.Generator) -> Partition:
    """A Metropolis step on K given only the partition, in which every cluster finds a new cell.

    Given a partition of n events in d dimensions, log K has a variance of about 2 / (n d).
    """
    width = 3 * (2 / (target.points.size + 2)) ** 0.5
    cells, log_ratio = propose_order(target, partition, width, rng)
    if cells is partition.cells:
        return partition
    at, logs = place(partition.clusters, cells, rng)
    if accepts(log_ratio + logs.sum() - partition.logs.sum(), rng):
        return replace(partition, cells=cells, at=at, logs=logs)
    return partition


def _carried(target: Target, state: ChainState, rng: np.random.Generator) -> ChainState:
    """The same weights, for other events."""
    return ChainState.of(
        target, target.cells(state.cells.order), state.precision, state.log_gammas, rng
    )
