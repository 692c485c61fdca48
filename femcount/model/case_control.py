"""The recipe of `relative_risk`: each pooled event is a row, at its own point."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from femcount.domains import as_regions, centres
from femcount.engine.objective import State
from femcount.engine.uncertainty import Uncertainty
from femcount.errors import Concern
from femcount.families.case_control import CaseControl
from femcount.families.family import Family
from femcount.families.patch_frailty import ClusteredLabels
from femcount.geometry.mesh import Mesh
from femcount.lazy import cached_property
from femcount.likelihood.likelihood import Point
from femcount.linalg.types import Array
from femcount.model.clustering import widened
from femcount.model.discrete import Discrete
from femcount.model.model import Model
from femcount.model.options import Options
from femcount.model.patches import Patches, block_sides
from femcount.model.penalised import PenalisedRecipe
from femcount.model.recipe import Estimate
from femcount.model.solver import pilot

_PER_CELL = 8  # events of the rarer group, in a cell of the automatic mesh
_TOLERANCE = 1e-3  # labels say little, so the criterion is flat and the search has to go on
_FIRST_INFLATION = 8.0  # more than households bring, so that the first pilot does not follow them
_SETTLED = 1.1  # a factor in the inflation that moves standard errors by 5%
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class CaseControlRecipe(PenalisedRecipe):
    """`inflation` is the factor by which clusters raise the variance of the labels' sums."""

    inflation: float = 1.0

    singular: ClassVar[str] = (
        "The data do not determine the risk: cases and controls may lie wholly apart. "
        'Use penalty="tension", or a larger delta.'
    )
    unconverged: ClassVar[str] = "Try a fixed `delta` or fewer fields."

    @classmethod
    def for_pooled(cls, pooled: Model, cases: int, options: Options) -> PenalisedRecipe:
        """The model's first events are the `cases`."""
        (data,), _ = pooled.parts, pooled.event_fields  # refuses events where a field has no data
        assert data.points is not None
        count, each = len(data.points), np.arange(len(data.points))
        ids = pd.RangeIndex(1, count + 1, name="event")
        when = data.when
        if when is not None and when.times is not None:
            instants = as_regions(when.times[:, None])
            when = replace(when, periods=instants, labels=ids, period=each, times=None)
        labelled = replace(
            data,
            regions=as_regions(data.points),
            region_ids=ids,
            subject_ids=ids,
            row_labels=ids,
            region=each,
            subject=each,
            count=1.0 * (each < cases),
            exposure=np.full(count, cases / (count - cases)),
            points=None,
            point_row=None,
            when=when,
        )
        none = np.empty((count, 0))
        model = Model((labelled,), pooled.design, pooled.fields, none, np.zeros(count), none)
        if not options.dispersed:
            return cls.of(model, replace(options, family=CaseControl))
        recipe = cls.of(model, replace(options, family=ClusteredLabels))
        assert isinstance(recipe, cls)
        return recipe.inflated()

    def inflated(self) -> "CaseControlRecipe":
        """With the inflation that its own fit leaves in the residuals, summed over blocks.

        The search comes from above: a surface that follows the clusters leaves none.
        """
        domain, places = self.model.domain, self.events
        shortest, longest = block_sides(domain, self._rarer)
        patches = Patches.for_blocks(domain, shortest, places)
        patch, recipe = patches.holding(places), replace(self, inflation=_FIRST_INFLATION)
        for _ in range(_ROUNDS):
            mode, assumed = pilot(recipe).mode, recipe.inflation
            chance = mode.state.point.family.conditional_mean
            by_event = self.model.count - chance, chance * (1 - chance)
            excess, variance = (np.bincount(patch, each, len(patches)) for each in by_event)
            seen = widened(patches, excess, variance, mode.edf, longest / shortest)[1]
            recipe = replace(recipe, inflation=seen)
            if seen == 1 or abs(np.log(seen / assumed)) < np.log(_SETTLED):
                break
        return recipe

    def starting_tau(self, family: Family) -> float:
        return self.inflation - 1

    @cached_property
    def events(self) -> Array:
        return centres(self.model.parts[0].regions)

    @property
    def _rarer(self) -> Array:
        """The events of the smaller group."""
        is_case = self.model.count > 0
        return self.events[is_case if is_case.mean() < 0.5 else ~is_case]

    @property
    def floor(self) -> float:
        return 0.0

    @property
    def refines_surface(self) -> bool:
        return False

    def first_mesh(self) -> Mesh:
        plan, rarer = self.plan, self._rarer
        mesh = Mesh.cover(self.model.domain.shape, plan.first_cells)
        crowding = np.bincount(mesh.locate(rarer), minlength=len(mesh)) / _PER_CELL
        limit = max(plan.cells_for_labels, len(mesh))
        return mesh.graded(mesh.volumes / np.maximum(crowding, 1e-9), limit)

    def first_edf(self, discrete: Discrete, events: float) -> float:
        return events**0.4  # about what REML ends with for a clear pattern

    def tolerance(self, state: State, pilot: bool) -> float:
        return _TOLERANCE

    def quadrature_error(self, discrete: Discrete, point: Point) -> tuple[float, Array]:
        return 0.0, np.zeros(0, bool)

    def concerns(
        self, estimate: Estimate, uncertainty: Uncertainty | None, mesh_excess: float | None
    ) -> list[Concern]:
        return []
