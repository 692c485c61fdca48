import numpy as np
import pandas as pd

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
