import json

import formulaic
import numpy as np
import pandas as pd
import pytest

from femcount.data.counts import PanelCounts
from femcount.errors import DataWarning, InputError
from femcount.formulas.design import Design
from femcount.formulas.learning import build_design


@pytest.fixture
def table():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "from": 0.0,
            "to": 1.0,
            "n": rng.integers(1, 9, 60),
            "people": rng.integers(10, 90, 60),
            "x": rng.uniform(1, 3, 60),
            "dose": rng.integers(1, 4, 60),
            "arm": rng.choice(["a", "b", "c"], 60),
            "sex": rng.choice(["f", "m"], 60),
        }
    )


def build(formula, table, fields=None, categories=None, **options):
    data = PanelCounts(table, start="from", stop="to", count="n", exposure="people", **options)
    return build_design(formula, data._observations, fields or {}, categories)


def through_json(design):
    return Design.from_dict(json.loads(json.dumps(design.to_dict())))


FORMULAS = [
    "arm + sex + x",
    "arm * sex",
    "arm:sex",
    "arm:x",
    "sex + sex:arm:x",
    "sex / arm",
    "(arm + sex + x) ** 2",
    "C(dose) + np.log(x) + I(x ** 2 / 3)",
    "C(arm, Treatment('b')) * x",
    "C(arm, contr.treatment(base='c'))",
    "C(arm, levels=['c', 'a', 'b'])",
    "poly(x, 3) * sex",
    "bs(x, df=5)",
    "center(x) + scale(log(people))",
    "C(x > 2)",
    "I(x > 2) + I(arm == 'b')",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_columns_and_labels_are_those_of_formulaic(formula, table):
    design, observations = build(formula, table)
    expected = formulaic.model_matrix(formula, table).iloc[:, 1:]
    assert list(design.row_names) == list(expected.columns)
    np.testing.assert_allclose(design.rows(observations.table)[0], expected.astype(float))


@pytest.mark.parametrize("formula", [*FORMULAS, "cr(x, df=4)", "cc(x, df=4)"])
def test_a_saved_design_codes_new_rows_as_in_the_fit(formula, table):
    design, _ = build(formula, table)
    some = through_json(design).rows(table.iloc[5:7])[0]
    np.testing.assert_allclose(some, design.rows(table)[0][5:7])


@pytest.mark.parametrize(
    "formula",
    [
        "~ Âge moyen + log(income (k$))",
        "`Âge moyen` + log(`income (k$)`)",
        "age MOYEN + log(Q('Income (k$)'))",
        ["age_moyen", "log(income (k$))"],
    ],
)
def test_awkward_column_names_need_no_quotes(formula, table):
    renamed = table.rename(columns={"x": "Âge moyen", "dose": "income (k$)"})
    design, _ = build(formula, renamed)
    assert design.columns == ("Âge moyen", "income (k$)")
    np.testing.assert_allclose(design.rows(renamed)[0], np.c_[table.x, np.log(table.dose)])


def test_a_column_may_share_its_name_with_a_function(table):
    table = table.assign(log=table.x, df=table.dose)
    design, _ = build("log(log) + bs(x, df=3) + df", table)
    np.testing.assert_allclose(design.rows(table)[0][:, [0, 4]], np.c_[np.log(table.x), table.dose])


def test_a_caret_is_a_power_as_in_r(table):
    design, _ = build("I(2 * x^2)", table)
    np.testing.assert_allclose(design.rows(table)[0][:, 0], 2 * table.x**2)


def test_offsets_add_up_and_have_no_column(table):
    design, _ = build("sex + offset(log(x)) + offset(dose)", table)
    assert design.row_names == ("sex[T.m]",)
    np.testing.assert_allclose(design.rows(table)[1], np.log(table.x) + table.dose)


def test_the_order_of_a_pandas_categorical_sets_the_reference(table):
    table["arm"] = pd.Categorical(table.arm, categories=["unused", "c", "a", "b"])
    assert build("arm", table)[0].row_names == ("arm[T.a]", "arm[T.b]")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("sexx + x", "Did you mean 'sex'"),
        ("n ~ sex", "left-hand side"),
        ("sex + (x", "can't be read"),
        ("[ ) }", "can't be read"),
        ("C(1)", "one value per row"),
        ("sex +", "can't be read"),
        ("lg(x)", "Did you mean log"),
        ("log(arm)", "text where numbers"),
        ("log(x, dose)", "too many arguments"),
        ("log(dose - 1)", r"not finite in rows \d+, \d+.*dose = 1"),
        ("C(arm, Treatment('z'))", "Choose one of a, b, c"),
        ("C(arm, levels=['a', 'b'])", "no level for rows"),
        ("C(to)", "fewer than two levels"),
        ("sex:offset(x)", "stand alone"),
        ("poly(x, 1000000)", "at most 100"),
        ("I(x[0])", "don't allow"),
        ("I(x.real)", "neither a column"),
        ("open('notes.txt')", "function that formulas don't have"),
    ],
)
def test_a_bad_formula_is_explained(formula, message, table):
    with pytest.raises(InputError, match=message):
        build(formula, table)


@pytest.mark.parametrize("expression", ["open('f', 'w')", "_v0_.__class__", "(lambda: 1)()"])
def test_loading_refuses_expressions_that_fitting_would(expression, table):
    saved = build("log(x)", table)[0].to_dict()
    saved["row_terms"]["factors"][0]["expression"] = expression
    with pytest.raises(InputError):
        Design.from_dict(saved)


def test_an_unseen_level_is_named_with_its_row(table):
    design, _ = build("arm", table)
    assert design.rows(pd.DataFrame({"ARM": [" B "]}))[0].tolist() == [[1, 0]]
    with pytest.raises(InputError, match=r"'d' in row 1\b.*a, b, c"):
        design.rows(pd.DataFrame({"arm": ["a", "d"]}))


def test_missing_covariates_are_refused_or_dropped_on_request(table):
    table.loc[[3, 8], "x"] = np.nan
    with pytest.raises(InputError, match="'x' is missing or unreadable in rows 3, 8"):
        build("x", table)
    with pytest.warns(DataWarning, match="Dropped 2 of 60"):
        _, kept = build("x", table, missing="drop")
    np.testing.assert_array_equal(kept.count, table.n.drop([3, 8]))


@pytest.mark.parametrize("formula", ["log(people)", "x + arm", "offset(log(people))"])
def test_a_row_with_nobody_at_risk_is_harmless(formula, table):
    table.loc[4, ["people", "n", "x", "arm"]] = [0, 0, np.nan, "unknown"]
    design, observations = build(formula, table)
    matrix, offset, _ = design.rows(observations.table)
    assert len(matrix) == 60 and np.isfinite(matrix).all() and np.isfinite(offset).all()
    assert "arm[T.unknown]" not in design.row_names


def test_one_cell_of_text_does_not_turn_numbers_into_categories(table):
    table["x"] = table.x.astype(object).mask(table.index == 7, "<5")
    with pytest.raises(InputError, match="unreadable in row 7"):
        build("x", table)


def test_a_category_without_cases_is_named_once(table):
    table.loc[table.arm == "a", "n"] = 0
    with pytest.warns(DataWarning, match=r"no cases where arm = 'a'\. "):
        build("arm * sex", table)


def test_fields_enter_as_written_or_else_linearly(table):
    sample = {"elev": np.array([1.0, 2, 3]), "pop": np.array([0.0, 4, 5]), "wet soil": np.ones(3)}
    design, _ = build("sex + log(Elev) + offset(log(pop))", table, sample)
    assert (design.row_names, design.field_names) == (("sex[T.m]",), ("log(Elev)", "wet soil"))
    matrix, offset, _ = through_json(design).at({**sample, "elev": np.array([1, np.e, np.nan])})
    np.testing.assert_allclose(matrix, [[0, 1], [1, 1], [np.nan, np.nan]])
    np.testing.assert_allclose(offset, [-np.inf, np.log(4), np.nan])


def test_a_fields_polynomials_are_orthonormal_on_average(table):
    sample = {"elev": np.linspace(0, 900, 500)}
    matrix = build("poly(elev, 3)", table, sample)[0].at(sample).matrix
    np.testing.assert_allclose(matrix.T @ matrix / 500, np.eye(3), atol=1e-12)


def test_dates_can_be_compared_or_be_levels(table):
    table["day"] = pd.to_datetime(np.where(table.dose == 1, "2020-01-01", "2020-06-01"))
    design, _ = build("I(day > '2020-03-15') + C(day)", table)
    assert design.row_names[1] == "C(day)[T.2020-06-01]"
    np.testing.assert_array_equal(design.rows(table)[0].T, [table.dose > 1] * 2)


def test_a_categorical_field_is_a_factor(table):
    codes = {"cover": np.array([2.0, 0, 1, np.nan])}
    design, _ = build(None, table, codes, {"cover": ("wood", "grass", "marsh")})
    assert design.field_names == ("cover[T.grass]", "cover[T.marsh]")
    np.testing.assert_array_equal(through_json(design).at(codes)[0][:3], [[0, 1], [0, 0], [1, 0]])


@pytest.mark.parametrize(
    ("formula", "values", "message"),
    [
        ("sex:elev", [1.0, 2], "mixes the field 'elev' with the column 'sex'"),
        ("log(elev)", [0.0, 2], "elev = 0"),
        (None, [np.nan, np.nan], "no data anywhere"),
    ],
)
def test_a_bad_field_term_is_explained(formula, values, message, table):
    with pytest.raises(InputError, match=message):
        build(formula, table, {"elev": np.array(values)})
