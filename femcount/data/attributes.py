"""The columns of a separate map, as covariates of its regions."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from femcount.data.covariates import clean_columns
from femcount.errors import InputError
from femcount.reading.screening import Report
from femcount.reading.table import Table, distinct_cells
from femcount.words import name_key


@dataclass(frozen=True, eq=False)
class Attributes:
    """A map's F features, and (F,) the region of each. Maps are wide, so cells are read on use."""

    features: Table
    region: np.ndarray

    @classmethod
    def of(cls, atlas: Table, of_feature: np.ndarray, taken: pd.Index) -> Attributes:
        """The columns whose names are not `taken`, of the features that belong to a region."""
        keys = set(map(name_key, taken))
        cells = atlas.cells.loc[:, [name_key(label) not in keys for label in atlas.cells.columns]]
        known = of_feature >= 0
        features = replace(atlas, cells=cells.rename(columns=str), shapes=None)
        return cls(features.take(known), of_feature[known])

    def take(self, regions: np.ndarray) -> Attributes:
        """Those of these regions, which are in order, numbered anew."""
        kept = np.isin(self.region, regions)
        return Attributes(self.features.take(kept), np.searchsorted(regions, self.region[kept]))

    def by_region(self, names: list[str], report: Report) -> pd.DataFrame:
        """(J, ·) values of the columns named."""
        table = self.features
        columns, errors = clean_columns(table, report, only=names)
        if errors:
            raise InputError(next(iter(errors.values())))
        first = np.unique(self.region, return_index=True)[1]
        for name, column in columns.items():
            codes = distinct_cells(column)[0]
            if (differs := codes != codes[first][self.region]).any():
                raise InputError(
                    f"In {table.source}, {name!r} differs between the features of one region: "
                    f"{table.point_to(differs, column)}. Give each region one value."
                )
        return columns.iloc[first]
