"""Direct standardisation: each region's rate, had it the strata of a standard population."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from femcount.data.observations import Observations
from femcount.errors import DataWarning, InputError, warn
from femcount.formulas.factors import LevelFinder, level_text
from femcount.linalg.types import Array
from femcount.reading.columns import find_column
from femcount.reading.reader import read_table
from femcount.reading.screening import Report, Screen
from femcount.reading.table import Table
from femcount.words import counted, listing

_USAGE = (
    'Give the strata and their weights, as in standard={"age": {"0-39": 57, "40+": 43}}, or as a '
    "table with the strata's columns and then one of weights."
)


def direct_weights(data: Observations, standard: Any) -> Array:
    """(R,): what each row's count adds to its region's standardised rate.

    That is the stratum's share of the standard, over the amount at risk in the region's stratum.
    It is NaN in a region that has nobody in some stratum.
    """
    if data.points is not None:
        raise InputError("standard= needs counts by stratum, and these data are events.")
    stratum, shares = _strata(data, _as_table(standard))
    at_risk = np.zeros((len(data.regions), len(shares)))
    np.add.at(at_risk, (data.region, stratum), data.exposure * data.sizes)
    weights = np.divide(shares, at_risk, out=np.zeros(at_risk.shape), where=at_risk > 0)
    lacking = ((at_risk == 0) & (shares > 0)).any(axis=1)
    if (told := lacking & at_risk.any(axis=1)).any():
        warn(
            f"Nobody is at risk in some stratum of {counted(int(told.sum()), 'region')}, whose "
            f"standardised rates are missing: {listing(data.region_ids[told])}. Use wider strata.",
            DataWarning,
        )
    weights[lacking] = np.nan
    return weights[data.region, stratum]


def raw_direct(data: Observations, weights: Array, level: float) -> Array:
    """(3, J): the rates from the counts alone, with the gamma intervals of Fay and Feuer (1997,
    Stat. Med. 16). A region with a suppressed count of any weight has none."""
    low, high = data.count_limits
    count, size = np.where((low == high) | (weights == 0), low, np.nan), len(data.regions)
    rate, variance = (np.bincount(data.region, count * weights**power, size) for power in (1, 2))
    largest = np.zeros(size)
    np.fmax.at(largest, data.region, weights)

    def quantile(mean: Array, variance: Array, chance: float) -> Array:
        return special.gammaincinv(mean**2 / variance, chance) * variance / mean

    with np.errstate(divide="ignore", invalid="ignore"):
        lower = np.where(rate == 0, 0, quantile(rate, variance, (1 - level) / 2))
        upper = quantile(rate + largest, variance + largest**2, (1 + level) / 2)
    return np.array([rate, lower, upper])


def _as_table(standard: Any) -> Table:
    if isinstance(standard, Mapping) and len(standard) == 1:
        ((name, weights),) = standard.items()
        if isinstance(weights, Mapping | pd.Series):
            standard = pd.Series(weights).rename_axis(name)
    if isinstance(standard, pd.Series):
        if None in standard.index.names:
            raise InputError(
                f"The standard's index has no name to say which column it is. {_USAGE}"
            )
        standard = standard.rename("weight").reset_index()
    elif isinstance(standard, Mapping) and any(map(np.isscalar, standard.values())):
        raise InputError(f"standard= does not say which column holds the strata. {_USAGE}")
    return read_table(standard, name="the standard")


def _strata(data: Observations, table: Table) -> tuple[Array, Array]:
    """(R,) each row's stratum, as a row of the standard's `table`; and (S,) their shares."""
    if table.cells.shape[1] < 2:
        raise InputError(f"{table.source} needs two columns at least. {_USAGE}")
    found = table.find("weight", "weights")
    column = table.cells[table.cells.columns[-1] if found is None else found]
    weights = table.numbers(column)
    unusable = ~np.isfinite(weights) | (weights < 0)
    Screen(table, Report()).reject(unusable, "no usable weight", column, option=None)
    if not weights.any():
        raise InputError(f"The weights in column {column.name!r} of {table.source} are all 0.")
    own, theirs, labels = [], [], []
    for name in table.cells.columns.drop(column.name):
        codes, levels = pd.factorize(table.cells[name].map(level_text))
        finder, values = LevelFinder(levels), data.table[find_column(data.table, name, data.source)]
        position, distinct = pd.factorize(values, use_na_sentinel=False)
        own.append(codes)
        theirs.append(np.array([finder(value) for value in distinct])[position])
        labels.append(values.astype(str).to_numpy())
    strata = pd.MultiIndex.from_arrays(own)
    if not strata.is_unique:
        raise InputError(
            f"{table.source} gives a stratum twice: {table.point_to(strata.duplicated())}. Keep "
            "one weight for each."
        )
    stratum = strata.get_indexer(pd.MultiIndex.from_arrays(theirs))
    if (unknown := (stratum < 0) & (data.exposure > 0)).any():
        names = dict.fromkeys(map(", ".join, np.transpose(labels)[unknown]))
        raise InputError(
            f"{table.source} has no weight for {listing(names)}. Give each stratum one, which may "
            "be 0 to leave it out."
        )
    if (unseen := (weights > 0) & ~np.isin(np.arange(len(weights)), stratum)).any():
        where = table.point_to(unseen, table.cells[table.cells.columns.drop(column.name)[0]])
        raise InputError(
            f"The data lack strata that {table.source} has: {where}. Remove them, or merge them "
            "into the data's strata."
        )
    return np.maximum(stratum, 0), weights / weights.sum()
