"""Spatial covariates and offsets, as the integrals and the events see them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from femcount.data.fields import Field
from femcount.data.timed_fields import TimedField
from femcount.errors import InputError
from femcount.formulas.design import Design, Values
from femcount.geometry.frame import Frame
from femcount.geometry.pieces import Pieces
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class FieldDesign:
    """The function from points in the plane to z(s), the offset and the terms' inputs."""

    design: Design
    fields: dict[str, Field]

    def __call__(self, points: Array, times: Array | None = None) -> Values:
        """All are NaN where a field has no data. In space and time, at the (N,) `times`."""
        if not self.fields:
            none = np.empty((len(points), 0))
            return Values(none, np.zeros(len(points)), none)
        return self.design.at(self._read(points, times))

    @property
    def timed(self) -> list[TimedField]:
        """The fields on a map that change with time."""
        return [field for field in self.fields.values() if isinstance(field, TimedField)]

    def _read(self, points: Array, times: Array | None) -> dict[str, Array]:
        return {
            name: field(points, times) if isinstance(field, TimedField) else field(points)
            for name, field in self.fields.items()
        }

    @property
    def has_offset(self) -> bool:
        return any(f.expression.startswith("offset(") for f in self.design.of_fields.factors)

    def at_events(
        self, points: Array, frame: Frame, first: int = 0, times: Array | None = None
    ) -> Values:
        """The values at events, all of which must be finite. `first` events came before these."""
        values = self(points, times)
        if len(bad := np.flatnonzero(~np.isfinite(values.offset))):
            empty = [
                name for name, z in self._read(points, times).items() if np.isnan(z[bad]).any()
            ]
            cause = f"the field {empty[0]!r} has no data" if empty else "the offset allows none"
            raise InputError(
                f"{len(bad):,} event(s) lie where {cause}: numbers "
                f"{(first + bad[:5] + 1).tolist()}, the first at "
                f"{frame.from_plane(points[bad])[0]}. "
                "Fill the field there, or remove those events and that part of the domain."
            )
        return values


def resolve(pieces: Pieces, fields: Iterable[Field], simplices: int) -> Pieces:
    """Cut `pieces` until they see the fields' detail.

    Cuts along a raster's grid make its integrals exact, however fine it is. Nothing is known of a
    callable, so it gets at least `simplices` to start from, and the quadrature check does the rest.
    """
    fields = [f for f in fields if not isinstance(f, TimedField) or f.varies_with_place]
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
