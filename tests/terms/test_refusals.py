import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import femcount as fc
from femcount.families.family import FAMILIES
from femcount.terms import kinds


@pytest.fixture(scope="module")
def data(trial):
    table = trial["table"].query("id < 40").copy()
    table["ward"], table["months"] = "w" + (9 - table["clinic"]).astype(str), 12 * table["age"]
    table["one"] = 1.0
    return fc.PanelCounts(table, start="start", stop="stop", count="n", subject="id")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("age + s(age)", r"s\(age\) is redundant beside 'age'"),
        ("s(age) + s(months)", r"s\(months\) is redundant beside s\(age\)"),
        ("s(age) + s(age, by=arm)", r"s\(age, by=arm\) is redundant beside s\(age\)"),
        ("arm + varying(arm)", r"arm is redundant beside varying\(arm\)"),
        ("C(clinic) + re(clinic)", r"re\(clinic\) is redundant beside 'C\(clinic\)"),
        ("re(clinic) + re(ward)", r"re\(ward\) is redundant beside re\(clinic\)"),
        ("s(stop)", r"s\(stop\) is redundant beside .*surface"),
        ("varying(one)", "'one' is collinear with .*surface"),
        ("season(7)", r"season\(7\) is redundant beside the surface"),
        ("season(1)", r"season\(1\) from the level of the surface"),
        ("season(2.5) + season(5 / 2)", r"season\(5 / 2\) is redundant beside season\(2.5\)"),
        ("season()", "needs its period"),
        ("season(age)", "must be a number, not a column"),
        ("s(arm)", "needs numbers"),
        ("s(I(age > 40))", "three distinct values"),
        ("s(age, by=months + start)", "one for each level"),
        ("s(age, k=10)", "has no option 'k'"),
        ("s(age, months)", "wrong number of arguments"),
        ("s(poly(age, 2))", "one column or field"),
        ("arm * s(age)", "must stand alone"),
        ("log(s(age))", "must stand alone"),
        ("s(age", "can't be read"),
        ("arm + (1 | clinic)", r"re\(clinic\)"),
    ],
)
def test_a_term_that_cannot_be_fitted_is_refused_by_name(data, formula, message):
    with pytest.raises(fc.InputError, match=message):
        fc.fit(data, formula, mesh=3)


@pytest.mark.parametrize("option", [{"select": "gcv"}, {"select": "reml-thesis"}, {"delta": 1}])
def test_the_rules_for_one_surface_say_what_to_do_with_more_terms(data, option):
    with pytest.raises(fc.InputError, match=r"also has s\(age\). Leave .* out: REML"):
        fc.fit(data, "s(age)", **option)


def test_an_effect_that_is_not_there_is_refused(trial):
    with pytest.raises(fc.InputError, match=r"Did you mean 's\(age\)'"):
        trial["fit"].effect("s(ages)")
    with pytest.raises(fc.InputError, match="outside the domain"):
        trial["fit"].effect("varying(arm)", [7])
    with pytest.raises(fc.InputError, match="finite values of age"):
        trial["fit"].effect("s(age)", ["old"])


@pytest.mark.parametrize(
    "formula",
    [
        " * ".join("abcdefghijklmnopqrstuvwxyz"),
        f"({' + '.join('abcdefghijklmnopqrstuvwxyz')}) ** 9",
    ],
)
def test_a_formula_that_would_expand_without_end_is_refused_unexpanded(formula, monkeypatch):
    monkeypatch.setattr("formulaic.Formula", None)
    table = pd.DataFrame({name: [0.0, 1, 2] for name in "abcdefghijklmnopqrstuvwxyz"})
    data = fc.PanelCounts(
        table.assign(t0=[0, 1, 2], t1=[1, 2, 3]), start="t0", stop="t1", count="n"
    )
    with pytest.raises(fc.InputError, match="limit is 2,000 coefficients"):
        fc.fit(data, formula)


@pytest.fixture
def newcomers():
    """The term and the family that the page on the architecture adds."""
    page = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text("utf-8")
    for code in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(code, {"__name__": __name__})
    yield
    del kinds()["linear"], FAMILIES["geometric"]


def test_a_term_of_one_new_class_is_fitted_and_saved(newcomers, data, tmp_path):
    plain = fc.fit(data, "scale(age)", mesh=2).coef.iloc[0]
    fc.fit(data, "linear(scale(age))", mesh=2).save(tmp_path / "fit")
    slope = fc.load(tmp_path / "fit").effect("linear(scale(age))")["estimate"].item()
    # With one effect, REML shrinks it by the square of its standard error over itself.
    shrunk = plain["estimate"] - plain["se"] ** 2 / plain["estimate"]
    assert slope == pytest.approx(shrunk, abs=0.02 * plain["se"])


def test_a_family_of_one_new_class_is_fitted(newcomers, data, trial):
    fit = fc.fit(data, "age", family="geometric", penalty="tension", delta=(1e5, 1e9), mesh=1)
    age, count = trial["table"].query("id < 40")[["age", "n"]].to_numpy().T

    def loss(b):
        return -stats.nbinom.logpmf(count, 1, 1 / (1 + np.exp(b[0] + b[1] * age / 50))).sum()

    best = optimize.minimize(loss, [1, 0])
    assert fit.coef["estimate"].item() == pytest.approx(best.x[1] / 50, rel=1e-3)
    assert fit.loglik == pytest.approx(-best.fun)
