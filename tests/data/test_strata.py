import numpy as np
import pandas as pd
import pytest

import femcount as fc

PARTS = pd.MultiIndex.from_product(
    [range(12), ["F", "M"], ["young", "old"]], names=["t", "sex", "age"]
)
PARTS = PARTS.to_frame(index=False).assign(n=np.random.default_rng(0).poisson(9, 48))


def with_total(table, column, label):
    others = [name for name in ("t", "sex", "age") if name != column]
    total = table.groupby(others, as_index=False).n.sum().assign(**{column: label})
    return pd.concat([table, total], ignore_index=True)


def events(table, **options):
    return fc.PanelCounts(table, time="t", count="n", **options)._observations.count.sum()


@pytest.mark.parametrize(
    "table",
    [
        with_total(PARTS, "sex", "Total"),
        with_total(PARTS, "sex", "9"),
        with_total(PARTS, "sex", None),
        with_total(with_total(PARTS, "sex", "Both sexes"), "age", "All ages"),
    ],
)
def test_a_stratum_that_sums_the_others_is_left_out(table):
    with pytest.warns(fc.DataWarning, match="sum of the others"):
        assert events(table) == PARTS.n.sum()


def test_a_total_is_found_beside_rows_that_were_dropped():
    table = with_total(PARTS, "sex", "9")
    with pytest.warns(fc.DataWarning, match="Dropped|sum of the others"):
        assert events(table.assign(n=table.n[1:]), missing="drop") == PARTS.n[1:].sum()


def test_a_total_that_holds_more_than_the_others_gets_a_warning():
    table = with_total(PARTS, "sex", "Persons")
    table.loc[50, "n"] += 1
    with pytest.warns(fc.DataWarning, match="look like the total"):
        assert events(table) == table.n.sum()


def test_a_large_stratum_is_no_total():
    table = with_total(PARTS, "age", "middle")
    table["n"] = np.random.default_rng(1).poisson(table.n)
    data = fc.PanelCounts(table, time="t", count="n")._observations
    assert (data.count.sum(), len(data.notes)) == (table.n.sum(), 1)
