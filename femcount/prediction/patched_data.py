"""A pattern whose patches have frailties: what that changes in its residuals and simulations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from femcount.linalg.types import Array
from femcount.model.patches import PatchFrailties
from femcount.prediction.fitted_data import FittedData


@dataclass(frozen=True, eq=False, kw_only=True)
class PatchedData(FittedData):
    """`data` are the user's own, and `tau` is the variance of the whole pattern's frailty."""

    frailties: PatchFrailties

    @cached_property
    def by_subject(self) -> FittedData:
        patches, data = self.frailties.patches, self.data
        each, ids = np.arange(len(patches)), pd.RangeIndex(len(patches), name="patch")
        patch = patches.holding(self.events("This"))
        rows = replace(
            data,
            regions=patches.regions,
            region_ids=ids,
            subject_ids=ids,
            row_labels=ids,
            region=each,
            subject=each,
            count=np.bincount(patch, minlength=len(each)).astype(float),
            exposure=data.exposure.repeat(len(each)),
            table=pd.DataFrame(index=ids),
            point_row=patch,
        )
        return FittedData(rows, self.intensity, self.weights.repeat(len(each)), self.frailties.tau)

    def simulate(self, generator: np.random.Generator) -> pd.DataFrame:
        return self.by_subject.simulate(generator)

    def tau_in(self, cells: Array) -> Array:
        return self.frailties.tau_of(cells)
