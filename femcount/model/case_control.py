"""Which of the pooled events are cases: a logistic model with a smooth surface.

If both groups are Poisson processes, then given all the locations, the event at s is a case with
the odds (n1 / n0) exp(eta(s)), where exp(eta) is the ratio of the two groups' densities.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from femcount.elements.space import Space
from femcount.estimation import reml
from femcount.estimation.information import Layout
from femcount.estimation.integrals import Integrals
from femcount.estimation.likelihood import Likelihood
from femcount.estimation.objective import Estimate, Objective
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.model.discrete import level_step
from femcount.model.identifiability import check_identifiable
from femcount.model.meshing import in_plane
from femcount.model.model import Model
from femcount.model.options import Options
from femcount.model.roughness import Roughness

_PER_CELL = 8  # events of the rarer group, in a cell of the automatic mesh
_MOST_CELLS = {1: 300, 2: 4000}
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Labels(Likelihood):
    """The Bernoulli likelihood, as a case of the general one.

    Each event is a row and a subject, whose "integral" is its own point with a weight of 1. At
    tau = 1 and with subject counts of 0, the frailty's term is -log(1 + odds).
    """

    is_logistic: ClassVar[bool] = True

    @cached_property
    def subject_count(self) -> Array:
        return np.zeros(len(self.count))


def solve_labels(model: Model, cases: int, options: Options) -> tuple[Space, Estimate]:
    """The space and the fit. The model's first events are `cases`."""
    points = model.parts[0].points
    assert points is not None
    model.field_terms.event_sums(points, model.frame)  # refuses events where a field has no data
    is_case = np.arange(len(points)) < cases
    mesh = options.mesh
    if isinstance(mesh, Mesh):
        mesh = in_plane(mesh, model.frame, model.domain)
    else:
        rarer = points[is_case if 2 * cases < len(points) else ~is_case]
        mesh = _automatic_mesh(model, rarer) if mesh is None else Mesh.cover(model.domain, mesh)
    roughness = Roughness.on(mesh, options.terms)
    space = roughness.space
    data = _labels(model, space, is_case, intercept=roughness.penalises_level)
    level = level_step(space, data.size, roughness.penalises_level)
    layout = Layout.plan(data, roughness.bridges.dofs, dense=roughness.is_dense)
    information = cases * (1 - cases / len(points))
    objective = Objective(data, layout, roughness.penalty(layout, information), level)
    check_identifiable(objective, model.names)
    if options.delta:
        delta = options.fixed_weights(objective.penalty)
    else:
        delta = roughness.starting_weights(objective.penalty, information, information**0.4)
    start = objective.at(-np.log(data.integrals.weights.mean()) * level, delta, tau=1.0)
    rule: reml.Rule = "fixed" if options.delta else "reml"
    return space, reml.select(start, rule, dispersed=False, tolerance=_TOLERANCE)


def _labels(model: Model, space: Space, is_case: Array, intercept: bool) -> Labels:
    points, count = model.parts[0].points, len(is_case)
    assert points is not None
    space.basis_sum(points)  # refuses a mesh that misses an event
    tiles, (fields, offset), each = (
        space.locate(points),
        model.field_terms(points),
        np.arange(count),
    )
    integrals = Integrals(
        size=space.size,
        dofs=space.dofs,
        cell=tiles // space.split,
        starts=np.arange(count + 1),
        membership=sparse.eye_array(count, format="csr"),
        weights=np.exp(offset),
        basis=space.local_basis(points, tiles),
        fields=np.ascontiguousarray(fields, float),
    )
    return Labels(
        integrals=integrals,
        integral=each,
        count=1.0 * is_case,
        exposure=np.full(count, is_case.sum() / (~is_case).sum()),
        subject=each,
        covariates=np.ones((count, int(intercept))),
        located=np.zeros(count, bool),
        event_sum=np.zeros(space.size + fields.shape[1]),
    )


def _automatic_mesh(model: Model, rarer: Array) -> Mesh:
    dimension = model.frame.dimension
    mesh = Mesh.cover(model.domain, 40 if dimension == 1 else 200)
    crowding = np.bincount(mesh.locate(rarer), minlength=len(mesh)) / _PER_CELL
    limit = max(_MOST_CELLS[dimension], len(mesh))
    return mesh.graded(mesh.volumes / np.maximum(crowding, 1e-9), limit)
