import numpy as np
import pytest

import femcount as fc
from femcount.saving.packing import pack_data, unpack_data

COUNTED = [np.nan, np.nan]


def read(cells, **options):
    table = {"year": range(len(cells)), "n": cells}
    return fc.PanelCounts(table, time="year", count="n", **options)._observations


def test_markers_get_the_range_given_and_ranges_keep_their_own():
    data = read(["12", "Suppressed", "*", "<5", "1\u20134", "<=2"], suppressed=(1, 9))
    np.testing.assert_equal(data.censored, [COUNTED, [1, 9], [1, 9], [0, 4], [1, 4], [0, 2]])
    assert data.count.tolist() == [12, 5, 5, 2, 2.5, 1]


def test_censor_fits_only_the_cells_that_state_a_range():
    np.testing.assert_equal(read([12, "1-9"], missing="censor").censored, [COUNTED, [1, 9]])
    assert read([12, 3], missing="censor").censored is None
    with pytest.raises(fc.InputError, match=r"row 2 \('\*'\).*suppressed="):
        read([12, "1-9", "*"], missing="censor")


def test_ranges_follow_their_rows_and_are_saved():
    data = read([12, "<5", 3], missing="censor")
    np.testing.assert_equal(data.take(np.array([1, 2])).censored, [[0, 4], COUNTED])
    assert data.take(np.array([0, 2])).censored is None
    np.testing.assert_equal(unpack_data(*pack_data(data)).censored, data.censored)


def test_empty_cells_are_markers_only_if_there_are_no_others():
    with pytest.warns(fc.DataWarning, match="empty cells"):
        np.testing.assert_equal(read([12, None], suppressed=(1, 4)).censored, [COUNTED, [1, 4]])
    for cell in None, "Missing":
        with pytest.raises(fc.InputError, match="row 2"):
            read([12, "*", cell], suppressed=(1, 4))


def test_a_suppressed_count_with_nobody_at_risk_is_zero():
    data = read([12, "<5"], missing="censor", exposure=[1, 0])
    assert (data.count.tolist(), data.censored) == ([12, 0], None)


def test_censoring_is_offered_before_dropping_which_is_biased():
    with pytest.raises(fc.InputError, match=r"missing='censor'.*missing='drop'"):
        read([12, "<5"])
    with pytest.warns(fc.DataWarning, match="biases rates upwards"):
        read([12, "*"], missing="drop")


@pytest.mark.parametrize("limits", [5, (9, 1), (-1, 4), (1, 4.5), "19", (1, np.inf)])
def test_the_range_of_a_marker_is_two_counts(limits):
    with pytest.raises(fc.InputError, match="not a range of counts"):
        read([12, "*"], suppressed=limits)
