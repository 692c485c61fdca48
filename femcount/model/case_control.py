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
from femcount.geometry.mesh import Mesh
from femcount.likelihood.likelihood import Point
from femcount.linalg.types import Array
from femcount.model.discrete import Discrete
from femcount.model.model import Model
from femcount.model.options import Options
from femcount.model.penalised import PenalisedRecipe
from femcount.model.recipe import Estimate

_PER_CELL = 8  # events of the rarer group, in a cell of the automatic mesh
_TOLERANCE = 1e-3  # labels say little, so the criterion is flat and the search has to go on


@dataclass(frozen=True, eq=False)
class CaseControlRecipe(PenalisedRecipe):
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
        return cls.of(model, replace(options, family=CaseControl))

    @property
    def floor(self) -> float:
        return 0.0

    @property
    def refines_surface(self) -> bool:
        return False

    def first_mesh(self) -> Mesh:
        is_case, plan = self.model.count > 0, self.plan
        rarer = centres(self.model.parts[0].regions)[is_case if is_case.mean() < 0.5 else ~is_case]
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
