"""The integral of exp(f) over a domain, for a piecewise-linear f."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from femcount.elements.assembly import assemble
from femcount.errors import InputError
from femcount.geometry.arrays import as_floats
from femcount.geometry.mesh import Mesh
from femcount.lgcp.integrals import METHODS, build_integrals
from femcount.likelihood.integrals import Integrals, Moments
from femcount.linalg.types import Array
from femcount.model.schemes import check_scheme, clip_domain


@dataclass(frozen=True, eq=False)
class MeshIntegral:
    """The integral of exp(f) over `domain`, as a function of f's values at the mesh's vertices.

    Call it with those values (V,). The geometry is worked out once, when the object is made.

    Attributes:
        mesh: A mesh that covers the domain. It need not follow its boundary.
        domain: An interval (a, b), bounds (x0, y0, x1, y1) or a shapely (Multi)Polygon.
        integration: `"exact"`, or one of the schemes of `integration_points`.
        spread: For the barycentric schemes, the number of points in each cell.
    """

    mesh: Mesh
    domain: Any = field(repr=False)
    integration: str = "exact"
    spread: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        check_scheme(self.integration, self.spread, METHODS)
        if not len(self._integrals.weights):
            raise InputError("None of the spread points lies in the domain; give a larger spread.")

    @cached_property
    def _integrals(self) -> Integrals:
        pieces = clip_domain(self.mesh, self.domain, self.integration)
        return build_integrals(self.mesh, pieces, self.integration, self.spread)

    def __call__(self, values: ArrayLike) -> float:
        moments, scale = self._at(values)
        return float(scale @ moments.total)

    def gradient(self, values: ArrayLike) -> Array:
        """(V,): the derivatives in the values."""
        return self._integrals.gradient(*self._at(values))

    def hessian(self, values: ArrayLike) -> sparse.csr_array:
        """(V, V): the second derivatives in the values."""
        blocks = self._integrals.second(*self._at(values))[0]
        return assemble(blocks, self.mesh.cells, len(self.mesh.vertices))

    def _at(self, values: ArrayLike) -> tuple[Moments, Array]:
        vector, size = as_floats(values, "values"), len(self.mesh.vertices)
        if vector.shape != (size,) or not np.isfinite(vector).all():
            raise InputError(
                f"values must be {size} finite numbers, one for each vertex of the mesh; "
                f"got shape {vector.shape}."
            )
        moments = self._integrals.moments(np.array(vector))
        return moments, np.full(len(moments.total), np.exp(moments.shift))
