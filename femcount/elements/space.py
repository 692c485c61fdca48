"""The functions that one element spans on one mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from femcount.elements import assembly, polynomials
from femcount.elements.derivatives import Derivative, PointFunction, derivative_axes, sample
from femcount.elements.element import Element, Unknowns
from femcount.elements.hct import HCT
from femcount.elements.hermite_interval import HERMITE_INTERVAL
from femcount.elements.hermite_triangle import HERMITE_TRIANGLE
from femcount.elements.linear import LINEAR
from femcount.elements.penalties import OperatorPenalty, squared_derivatives
from femcount.errors import InputError
from femcount.geometry.arrays import Floats, Ints, Mask, as_floats, as_points, read_only
from femcount.geometry.mesh import Mesh
from femcount.geometry.quadrature import simplex_rule
from femcount.geometry.simplices import at_barycentric
from femcount.lazy import cached_property

_ELEMENTS = {
    1: {"linear": LINEAR, "hermite": HERMITE_INTERVAL},
    2: {"linear": LINEAR, "hermite": HERMITE_TRIANGLE, "hct": HCT},
}
_CHUNK = 2**16  # points located at a time, so that temporaries stay in the cache


@dataclass(frozen=True, eq=False)
class Space:
    """The span of a finite element on a mesh: "linear", "hermite" or, in 2-D, "hct".

    A function is a vector of `size` coefficients. Points are arrays (N, d), or (N,) in 1-D.
    A `derivative` is 0, 1 or 2 in 1-D; in 2-D it is 0, a string such as "x" or "xy", or a pair of
    orders such as (1, 0). Members that the API reference omits are internal, and so is the
    argument `tile` (N,), which saves locating the points again.
    """

    mesh: Mesh
    element: str

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise InputError(f"A Space needs a Mesh; got {type(self.mesh).__name__}.")
        known = list(_ELEMENTS[self.mesh.dimension])
        if self.element not in known:
            raise InputError(
                f"There is no element {self.element!r} in {self.mesh.dimension}-D; "
                f"use one of {', '.join(map(repr, known))}."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        # Copies sent to other processes leave the cached arrays behind.
        return Space, (self.mesh, self.element)

    @property
    def _family(self) -> Element:
        return _ELEMENTS[self.mesh.dimension][self.element]

    @cached_property
    def _unknowns(self) -> Unknowns:
        return self._family.unknowns(self.mesh)

    @cached_property
    def _control(self) -> Floats:
        return self._family.control(self.mesh, self._unknowns)

    @cached_property
    def _is_value(self) -> Mask:
        return np.abs(self._unknowns.directions) @ np.ones(self.mesh.dimension) == 0

    @property
    def size(self) -> int:
        """The number n of unknowns."""
        return len(self._unknowns.points)

    @property
    def dofs(self) -> Ints:
        """The unknowns (E, k) of each cell."""
        return self._unknowns.dofs

    @property
    def split(self) -> int:
        """The number of tiles in a cell; tile t lies in cell t // split."""
        return self._family.split

    @cached_property
    def tiles(self) -> Mesh:
        """The mesh on whose cells the functions are polynomials."""
        return self.mesh if self.split == 1 else self.mesh.split_at_centroids()

    @cached_property
    def value_dofs(self) -> Ints:
        """The unknown (V,) that is the value at each vertex."""
        return self._unknowns.per_vertex * np.arange(len(self.mesh.vertices))

    @cached_property
    def gradient_dofs(self) -> Ints | None:
        """The unknowns (V, d) that are the scaled partial derivatives at each vertex, if any."""
        width = self._unknowns.per_vertex
        return self.value_dofs[:, None] + np.arange(1, width) if width > 1 else None

    @cached_property
    def scales(self) -> Floats:
        """The length (n,) by which each unknown multiplies its derivative; 1 for values."""
        return read_only(np.linalg.norm(self._unknowns.directions, axis=1) + self._is_value)

    @cached_property
    def constant(self) -> Floats:
        """The coefficients (n,) of the function 1."""
        return read_only(self._is_value)

    @cached_property
    def affine(self) -> Floats:
        """The coefficients (n, d + 1) of 1, x - x0 and y - y0, about the mean vertex."""
        centred = self._unknowns.points - self.mesh.vertices.mean(axis=0)
        slopes = np.where(self._is_value[:, None], centred, self._unknowns.directions)
        return read_only(np.column_stack([self.constant, slopes]))

    def locate(self, points: ArrayLike) -> Ints:
        """The tile (N,) that holds each point; -1 outside the mesh."""
        points = as_points(points, self.mesh.dimension)
        return self.mesh.locate(points) if self.split == 1 else self.mesh.locate_thirds(points)

    def local_basis(
        self, points: ArrayLike, tile: ArrayLike | None = None, derivative: Derivative = 0
    ) -> Floats:
        """The values (N, k) of the basis functions `dofs[tile // split]`; NaN outside."""
        points, tile = self._located(points, tile)
        used, tile = self._used_tiles(tile)
        return self._values(self._control[used], used, points, tile, derivative)

    def basis(self, points: ArrayLike, derivative: Derivative = 0) -> sparse.csr_array:
        """The values (N, n) of all basis functions, or of a derivative, at points in the mesh."""
        points, tile = self._located(points, None)
        _require_inside(points, tile)
        used, tile = self._used_tiles(tile)
        dofs = self.dofs[self._cells_of(used)]
        order = np.argsort(dofs, axis=1)  # by tile, which spares sorting each point's row
        table = np.take_along_axis(self._control[used], order[:, None], axis=2)
        values = self._values(table, used, points, tile, derivative)
        columns = np.sort(dofs, axis=1).take(tile, axis=0).ravel()
        starts = values.shape[1] * np.arange(len(points) + 1)
        return sparse.csr_array((values.ravel(), columns, starts), shape=(len(points), self.size))

    def evaluate(
        self,
        coefficients: ArrayLike,
        points: ArrayLike,
        derivative: Derivative = 0,
        *,
        tile: ArrayLike | None = None,
    ) -> Floats:
        """The values (N,) of one function, or of a derivative of it; NaN outside the mesh."""
        vector = as_floats(coefficients, "coefficients")
        if vector.shape != (self.size,):
            raise InputError(f"coefficients must have shape ({self.size},); got {vector.shape}.")
        points, tile = self._located(points, tile)
        used, tile = self._used_tiles(tile)
        table = self._control[used] @ vector[self.dofs[self._cells_of(used)]][:, :, None]
        return self._values(table, used, points, tile, derivative)[:, 0]

    def variance(self, blocks: Floats, points: ArrayLike, tile: ArrayLike | None = None) -> Floats:
        """phi' blocks[cell] phi (N,), for blocks (E, k, k) and the cell's basis functions phi."""
        points, tile = self._located(points, tile)
        used, tile = self._used_tiles(tile)
        control, degree = self._control[used], self._family.degree
        # On a tile this is itself a polynomial, of twice the degree.
        products = polynomials.products(self.mesh.dimension, degree)
        pairs = control @ blocks[self._cells_of(used)] @ control.transpose(0, 2, 1)
        table = (pairs.reshape(-1, len(products)) @ products)[:, :, None]
        return polynomials.evaluate(table, 2 * degree, self.tiles.frames[used], points, tile)[:, 0]

    def basis_sum(self, points: ArrayLike, tile: ArrayLike | None = None) -> Floats:
        """The sum (n,) of each basis function over points in the mesh."""
        points = as_points(points, self.mesh.dimension)
        sums = np.zeros(self._control.shape[:2])
        given = None if tile is None else self._located(points, tile)[1]
        for start in range(0, len(points), _CHUNK):
            chunk = points[start : start + _CHUNK]
            found = self.locate(chunk) if given is None else given[start : start + _CHUNK]
            _require_inside(chunk, found)
            polynomials.add_moments(sums, self._family.degree, self.tiles.frames, chunk, found)
        local = (sums[:, None] @ self._control).reshape(len(self.mesh), self.split, -1).sum(axis=1)
        return self._gathered(local)

    def local_mass(self) -> Floats:
        """Each cell's block (E, k, k) of `mass`."""
        return assembly.derivative_blocks(self._family, self.tiles, self._control, {(): 1})

    def local_penalty(self, name: str | OperatorPenalty) -> Floats:
        """Each cell's block (E, k, k) of `penalty`."""
        if isinstance(name, OperatorPenalty):
            return assembly.operator_blocks(self._family, self.tiles, self._control, name)
        weights = squared_derivatives(name, self.mesh.dimension)
        return assembly.derivative_blocks(self._family, self.tiles, self._control, weights)

    def mass(self) -> sparse.csr_array:
        """M (n, n) such that c'Mc is the integral of the function's square."""
        return assembly.assemble(self.local_mass(), self.dofs, self.size)

    def penalty(self, name: str | OperatorPenalty = "thin-plate") -> sparse.csr_array:
        """P (n, n) such that c'Pc is the integral of one of these, or of an operator's square.

        "thin-plate": f_xx^2 + 2 f_xy^2 + f_yy^2. "unit-cross": f_xx^2 + f_xy^2 + f_yy^2.
        "gradient": f_x^2 + f_y^2. "tension": "thin-plate" plus "gradient".
        """
        return assembly.assemble(self.local_penalty(name), self.dofs, self.size)

    def project(self, f: PointFunction) -> Floats:
        """The coefficients (n,) of the function nearest to `f` in L2; `f` maps (N, d) to (N,)."""
        points, weights, tile = simplex_rule(self.tiles.corners, assembly.SMOOTH_DEGREE)
        local = self.local_basis(points, tile) * (weights[:, None] * sample(f, points, "f"))
        local = local.reshape(len(self.mesh), -1, local.shape[1]).sum(axis=1)
        factor = sparse.linalg.splu(
            self.mass().tocsc(),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        return factor.solve(self._gathered(local))

    def interpolate(self, f: PointFunction, gradient: PointFunction | None = None) -> Floats:
        """The coefficients (n,) of the function that shares its unknowns with `f`.

        `gradient` maps points (N, d) to (N, d). Without it, derivatives come from the cubic through
        values of `f` on a cell, which keeps the order of accuracy and never leaves the mesh.
        """
        points, directions = self._unknowns.points, self._unknowns.directions
        coefficients, sloped = np.empty(self.size), ~self._is_value
        coefficients[self._is_value] = sample(f, points[self._is_value], "f")[:, 0]
        if sloped.any():
            if gradient is None:
                cell = np.empty(self.size, dtype=np.int64)
                cell[self.dofs] = np.arange(len(self.mesh))[:, None]
                slopes = _cubic_gradients(self.mesh, f, points[sloped], cell[sloped])
            else:
                slopes = sample(gradient, points[sloped], "gradient", self.mesh.dimension)
            coefficients[sloped] = (slopes * directions[sloped]).sum(axis=1)
        return coefficients

    def transfer(self, other: "Space", coefficients: ArrayLike) -> Floats:
        """The interpolant (n,) here of a function of another space on the same domain.

        Where this mesh reaches beyond the other, the nearest tile's tangent plane stands in.
        """
        points, directions = self._unknowns.points, self._unknowns.directions
        anchors, tile = points.copy(), other.locate(points)
        outside = tile < 0
        if outside.any():
            from scipy.spatial import KDTree

            tile[outside] = KDTree(other.tiles.centroids).query(points[outside])[1]
            anchors[outside] = other.tiles.centroids[tile[outside]]
        result = self.constant * other.evaluate(coefficients, anchors, tile=tile)
        steps = np.where(self._is_value[:, None], points - anchors, directions)
        for axis, step in zip("xy", steps.T, strict=False):
            result += step * other.evaluate(coefficients, anchors, axis, tile=tile)
        return result

    def _gathered(self, local: Floats) -> Floats:
        """The sum (n,) for each unknown of the cells' contributions (E, k)."""
        return np.bincount(self.dofs.ravel(), local.ravel(), self.size).astype(np.float64)

    def _located(self, points: ArrayLike, tile: ArrayLike | None) -> tuple[Floats, Ints]:
        points = as_points(points, self.mesh.dimension)
        if tile is None:
            return points, self.locate(points)
        tile = np.asarray(tile, dtype=np.int64)
        # The compiled loops check no bounds.
        if tile.shape != (len(points),) or tile.max(initial=-1) >= len(self.tiles):
            raise InputError("tile must give one tile of this space for each point; see locate.")
        return points, tile

    def _used_tiles(self, tile: Ints) -> tuple[Ints | slice, Ints]:
        """The tiles worth preparing, and each point's place among them: few points need few."""
        if 2 * len(tile) >= len(self.tiles):
            return slice(None), tile
        return np.maximum(tile, 0), np.where(tile < 0, -1, np.arange(len(tile)))

    def _cells_of(self, used: Ints | slice) -> Ints:
        return (np.arange(len(self.tiles)) if isinstance(used, slice) else used) // self.split

    def _values(
        self, table: Floats, used: Ints | slice, points: Floats, tile: Ints, derivative: Derivative
    ) -> Floats:
        axes = derivative_axes(derivative, self.mesh.dimension)
        gradients = self.tiles.gradients[used]
        table, degree = polynomials.differentiate(table, gradients, self._family.degree, axes)
        return polynomials.evaluate(table, degree, self.tiles.frames[used], points, tile)


def _require_inside(points: Floats, tile: Ints) -> None:
    if tile.min(initial=0) < 0:
        raise InputError(
            f"The point {points[tile.argmin()].tolist()} lies outside the mesh; "
            "keep only the points where locate(points) >= 0."
        )


def _cubic_gradients(mesh: Mesh, f: PointFunction, points: Floats, cell: Ints) -> Floats:
    """The gradient (N, d) at each point of the cubic that interpolates `f` on its cell (N,)."""
    nodes = np.array(polynomials.exponents(mesh.dimension, 3)) / 3
    values = sample(f, at_barycentric(mesh.corners, nodes).reshape(-1, mesh.dimension), "f")
    table = np.linalg.inv(polynomials.bernstein(nodes, 3)) @ values.reshape(len(mesh), -1, 1)
    slopes = [
        polynomials.differentiate(table, mesh.gradients, 3, (axis,))[0]
        for axis in range(mesh.dimension)
    ]
    return polynomials.evaluate(np.concatenate(slopes, axis=2), 2, mesh.frames, points, cell)
