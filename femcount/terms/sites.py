"""Where terms are evaluated, and what they may know of the data when they are built."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from femcount.domains import Domain
from femcount.elements.space import Space
from femcount.formulas.calls import Input
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Sites:
    """N places, rows of a table, or pairs of the two.

    points (N, d): None for rows alone.
    of_rows (1 or N, c) and of_fields (N, c'): the inputs. NaN stands for the reference subject.
    times (N,): those of the points, in space and time.
    """

    points: Array | None
    of_rows: Array
    of_fields: Array
    known_tiles: dict[Space, Array] = field(default_factory=dict)
    times: Array | None = None

    @classmethod
    def rows(cls, inputs: Array) -> "Sites":
        return cls(None, inputs, inputs[:, :0])

    @classmethod
    def places(cls, points: Array) -> "Sites":
        """For terms that need nothing else."""
        return cls(points, np.empty((1, 0)), np.empty((len(points), 0)))

    def __len__(self) -> int:
        return len(self.of_fields)

    def __getitem__(self, given: Input) -> Array:
        """(N,): numbers, or indices of levels."""
        inputs = self.of_fields if given.of_field else self.of_rows
        return np.broadcast_to(inputs[:, given.column], len(self))

    @property
    def coordinates(self) -> Array:
        """`points`, for a term that can't do without."""
        assert self.points is not None
        return self.points

    @property
    def instants(self) -> Array:
        """(N,): the times, which without a map are the points themselves."""
        return self.coordinates[:, 0] if self.times is None else self.times

    def tiles(self, space: Space) -> Array:
        """(N,): the tile of `space` that holds each point."""
        if space not in self.known_tiles:
            self.known_tiles[space] = space.locate(self.coordinates)
        return self.known_tiles[space]


@dataclass(frozen=True, eq=False)
class Evidence:
    """outline: the shape that a mesh should cover, which may have a margin around the domain.

    floor: the length below which the data can't tell how rough a function of place is.
    resolution: the shortest cell that event times allow, if they were rounded.
    of_rows (R, c): the inputs of the rows at risk.
    of_fields (S, c') and areas (S,): those of the fields, over the observed part of the domain.
    """

    domain: Domain
    outline: Any
    floor: float
    resolution: float
    of_rows: Array
    of_fields: Array
    areas: Array

    def sample(self, given: Input) -> tuple[Array, Array]:
        """An input's values in the data, and weights that sum to 1."""
        values = (self.of_fields if given.of_field else self.of_rows)[:, given.column]
        known = np.isfinite(values)
        weights = self.areas[known] if given.of_field else np.ones(known.sum())
        return values[known], weights / weights.sum()
