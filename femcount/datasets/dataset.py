"""What every loader returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from femcount.data.counts import PanelCounts
    from femcount.data.events import Events


@dataclass(frozen=True, eq=False)
class Dataset:
    """A data set, both ready to fit and as the parts that it was built from.

    Attributes:
        data: The first argument of `femcount.fit`.
        table: One row per count or per event.
        credit: Who collected the data, and their licence.
        map: A GeoDataFrame of regions, a shapely window, or None in time.
        fields: Spatial covariates by name, for the `fields` of `femcount.fit`.
        subjects: Everyone who was followed, for recurrent events.
    """

    data: PanelCounts | Events = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    credit: str
    map: Any = field(default=None, repr=False)
    fields: dict[str, Any] = field(default_factory=dict, repr=False)
    subjects: pd.DataFrame | None = field(default=None, repr=False)
