"""Jump between low orders, with all the weights drawn afresh.

A partition fixes K to within about K / sqrt(n), so at low orders even a step of one is too long
for `reorder`. But there the weights are few, and their posterior can be approximated well.
"""

import numpy as np
from scipy import special

from femcount.bernstein.state import ChainState, accepts
from femcount.bernstein.target import Target

_STEPS = (-2, -1, -1, 1, 1, 2)


def jump(target: Target, state: ChainState, rng: np.random.Generator) -> ChainState:
    """A Metropolis step on K and the weights, with the events' cells summed out."""
    current, precision = state.cells, state.precision
    order = current.order + _STEPS[int(rng.random() * len(_STEPS))]
    if max(order, current.order) > target.support.highest_jump or not target.prior.allows(order):
        return state
    cells = target.cells(order)
    values, forward = target.proposal(order).draw(cells.shapes(precision), rng)
    reverse = target.proposal(current.order)
    backward = reverse.log_density(state.log_gammas, current.shapes(precision), rng)
    proposed = ChainState.of(target, cells, precision, values, rng)
    log_ratio = _log_joint(target, proposed) - forward - _log_joint(target, state) + backward
    return proposed if accepts(log_ratio, rng) else state


def _log_joint(target: Target, state: ChainState) -> float:
    """The log density of K, log G and the events, given alpha."""
    shapes, values = state.cells.shapes(state.precision), state.log_gammas
    weights = (shapes * values - np.exp(values) - special.gammaln(shapes)).sum()
    return float(weights + target.log_prior(state.cells, state.precision) + state.log_product)
