"""season() and season(period): a cyclic cubic spline in time."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from femcount.data.points import read_points
from femcount.domains import Domain
from femcount.elements.space import Space
from femcount.errors import InputError
from femcount.formulas.calls import Call, Signature
from femcount.geometry.mesh import Mesh
from femcount.geometry.pieces import Pieces
from femcount.lazy import cached_property
from femcount.linalg.pattern import Pattern
from femcount.linalg.types import Array
from femcount.priors.penalty import Penalty, resolvable
from femcount.priors.prior import Prior
from femcount.terms.sites import Evidence, Sites
from femcount.terms.smooth import GRID, Smooth
from femcount.terms.term import Effect, Local

_DAYS = {"year": 365.25, "week": 7.0, "day": 1.0}
_CELLS = 12  # at first: a cubic for each month
_MAX_PIECES = 1_000_000  # cells times periods, each of which the quadrature has to visit


@dataclass(frozen=True, eq=False, kw_only=True)
class Season(Smooth):
    """`space` has equal cells on one period, from 0. Its last vertex stands for the first.

    `finest` is the most cells that it may have. The curve's mean over a period is 0.
    """

    finest: int

    kind: ClassVar[str] = "season"
    signature: ClassVar[Signature] = Signature(
        {"period": "constant"}, 'season(), season(52) or season("week")', required=False
    )
    uses_points: ClassVar[bool] = True
    uses_times: ClassVar[bool] = True

    @classmethod
    def build(cls, call: Call, evidence: Evidence) -> "Season":
        span = evidence.domain.period
        if span is None:
            raise InputError(
                f"{call.label} is a curve in time, and these data have none. For a column that "
                "holds the month or the hour, write cc(column, df=4)."
            )
        period = _period(call, span.frame.is_dates)
        if span.volume <= period:
            raise InputError(
                f"{call.label} is redundant beside the surface: its period, {period:g}, does not "
                f"repeat in data that span {span.volume:g}. Remove it, or shorten the period."
            )
        finest = min(_MAX_PIECES * period / span.volume, period / max(evidence.resolution, 1e-300))
        if finest < 2:
            raise InputError(
                f"The period of {call.label}, {period:g}, is too short for these data: it repeats "
                "too often, or the event times are rounded too coarsely to show it. Check its "
                "unit (days, for dates), or fit counts per interval."
            )
        space = Space(Mesh.interval(0, period, int(min(_CELLS, finest))), "hermite")
        return cls(label=call.label, space=space, finest=int(finest))

    @property
    def period(self) -> float:
        return float(self.space.mesh.vertices.max())

    @cached_property
    def cells(self) -> Array:
        return self._folded[self.space.dofs]

    @cached_property
    def centring(self) -> Array:
        # On equal cells the slopes cancel out of the integral.
        return self._fold(self.space.constant) / len(self.space.mesh)

    def local(self, sites: Sites) -> Local:
        phase = np.mod(sites.instants, self.period)
        cell = self.space.locate(phase)
        return Local(cell, self.space.local_basis(phase, cell))

    def prior(self, pattern: Pattern, information: float) -> Prior:
        bending = pattern.assemble(pattern.positions(self.cells), self.roughness.blocks[0])[None]
        constant = self._fold(self.space.constant)
        bounds = resolvable(pattern, bending, np.flatnonzero(constant), information)
        return Penalty(pattern, bending, (constant[:, None],), bounds)

    def starting_rho(self, prior: Prior, events: float, edf: float = 4.0) -> Array:
        assert isinstance(prior, Penalty)
        return prior.balanced(self._wave(min(edf, len(self.cells)) / 2, 0), events)

    def probes(self, prior: Prior) -> Array:
        return np.column_stack([self._wave(1, 0), self._wave(1, np.pi / 2)])

    def resolve(self, pieces: Pieces) -> Pieces:
        width = self.period / len(self.cells)
        cut = pieces.cut(lambda times: times / width)
        return replace(cut, span=np.minimum(pieces.span, width), is_cut=pieces.is_cut)

    def finer(self, edf: float) -> Self | None:
        finer = super().finer(edf) if 2 * len(self.cells) <= self.finest else None
        if finer is None:
            return None
        return self.on(Space(Mesh.interval(0, self.period, len(finer.cells)), "hermite"))

    def transfer(self, coarser: Self, unknowns: Array) -> Array:
        return self._fold(self.space.transfer(coarser.space, unknowns[coarser._folded]))

    def effect(self, at: Any, domain: Domain) -> Effect:
        span = domain.period
        assert span is not None
        if at is None:
            first = self.period * np.ceil(span.bounds[0, 0] / self.period)
            times = np.linspace(first, first + self.period, GRID)[:, None]
        elif not np.isfinite(times := read_points(at, span.frame)).all():
            raise InputError(f"For {self.label}, `at` must be times, with none missing.")
        labels = at.index if isinstance(at, pd.DataFrame) else span.index(times)
        return Effect(labels, self.matrix(self.local(Sites.places(times))))

    @cached_property
    def _folded(self) -> Array:
        """For each unknown of `space`, the term's. The last two are the first two again."""
        return np.arange(self.space.size) % (self.space.size - 2)

    def _fold(self, coefficients: Array) -> Array:
        return coefficients[:-2]

    def _wave(self, cycles: float, phase: float) -> Array:
        rate = 2 * np.pi * round(cycles) / self.period
        wave = self.space.interpolate(
            lambda t: np.cos(rate * t[:, 0] - phase), lambda t: -rate * np.sin(rate * t - phase)
        )
        return self._fold(wave)


def _period(call: Call, is_dates: bool) -> float:
    period = call.constants.get("period", "year")
    if isinstance(period, str) and is_dates and period in _DAYS:
        return _DAYS[period]
    if isinstance(period, Real) and not isinstance(period, bool) and 0 < float(period) < np.inf:
        return float(period)
    if is_dates:
        raise InputError(
            f"The period of {call.label} must be a positive number of days, or one of "
            f"{', '.join(map(repr, _DAYS))}."
        )
    raise InputError(
        f"The times are numbers, so {call.label} needs its period as a positive number in their "
        "unit, such as season(12) for months or season(1) for years."
    )
