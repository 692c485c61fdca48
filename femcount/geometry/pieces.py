"""The parts of a mesh's tiles that lie in regions, and quadrature on them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from femcount.geometry import simplices
from femcount.geometry.arrays import Floats, Ints, Mask, as_mask
from femcount.geometry.compression import compressed_weights
from femcount.geometry.cutting import cut_simplices
from femcount.geometry.quadrature import Quadrature, simplex_rule
from femcount.lazy import cached_property
from femcount.linalg.threads import in_runs

# Each of these fractions of its tile's diameter that a cut simplex falls below halves its degree.
_SMALL = (0.23, 0.043)


@dataclass(frozen=True, eq=False)
class Pieces:
    """P intersections of a tile with a region, as S simplices.

    corners (S, d + 1, d) and piece (S,), ascending: the simplices, and whose they are.
    tile (P,), ascending: where each piece lies. membership (J, P): ones for each region's pieces.
    span (P,): the tile's diameter, halved by each subdivision.
    subdivided (P,) and is_cut: what has been done to the simplices since clipping.
    """

    corners: Floats
    piece: Ints
    tile: Ints
    membership: sparse.csr_array
    span: Floats
    subdivided: Mask
    is_cut: bool = False

    def subdivide(self, marked: ArrayLike | None = None) -> "Pieces":
        """Split each simplex of the marked pieces (P,), or of all, into 2^d of half the size."""
        count = len(self.tile)
        mask = np.ones(count, dtype=bool) if marked is None else as_mask(marked, count)
        split = mask[self.piece]
        children = np.where(split, 2 ** self.corners.shape[2], 1)
        corners = np.repeat(self.corners, children, axis=0)
        corners[np.repeat(split, children)] = simplices.halves(self.corners[split])
        keep = simplices.signed_volumes(corners) > 0
        finer = replace(
            self,
            corners=corners[keep],
            piece=np.repeat(self.piece, children)[keep],
            span=self.span / (1 + mask),
            subdivided=self.subdivided | mask,
        )
        for degree, rule in list(self._compressed.items()):  # the other pieces keep their points
            fresh = finer.among(mask[finer.piece]).rule(degree)
            finer._compressed[degree] = rule.updated(mask, fresh)
        return finer

    def cut(self, to_grid: Callable[[Floats], ArrayLike]) -> "Pieces":
        """Cut the simplices so that each lies in one cell of a raster.

        `to_grid` maps points (N, d) to fractional cell indices (N, d). It is taken to be affine
        within each simplex.
        """
        indices = np.asarray(to_grid(self.corners.reshape(-1, self.corners.shape[2])), dtype=float)
        corners, parent = cut_simplices(self.corners, indices.reshape(self.corners.shape))
        return replace(self, corners=corners, piece=self.piece[parent], is_cut=True)

    def among(self, chosen: slice | Mask) -> "Pieces":
        """The same pieces, with only some of their (S,) simplices."""
        return replace(self, corners=self.corners[chosen], piece=self.piece[chosen])

    def rule(self, degree: int = 5, *, compress: bool = True) -> Quadrature:
        """A rule with positive weights that is exact on each piece for polynomials up to `degree`.

        With `compress`, a piece of many triangles keeps at most (degree + 1)(degree + 2) / 2 of
        its points, unless it was subdivided or cut, or its moments would suffer. After a cut,
        simplices much smaller than their tile get a lower degree.
        """
        if not compress:
            return self._rule(degree, False)
        if degree not in self._compressed:
            self._compressed[degree] = self._shared_out(degree)
        return self._compressed[degree]

    @cached_property
    def _compressed(self) -> dict[int, Quadrature]:
        return {}

    def _shared_out(self, degree: int) -> Quadrature:
        """The compressed rule, made in runs of whole pieces."""

        def part(run: slice) -> Quadrature:
            ends = [self.piece[k] if k < count else len(self.tile) for k in (run.start, run.stop)]
            return self.among(slice(*np.searchsorted(self.piece, ends)))._rule(degree, True)

        count, is_compressible = len(self.piece), self.corners.shape[2] == 2 and not self.is_cut
        return Quadrature.joined(in_runs(part, count, is_compressible * (degree + 1) ** 4))

    def _rule(self, degree: int, compress: bool) -> Quadrature:
        if self.is_cut:
            points, weights, simplex = self._graded_rule(degree)
        else:
            points, weights, simplex = simplex_rule(self.corners, degree)
        piece = self.piece[simplex]
        if compress and not self.is_cut and self.corners.shape[2] == 2:
            sizes = np.bincount(piece, minlength=len(self.tile))
            detailed = (sizes > (degree + 1) * (degree + 2) // 2) & ~self.subdivided
            if detailed.any():
                chosen = np.flatnonzero(detailed[piece])
                weights[chosen] = compressed_weights(
                    points.take(chosen, axis=0), weights[chosen], sizes[detailed], int(degree)
                )
                keep = np.flatnonzero(weights > 0)
                points, weights, piece = points.take(keep, axis=0), weights[keep], piece[keep]
        return Quadrature(points, weights, piece, self.tile[piece], self.membership)

    def _graded_rule(self, degree: int) -> tuple[Floats, Floats, Ints]:
        fraction = simplices.diameters(self.corners) / self.span[self.piece]
        halvings = np.digitize(fraction, _SMALL)
        rules = []
        for level in range(len(_SMALL) + 1):
            chosen = np.flatnonzero(halvings == level)
            points, weights, simplex = simplex_rule(self.corners[chosen], degree // 2**level)
            rules.append((points, weights, chosen[simplex]))
        points, weights, simplex = (np.concatenate(arrays) for arrays in zip(*rules, strict=True))
        order = np.argsort(simplex, kind="stable")
        return points.take(order, axis=0), weights[order], simplex[order]


@dataclass(frozen=True, eq=False)
class Spots(Pieces):
    """Regions that are points. Each in the mesh is a piece, whose rule is itself with weight 1."""

    @classmethod
    def at(cls, points: Floats, tile: Ints) -> "Spots":
        """(J, d) points and their tiles, -1 for those outside."""
        order = np.argsort(tile, kind="stable")[np.count_nonzero(tile < 0) :]
        each, corners = np.arange(len(order)), np.repeat(points[order, None], 2, axis=1)
        membership = sparse.csr_array((np.ones(len(order)), (order, each)), (len(tile), len(order)))
        return cls(corners, each, tile[order], membership, np.zeros(len(each)), each < 0)

    def subdivide(self, marked: ArrayLike | None = None) -> "Spots":
        return self

    def rule(self, degree: int = 5, *, compress: bool = True) -> Quadrature:
        points, ones = np.ascontiguousarray(self.corners[:, 0]), np.ones(len(self.piece))
        return Quadrature(points, ones, self.piece, self.tile[self.piece], self.membership)
