"""A penalty's matrices on a space, with their null spaces and the range of their weights."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from femcount.elements.penalties import OperatorPenalty
from femcount.elements.space import Space
from femcount.estimation.information import Layout
from femcount.estimation.penalty import Penalty
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.model.bridges import Bridges
from femcount.model.options import Term

_LOOSEST = 1e-2  # the least precision of a vertex's value given its neighbours: an s.d. of 10
_ROUNDING = 1e-5  # the most that the penalty's rounding error may be of the data's information


@dataclass(frozen=True, eq=False)
class Roughness:
    """The terms of a penalty on one space."""

    space: Space
    terms: tuple[Term, ...]

    @classmethod
    def on(cls, mesh: Mesh, terms: tuple[Term, ...]) -> "Roughness":
        """With the C1 element of the mesh's dimension."""
        return cls(Space(mesh, "hermite" if mesh.dimension == 1 else "hct"), terms)

    @cached_property
    def bridges(self) -> Bridges:
        return Bridges.of(self.space)

    @cached_property
    def blocks(self) -> list[Array]:
        """(E, k, k) for each term."""
        return [self.space.local_penalty(term) for term in self.terms]

    @property
    def is_dense(self) -> bool:
        """A lone operator's null space is made exact, which fills its matrix."""
        return isinstance(self.terms[0], OperatorPenalty)

    @cached_property
    def penalises_level(self) -> bool:
        """Whether constants cost anything, so that the level has to be an unknown of its own."""
        if not isinstance(self.terms[-1], OperatorPenalty):
            return False
        constant = self.space.constant[self.space.dofs]
        cost = np.einsum("ei,eij,ej->", constant, self.blocks[-1], constant)
        return bool(cost > 1e-14 * np.einsum("ei,eii->", constant, self.blocks[-1]))

    def penalty(self, layout: Layout, information: float) -> Penalty:
        """Assemble. `information` is about how precisely the data fix the overall level."""
        space, pattern = self.space, layout.pattern
        matrices, nulls = [], []
        for term, blocks in zip(self.terms, self.blocks, strict=True):
            values = pattern.assemble(layout.positions, blocks)
            if isinstance(term, OperatorPenalty):
                values, null = self._operator_null(term, values, layout)
            else:
                null = space.constant[:, None] if term == "gradient" else space.affine
                if len(self.bridges.dofs):
                    ties = self.bridges.blocks(1 if term == "gradient" else 2)
                    values += pattern.assemble(pattern.positions(self.bridges.dofs), ties)
            matrices.append(values)
            nulls.append(null)
        terms = np.array(matrices)
        diagonal = terms[:, pattern.diagonal[space.value_dofs]]
        typical = np.maximum(np.median(diagonal, axis=1), 1e-3 * diagonal.mean(axis=1))
        low = _LOOSEST / (2 * typical)
        high = _ROUNDING * information / (2 * np.finfo(float).eps * diagonal.sum(axis=1))
        return Penalty(pattern, terms, tuple(nulls), np.column_stack([low, np.maximum(low, high)]))

    def starting_weights(self, penalty: Penalty, events: float, modes: float) -> Array:
        """Weights that leave about `modes` degrees of freedom, were the events spread evenly.

        The shortest wave among that many is as much held back by the penalty as fixed by the data.
        """
        mesh = self.space.mesh
        density = modes / mesh.volumes.sum()
        frequency = np.pi * density if mesh.dimension == 1 else np.sqrt(4 * np.pi * density)
        origin = mesh.vertices.min(axis=0)
        heading = frequency * np.ones(mesh.dimension) / np.sqrt(mesh.dimension)
        wave = self.space.interpolate(
            lambda s: np.cos((s - origin) @ heading),
            lambda s: -np.sin((s - origin) @ heading)[:, None] * heading,
        )
        energies = penalty.apply(np.ones(len(penalty)), wave)[1]
        weights = events / 2 / len(penalty) / np.maximum(energies, 1e-300)
        return np.clip(weights, *penalty.bounds.T)

    def _operator_null(
        self, operator: OperatorPenalty, values: Array, layout: Layout
    ) -> tuple[Array, Array]:
        space, pattern = self.space, layout.pattern
        matrix = pattern.matrix(values)
        if len(self.terms) > 1:
            # Beside the thin plate only the linear functions that the operator annuls are free.
            linear = np.linalg.qr(space.affine)[0]
            costs, directions = np.linalg.eigh(linear.T @ (matrix @ linear))
            noise = 1e-14 * values[pattern.diagonal] @ (linear**2).sum(axis=1)
            return values, linear @ directions[:, costs <= noise]
        # The solutions of L alpha = 0 lie close to the space but not in it. Their small cost would
        # count as a penalty and mislead REML, so it is taken off.
        if not operator.order:
            return values, np.empty((space.size, 0))
        mass = space.mass().toarray()
        costs, null = linalg.eigh(matrix, mass, subset_by_index=(0, operator.order - 1))
        loads = mass @ null
        return (matrix - (loads * costs) @ loads.T).ravel(), null
