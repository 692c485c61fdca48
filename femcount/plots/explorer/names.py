"""What the page calls each region."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from femcount.data.observations import Observations
from femcount.errors import InputError
from femcount.words import did_you_mean, listing, name_key


def titles(ids: pd.Index, names: Any, data: Observations | None) -> list[str]:
    """Such as "Autauga (01001)", or the id alone. `data` are the counts whose regions these are.

    `names` is a mapping from id to name, or a column of the counts' table or map. By default it is
    the column that has "name" in its title and tells the most regions apart.
    """
    columns = [] if data is None else data.covariate_names
    if isinstance(names, Mapping | pd.Series):
        by_id = {str(key): name for key, name in names.items()}
        found = pd.Series([by_id.get(str(each)) for each in ids])
        if found.isna().all():
            raise InputError(f"names= has none of the regions' ids, which are {listing(ids)}.")
    elif names is None:
        likely = [_column(data, name) for name in columns if data and "name" in name_key(name)]
        found = max(likely, key=pd.Series.nunique, default=pd.Series([None] * len(ids)))
    elif data is not None and isinstance(names, str) and names in columns:
        found = _column(data, names)
        if found.isna().all():
            raise InputError(f"The column {names!r} does not give each region one name.")
    else:
        raise InputError(
            f"names={names!r} is not a column of the counts or their map."
            f"{did_you_mean(names, columns)} A dict from id to name always serves, also for events "
            "and for a saved fit, which keeps no unused column of the map."
        )
    return [
        str(each) if pd.isna(name) or str(name) == str(each) else f"{name} ({each})"
        for each, name in zip(ids, found, strict=True)
    ]


def _column(data: Observations, name: str) -> pd.Series:
    """(J,): each region's value, which is missing if its rows or features disagree."""
    if name in data.table:
        cells, region = data.table[name], data.region
    else:
        assert data.attributes is not None
        cells, region = data.attributes.features.cells[name], data.attributes.region
    groups = cells.astype(object).groupby(region)
    return groups.first().where(groups.nunique() == 1).reindex(range(len(data.regions)))
