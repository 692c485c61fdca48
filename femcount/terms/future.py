"""Terms carried on beyond the data's period, as their priors have it.

Given the fitted unknowns u, those of a longer mesh are A u plus noise that owes nothing to u.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from femcount.elements.assembly import assemble
from femcount.elements.space import Space
from femcount.errors import InputError
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.terms.interaction import Interaction
from femcount.terms.season import Season
from femcount.terms.smooth import Smooth
from femcount.terms.term import Term

# Further knots, in horizons. A penalty on the slope feels the mesh's free end, which is so put far.
_BEYOND = np.array([2.0, 4.0, 8.0])


class Continued(NamedTuple):
    """The longer `term`; `carry`, which is A; and the noise's variance in (N, size) gradients."""

    term: Term
    carry: sparse.csr_array
    variances: Callable[[sparse.csr_array], Array]


def continued(term: Term, weights: list[Array], times: Array, on_map: bool) -> Continued:
    """With knots at the ascending future `times`. `weights` are those of the term's copies."""
    if isinstance(term, Interaction):
        return _fading(term, weights[0], times)
    is_of_time = term.uses_times or (term.uses_points and not on_map)
    if is_of_time and isinstance(term, Smooth) and not isinstance(term, Season):
        return _spline(term, weights, times)
    return _unchanged(term)


def _unchanged(term: Term) -> Continued:
    return Continued(
        term, sparse.eye_array(term.size, format="csr"), lambda g: np.zeros(g.shape[0])
    )


def _spline(term: Smooth, weights: list[Array], times: Array) -> Continued:
    """The penalty on the new cells ties them to the last value and slope, and to nothing else.

    Under the thin plate the curve goes straight on, and its variance grows with the cube of time.
    """
    if not term.has_prior:
        raise InputError("A forecast needs the penalty, which could not be saved. Repeat the fit.")
    mesh, old = term.space.mesh, term.copy_size
    last = mesh.cells[-1, 1]
    end = mesh.vertices[last, 0]
    if not len(times := times[times > end + 1e-6 * np.ptp(np.r_[end, times])]):
        return _unchanged(term)
    knots = np.r_[times, end + _BEYOND * (times[-1] - end)]
    chain = np.r_[last, len(mesh.vertices) + np.arange(len(knots))]
    cells = np.vstack([mesh.cells, np.column_stack([chain[:-1], chain[1:]])])
    space = Space(Mesh(np.r_[mesh.vertices[:, 0], knots], cells), term.space.element)
    dofs, blocks = (
        space.dofs[len(mesh) :],
        [space.local_penalty(p)[len(mesh) :] for p in term.parts],
    )
    kept = sparse.diags_array(space.scales[:old] / term.space.scales)  # slopes are in cells' widths
    carries, roots = [], []
    for delta in map(term.onward, weights):
        precision = assemble(2 * np.tensordot(delta, blocks, 1), dofs, space.size)[old:]
        roots.append(linalg.cholesky(precision[:, old:].toarray(), lower=True))
        mean = -linalg.cho_solve((roots[-1], True), (precision[:, :old] @ kept).toarray())
        carries.append(sparse.vstack([kept, sparse.csr_array(mean)]))

    def variances(gradients: sparse.csr_array) -> Array:
        total = np.zeros(gradients.shape[0])
        for copy, root in enumerate(roots):
            new = gradients[:, copy * space.size + old : (copy + 1) * space.size].toarray()
            total += (linalg.solve_triangular(root, new.T, lower=True) ** 2).sum(axis=0)
        return total

    return Continued(term.on(space), sparse.csr_array(sparse.block_diag(carries)), variances)


def _fading(term: Interaction, weights: Array, times: Array) -> Continued:
    """An Ornstein-Uhlenbeck process: the last map fades, and new ones like it take its place."""
    size, end, memory = term.space.size, term.steps[-1], term.scales(weights)[1]
    if not len(times := times[times > end + 1e-6 * np.ptp(np.r_[end, times])]):
        return _unchanged(term)
    ahead, steps = (times - end) / memory, len(term.steps)
    mean = np.vstack([np.eye(steps), np.outer(np.exp(-ahead), np.eye(steps)[-1])])
    in_time = np.exp(-np.abs(ahead - ahead[:, None])) - np.exp(-(ahead + ahead[:, None]))
    in_time /= 2 * np.sqrt(weights[2]) * weights[0]
    in_space = linalg.inv(term.axes[0].at(np.log(weights[1])))

    def variances(gradients: sparse.csr_array) -> Array:
        maps = [gradients[:, k * size : (k + 1) * size] for k in range(steps, len(mean))]
        total = np.zeros(gradients.shape[0])
        for own, row in zip(maps, in_time, strict=True):
            used = np.flatnonzero(np.diff(own.indptr))
            partners = sum(share * other[used] for share, other in zip(row, maps, strict=True))
            total[used] += sparse.csr_array(partners).multiply(own[used] @ in_space).sum(axis=1)
        return total

    carry = sparse.csr_array(sparse.kron(sparse.csr_array(mean), sparse.eye_array(size)))
    return Continued(replace(term, steps=np.r_[term.steps, times]), carry, variances)
