import numpy as np
import pandas as pd
import pytest

import femcount as fc


def visits(groups, rates):
    rows = [(t, t + 1, g, n) for t in range(4) for g, n in zip(groups, rates, strict=True)]
    table = pd.DataFrame(rows, columns=["from", "to", "group", "count"])
    return fc.PanelCounts(table, start="from", stop="to")


@pytest.mark.parametrize("family", ["poisson", "negbin"])
def test_a_category_with_no_cases_is_not_the_reference(family):
    with pytest.warns(fc.DataWarning, match="no cases where group = 'a'") as caught:
        fit = fc.fit(visits("abc", [0, 10, 30]), "group", family=family, mesh=4)
    assert "Ratios are to group = 'b'" in str(caught[0].message)
    assert fit.coef.estimate["group[T.c]"] == pytest.approx(np.log(3), abs=1e-4)
    assert fit.intensity(2.0) == pytest.approx(10, rel=1e-4)


@pytest.mark.filterwarnings("error")
def test_a_word_that_turns_numbers_into_categories_is_named():
    data = visits(["1.5", "2", "4", "unknown"], [5, 6, 7, 8])
    with pytest.warns(fc.DataWarning, match="'unknown'"):
        fc.fit(data, "group", mesh=4)
    assert len(fc.fit(data, "C(group)", mesh=4).coef) == 3
    assert len(fc.fit(visits(["0", "1", "2", "3+"], [5, 6, 7, 8]), "group", mesh=4).coef) == 3
