import numpy as np
import pandas as pd
import pytest

import femcount as fc
from femcount.data.covariates import clean_columns
from femcount.reading.screening import Report
from femcount.reading.table import Table


def clean(cells, report=None, ids=(), **how):
    table = Table(pd.DataFrame({"x": cells}), **how)
    return clean_columns(table, report or Report(), ids)[0]["x"]


def test_variants_of_a_label_merge_into_the_commonest_with_a_note():
    report = Report()
    column = clean(["MALE", " Male", "Male ", "female", "female."], report)
    assert column.tolist() == ["Male"] * 3 + ["female"] * 2
    assert column.cat.categories.tolist() == ["female", "Male"]
    assert "'MALE' as 'Male'" in report.notes[0]


def test_a_categorical_keeps_its_order():
    column = clean(pd.Categorical(["old", "young ", "young"], ["young", "young ", "old"]))
    assert column.cat.categories.tolist() == ["young", "old"]
    assert column.cat.codes.tolist() == [1, 0, 0]


def test_a_stray_word_among_many_numbers_is_missing_and_not_a_level():
    column = clean([*map(str, range(20)), "unknown"])
    np.testing.assert_array_equal(column, [*range(20), np.nan])


@pytest.mark.parametrize("cell", ["(3.5)", "3.5-", "3.5*", "Inf"])
def test_a_marked_number_is_unreadable_and_makes_no_levels(cell):
    np.testing.assert_array_equal(clean(["1.5", "2", cell]), [1.5, 2, np.nan])


def test_a_few_numbers_beside_a_word_are_levels():
    assert clean(["0", "1", "2", "3+"]).cat.categories.tolist() == ["0", "1", "2", "3+"]


def test_na_in_a_file_is_missing_except_as_an_id():
    assert clean(["EU", "NA", "None"], from_file=True).isna().tolist() == [False, True, False]
    assert clean(["EU", "NA"], ids=["x"], from_file=True).tolist() == ["EU", "NA"]


def test_truth_values_in_text_are_truth_values():
    assert clean(["TRUE", "false"]).tolist() == [True, False]


def test_an_ambiguous_column_is_set_aside_with_its_error():
    table = Table(pd.DataFrame({"x": ["1,234"]}), delimiter=";")
    columns, unreadable = clean_columns(table, Report())
    assert columns["x"].isna().all()
    assert "decimal=" in unreadable["x"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["12.5%", "-3 %", "0", "(4%)", "NA"], [12.5, -3, 0, 4, np.nan]),
        (["$1,200.50", "-$3", "$-4", "($5)", "$ 6"], [1200.5, -3, -4, -5, 6]),
        (["1.200,5 €", "3\u00a0€"], [1200.5, 3]),
        (["R$ 2,50", "R$ 3,00"], [2.5, 3]),
    ],
)
def test_a_per_cent_or_currency_sign_is_taken_off_with_a_note(cells, expected):
    report = Report()
    np.testing.assert_array_equal(clean(cells, report), expected)
    assert "in units of" in report.notes[0]


@pytest.mark.parametrize("cells", [["$5", "€5"], ["12%", "0.13"]])
def test_numbers_on_two_scales_are_unreadable(cells):
    assert "row 1" in clean_columns(Table(pd.DataFrame({"x": cells})), Report())[1]["x"]


def test_percentages_are_not_counts():
    with pytest.raises(fc.InputError, match="amounts in %, not counts"):
        fc.PanelCounts({"a": [0], "b": [1], "count": ["12%"]}, start="a", stop="b")


@pytest.mark.parametrize("damaged", ["Méle\x1a", "M\ufffdle", "MÃ©le", "Méle_x000D_", "Mé\x7fle"])
def test_a_damaged_label_is_merged(damaged):
    assert clean([damaged, damaged, "Méle", "other"]).tolist() == ["Méle"] * 3 + ["other"]


@pytest.mark.parametrize("slip", ["Maleÿ", 'Male"', "Mxle", "Mal"])
def test_a_rare_label_one_character_from_a_common_one_gets_a_warning(slip):
    with pytest.warns(fc.DataWarning, match="one character from 'Male': row 9"):
        clean(["Male"] * 9 + [slip])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pair", [("Stage II", "Stage III"), ("AB", "AB-"), ("type1", "type2")])
def test_labels_that_differ_on_purpose_get_none(pair):
    assert clean([pair[0]] * 9 + [pair[1]]).nunique() == 2


@pytest.mark.parametrize("layout", ["%d/%m/%Y", "%m/%d/%y", "%d %b %Y", "%Y/%m/%d", "%b %Y"])
def test_dates_in_text_are_compared_as_dates_and_still_serve_as_categories(layout):
    days = pd.to_datetime(["2019-12-20", "2020-02-03", "2020-04-01", "2021-01-02"]).repeat(2)
    table = {"a": [0, 1] * 4, "b": [1, 2] * 4, "count": [2] * 4 + [6] * 4}
    data = fc.PanelCounts(table | {"day": days.strftime(layout)}, start="a", stop="b")
    fit = fc.fit(data, 'I(day > "2020-03-15")', family="poisson", mesh=2)
    assert np.exp(fit.coef["estimate"].iloc[0]) == pytest.approx(3)
    assert data._observations.table["day"].cat.categories.size == 4


@pytest.mark.parametrize(
    ("days", "message"),
    [(["01/02/2020", "03/04/2020"], "dayfirst="), (["2020-01-02", "unknown"], "'unknown'")],
)
def test_text_that_is_not_surely_a_date_is_not_compared_with_one(days, message):
    table = {"a": [0, 1], "b": [1, 2], "count": [2, 3], "day": days}
    with pytest.raises(fc.InputError, match=message):
        fc.fit(fc.PanelCounts(table, start="a", stop="b"), 'I(day > "2020-03-15")')
