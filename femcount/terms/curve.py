"""s(x) and s(x, by=group): a cubic smoothing spline of a column or a field."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.domains import Domain
from femcount.elements.space import Space
from femcount.errors import Concern, InputError
from femcount.formulas.calls import Call, Signature
from femcount.formulas.design import Design
from femcount.geometry.mesh import Mesh
from femcount.linalg.types import Array
from femcount.terms.sites import Evidence, Sites
from femcount.terms.smooth import GRID, Smooth, by_level, check_copies
from femcount.terms.term import Effect, Local

_CELLS = 12  # at first. With 26 unknowns, they are refined only for a curve with many bends.


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve(Smooth):
    """`mean_basis` averages the basis over the data. Beyond their range the curve is straight."""

    mean_basis: Array

    kind: ClassVar[str] = "s"
    signature: ClassVar[Signature] = Signature(
        {"x": "number", "by": "levels"}, "s(x), or s(x, by=group) for a curve in each group"
    )

    @classmethod
    def build(cls, call: Call, evidence: Evidence) -> "Curve":
        (x, weights), name = evidence.sample(call.inputs["x"]), call.inputs["x"].factor.label
        values, position = np.unique(x, return_inverse=True)
        if len(values) < 3 or np.ptp(values) < 1e-9 * np.abs(values).max():
            raise InputError(
                f"{call.label} needs at least three distinct values of {name}, since two make a "
                f"straight line. Write {name} instead."
            )
        if "by" in call.inputs:
            by = call.inputs["by"].factor
            check_copies(call.label, by.label, len(by.parts))
        # Half of the knots follow the data and half the range, so that no cell is tiny or vast.
        shares = np.cumsum(np.bincount(position, weights))
        levels = (shares - shares[0]) / (1 - shares[0]) + (values - values[0]) / np.ptp(values)
        knots = np.interp(np.linspace(0, 2, _CELLS + 1), levels, values)
        knots[-1] = values[-1]
        space = Space(Mesh(knots[:, None], np.arange(_CELLS)[:, None] + np.arange(2)), "hermite")
        mean = np.bincount(position, weights) @ space.basis(values)
        return cls(label=call.label, inputs=call.inputs, space=space, mean_basis=mean)

    @property
    def copies(self) -> int:
        return len(self.inputs["by"].factor.parts) if "by" in self.inputs else 1

    @property
    def centring(self) -> Array:
        return self.mean_basis

    def local(self, sites: Sites) -> Local:
        level = sites[self.inputs["by"]] if "by" in self.inputs else np.zeros(1)
        return self._at(sites[self.inputs["x"]], np.nan_to_num(level).astype(np.int64))

    def effect(self, at: Any, domain: Domain) -> Effect:
        name = self.inputs["x"].factor.label
        if at is None:
            at = np.linspace(*self._range, GRID)
        try:
            x = np.asarray(at, float).reshape(-1)
        except (TypeError, ValueError):
            x = np.array([np.nan])
        if not np.isfinite(x).all() or np.size(at) != len(np.atleast_1d(at)):
            raise InputError(f"For {self.label}, `at` must be finite values of {name}.")
        labels = pd.Index(x, name=name)
        if "by" in self.inputs:
            by = self.inputs["by"].factor
            labels = by_level(by.level_index, labels)
        level = np.repeat(np.arange(self.copies), len(x))
        return Effect(labels, self.matrix(self._at(np.tile(x, self.copies), level)))

    def recentred(self, evidence: Evidence) -> Self:
        x, weights = evidence.sample(self.inputs["x"])
        return replace(self, mean_basis=weights @ self.matrix(self._at(x, 0))[:, : self.copy_size])

    def concerns(self, design: Design, edf: float) -> list[Concern]:
        concerns = super().concerns(design, edf)
        if by := self.inputs.get("by"):
            columns = design.of_fields if by.of_field else design.of_rows
            fixed = [columns.factors[pairs[0][0]] for pairs in columns.products if len(pairs) == 1]
            fixed += [factor for factor in columns.factors if factor.ids]
            if not any(factor.variables == by.factor.variables for factor in fixed):
                note = (
                    f"Each curve of {self.label} is centred, so the groups have the same mean. To "
                    f"let their levels differ, add {by.factor.label} to the formula."
                )
                concerns.append((note, None))
        return concerns

    @property
    def _range(self) -> tuple[float, float]:
        return self.space.mesh.vertices.min(), self.space.mesh.vertices.max()

    def _at(self, x: Array, level: Array | int) -> Local:
        """The reference subject, whose x is NaN, has the curve's mean, which is 0."""
        space, known = self.space, np.isfinite(x)
        within = np.clip(np.where(known, x, self._range[0]), *self._range)
        cell = space.locate(within)
        values = space.local_basis(within, cell)
        if len(beyond := np.flatnonzero(known & (x != within))):
            slopes = space.local_basis(within[beyond], cell[beyond], 1)
            values[beyond] += (x - within)[beyond, None] * slopes
        values[~known] = 0
        return Local(level * len(space.mesh) + cell, values)
