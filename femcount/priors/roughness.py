"""The roughness of a C1 function, as the prior on its unknowns."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from femcount.elements.penalties import OperatorPenalty
from femcount.elements.space import Space
from femcount.lazy import cached_property
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.priors.bridges import Bridges
from femcount.priors.penalty import Penalty, resolvable

Part = str | OperatorPenalty
"""What has one weight: "thin-plate", "unit-cross", "gradient" or an operator."""


def parts_of(penalty: Part, dimension: int) -> tuple[Part, ...]:
    """On a map an operator leaves endless functions free, so the thin plate is added to it."""
    if isinstance(penalty, OperatorPenalty):
        return (penalty,) if dimension == 1 else ("thin-plate", penalty)
    return ("thin-plate", "gradient") if penalty == "tension" else (penalty,)


@dataclass(frozen=True, eq=False)
class Roughness:
    """The `parts` of a penalty on one space.

    Under tension, `floor` is a length: curvature stays the larger cost for shorter waves. The
    prior's weights are then those of (curvature, gradient + floor^2 curvature), so that no
    positive pair of them can break the floor.
    """

    space: Space
    parts: tuple[Part, ...]
    floor: float = 0.0

    @cached_property
    def bridges(self) -> Bridges:
        return Bridges.of(self.space)

    @cached_property
    def blocks(self) -> list[Array]:
        """(E, k, k) for each part."""
        return [self.space.local_penalty(part) for part in self.parts]

    @property
    def is_dense(self) -> bool:
        """A lone operator's null space is made exact, which fills its matrix."""
        return isinstance(self.parts[0], OperatorPenalty)

    @cached_property
    def penalises_level(self) -> bool:
        """Whether constants cost anything, so that the level has to be an unknown of its own."""
        if not isinstance(self.parts[-1], OperatorPenalty):
            return False
        constant = self.space.constant[self.space.dofs]
        cost = np.einsum("ei,eij,ej->", constant, self.blocks[-1], constant)
        return bool(cost > 1e-14 * np.einsum("ei,eii->", constant, self.blocks[-1]))

    def delta(self, rho: Array) -> Array:
        """The weights of the `parts`, as users know them."""
        return np.exp(rho) @ self._mixing

    def rho(self, delta: Array) -> Array:
        """The inverse of `delta`. Weights that break the floor are moved to just above it."""
        if not self.floor:
            return np.log(delta)
        return np.log([max(delta[0] - self.floor**2 * delta[1], 1e-12 * delta[0]), delta[1]])

    def prior(self, pattern: Pattern, information: float) -> Penalty:
        """Assemble. `information` is about how precisely the data fix the overall level."""
        space, matrices, nulls = self.space, [], []
        positions = pattern.positions(space.dofs)
        for part, blocks in zip(self.parts, self.blocks, strict=True):
            values = pattern.assemble(positions, blocks)
            if isinstance(part, OperatorPenalty):
                values, null = self._operator_null(part, values, pattern)
            else:
                null = space.constant[:, None] if part == "gradient" else space.affine
                if len(self.bridges.dofs):
                    ties = self.bridges.blocks(1 if part == "gradient" else 2)
                    values += pattern.assemble(pattern.positions(self.bridges.dofs), ties)
            matrices.append(values)
            nulls.append(null)
        components = np.array(matrices)
        bounds = resolvable(pattern, components, space.value_dofs, information)
        if self.floor:
            components = self._mixing @ components
        return Penalty(pattern, components, tuple(nulls), bounds)

    def by_cell(self) -> tuple[Array, Array, Array]:
        """The prior's components, cell by cell and then bridge by bridge. It has no operator.

        Returns their unknowns (E, k), their blocks (parts, E, k, k) and their centres (E, d).
        """
        space, bridges = self.space, self.bridges
        spare = (0, space.dofs.shape[1] - bridges.dofs.shape[1])
        ties = np.array([bridges.blocks(1 if part == "gradient" else 2) for part in self.parts])
        blocks = np.concatenate([self.blocks, np.pad(ties, ((0, 0), (0, 0), spare, spare))], axis=1)
        return (
            np.vstack([space.dofs, np.pad(bridges.dofs, ((0, 0), spare), "edge")]),
            np.tensordot(self._mixing, blocks, 1) if self.floor else blocks,
            np.vstack([space.mesh.centroids, bridges.middles]),
        )

    def starting_rho(self, prior: Penalty, events: float, modes: float) -> Array:
        """Log weights that leave about `modes` degrees of freedom."""
        mesh = self.space.mesh
        density = modes / mesh.volumes.sum()
        # By Weyl's law, so many of the Laplacian's eigenfunctions have a lower frequency.
        frequency = np.pi * density if mesh.dimension == 1 else np.sqrt(4 * np.pi * density)
        origin = mesh.vertices.min(axis=0)
        heading = frequency * np.ones(mesh.dimension) / np.sqrt(mesh.dimension)
        wave = self.space.interpolate(
            lambda s: np.cos((s - origin) @ heading),
            lambda s: -np.sin((s - origin) @ heading)[:, None] * heading,
        )
        if not self.floor:
            return prior.balanced(wave, events)
        plain = np.linalg.inv(self._mixing) @ prior.components
        delta = Penalty(prior.pattern, plain, prior.nulls, prior.bounds).balanced(wave, events)
        return self.clear_of_floor(self.rho(np.exp(delta)))

    def clear_of_floor(self, rho: Array) -> Array:
        """A start for a search: on the floor itself, the criterion has no slope to follow."""
        if not self.floor:
            return rho
        return np.array([max(rho[0], np.log(0.01 * self.delta(rho)[0])), rho[1]])

    @property
    def _mixing(self) -> Array:
        return np.array([[1, 0], [self.floor**2, 1]]) if self.floor else np.eye(len(self.parts))

    def _operator_null(
        self, operator: OperatorPenalty, values: Array, pattern: Pattern
    ) -> tuple[Array, Array]:
        space = self.space
        matrix = pattern.matrix(values)
        if len(self.parts) > 1:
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
        weighted = mass @ null
        return (matrix - (weighted * costs) @ weighted.T).ravel(), null
