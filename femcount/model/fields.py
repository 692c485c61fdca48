"""Spatial covariates and offsets, as the integrals and the events see them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from femcount.data.fields import Field
from femcount.errors import InputError
from femcount.formulas.design import Design
from femcount.geometry.frame import Frame
from femcount.geometry.pieces import Pieces
from femcount.linalg.types import Array

_CHUNK = 500_000


@dataclass(frozen=True, eq=False)
class FieldTerms:
    """The function from points in the plane to z(s) and the offset."""

    design: Design
    fields: dict[str, Field]

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """Z (N, q) and the offset (N,), both NaN where a field has no data."""
        if not self.fields:
            return np.empty((len(points), 0)), np.zeros(len(points))
        return self.design.at({name: field(points) for name, field in self.fields.items()})

    @property
    def has_offset(self) -> bool:
        return any(f.expression.startswith("offset(") for f in self.design.field_terms.factors)

    def event_sums(self, points: Array, frame: Frame) -> tuple[Array, float]:
        """z and the offset, summed over events, all of which must have finite values."""
        total, offset = np.zeros(len(self.design.field_names)), 0.0
        for start in range(0, len(points), _CHUNK):
            chunk = points[start : start + _CHUNK]
            values, offsets = self(chunk)
            bad = np.flatnonzero(~np.isfinite(offsets))
            if len(bad):
                empty = [name for name, f in self.fields.items() if np.isnan(f(chunk[bad])).any()]
                cause = f"the field {empty[0]!r} has no data" if empty else "the offset allows none"
                raise InputError(
                    f"{len(bad):,} event(s) lie where {cause}: numbers "
                    f"{(start + bad[:5] + 1).tolist()}, the first at "
                    f"{frame.from_plane(chunk[bad])[0]}. "
                    "Fill the field there, or remove those events and that part of the domain."
                )
            total, offset = total + values.sum(axis=0), offset + float(offsets.sum())
        return total, offset


def resolve(pieces: Pieces, fields: Iterable[Field], simplices: int) -> Pieces:
    """Cut `pieces` until they see the fields' detail.

    Cuts along a raster's grid make its integrals exact, however fine it is. Nothing is known of a
    callable, so it gets at least `simplices` to start from, and the quadrature check does the rest.
    """
    fields = list(fields)
    if any(field.to_grid is None for field in fields):
        while len(pieces.corners) < simplices:
            pieces = pieces.subdivide(None)
    grids = set()
    for field in fields:
        if field.to_grid is not None:
            probe = field.to_grid(pieces.corners[[0, -1]].reshape(-1, pieces.corners.shape[-1]))
            if probe.tobytes() not in grids:  # rasters of one survey usually share their grid
                grids.add(probe.tobytes())
                pieces = pieces.cut(field.to_grid)
    return pieces
