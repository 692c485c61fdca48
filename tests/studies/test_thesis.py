import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from scipy import optimize, stats

import femcount as fc
from femcount.studies import reproduce
from femcount.studies.runner import Run
from femcount.studies.thesis import fitting, simulations
from femcount.studies.thesis.cases import Case, draw_counts
from femcount.studies.thesis.estimates import Estimates, fit_table, summary_table


@pytest.fixture(autouse=True)
def thumbnails(monkeypatch):
    """Draw every figure, but without the layout and the pixels that take most of the time."""

    def save(figure, path, real=Figure.savefig, **options):
        real(figure, path, **options | {"dpi": 20})

    monkeypatch.setattr(Figure, "savefig", save)
    monkeypatch.setattr(ConstrainedLayoutEngine, "execute", lambda engine, figure: None)


def verdicts(out):
    return pd.read_csv(out / "checks.csv").set_index("claim")["met"]


def figures(out):
    return sorted(int(path.stem[-2:]) for path in out.glob("figure-*.png"))


def test_summaries_of_shifted_truths_have_closed_forms():
    case = Case(1, 25, 31, 20)
    shifts = np.array([[0.1], [0.2], [0.6]])
    alpha = case.truth.alpha + shifts * case.truth.space.constant
    se = np.array([[1.0], [1.0], [5.0]]) * np.ones(64)
    row = summary_table([Estimates(case, "gcv", alpha, se, np.ones(3), np.zeros(3))]).iloc[0]
    expected = [0.3, np.sqrt(0.07), 3, 5 * np.mean(shifts**2)]
    assert list(row[["bias", "simulated se", "model se", "IMSE"]]) == pytest.approx(expected)


def test_slopes_at_the_nodes_are_derivatives():
    truth = Case(2, 100, 8, 8).truth
    slopes = truth.space.evaluate(truth.alpha, truth.space.mesh.vertices, derivative="x")
    np.testing.assert_allclose(truth.nodal(truth.alpha, slope=True), slopes, atol=1e-10)


def test_model_based_errors_invert_the_penalised_information():
    case = Case(1, 100, 31)
    result, space = fitting.fit_sample(case, np.random.default_rng(0)), case.truth.space
    basis = space.basis((np.arange(31_000) + 0.5) * 5 / 31_000).toarray()
    weights = 100 * np.exp(basis @ np.asarray(result["reml/alpha"])) * 5 / 31_000
    information = basis.T @ (weights[:, None] * basis)
    covariance = np.linalg.inv(information + 2 * result["reml/delta"] * space.penalty().toarray())
    np.testing.assert_allclose(result["reml/se"], np.sqrt(covariance.diagonal()), rtol=1e-3)
    assert result["reml/edf"] == pytest.approx(np.trace(covariance @ information), rel=1e-3)


def test_every_rule_gives_the_tau_of_the_totals():
    case = Case(1, 25, 31, 20, 0.2)
    totals = draw_counts(case, np.random.default_rng(0)).sum(axis=1)
    best = optimize.minimize_scalar(
        lambda tau: -stats.nbinom.logpmf(totals, 1 / tau, 1 / (1 + tau * totals.mean())).sum(),
        bounds=(0.01, 1),
        options={"xatol": 1e-8},
    )
    result = fitting.fit_sample(case, np.random.default_rng(0))
    assert [result[f"{rule}/tau"] for rule in fitting.RULES] == pytest.approx([best.x] * 3, 1e-5)


def test_a_failed_fit_is_counted_and_the_other_rules_are_kept(tmp_path, monkeypatch):
    calls, real = [], fitting.continued

    def continued(recipe, first):
        calls.append(recipe)
        if len(calls) == 3:  # each sample goes on from REML to GCV, and then to the thesis's rule
            raise fc.InputError("singular")
        return real(recipe, first)

    monkeypatch.setattr(fitting, "continued", continued)
    case = Case(1, 25, 31, 20)
    samples = Run(tmp_path).simulate("few", fitting.fit_sample, case, 3)
    table = summary_table(Estimates.of(case, rule, samples) for rule in fitting.RULES)
    assert list(table["failed"]) == [0, 1, 0] and list(table["fits"]) == [3, 2, 3]
    assert list(fit_table(case, "gcv", samples)["failed"]) == [False, True, False]
    assert samples.failures == ((1, "gcv", "InputError: singular"),)


def test_table_1_settles_and_is_the_same_on_two_workers(tmp_path):
    for workers in (1, 2):
        reproduce("thesis", tmp_path / str(workers), parts="grids", workers=workers)
    one, two = (pd.read_csv(tmp_path / name / "table-1.csv") for name in "12")
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert list(verdicts(tmp_path / "1")) == ["yes"] * 3


def test_the_fixed_figures_and_numbers(tmp_path):
    reproduce("thesis", tmp_path, parts=["shapes", "truth"], workers=1)
    assert figures(tmp_path) == [*range(1, 15), 19, 20]
    assert list(verdicts(tmp_path)) == ["yes"] * 3


@pytest.mark.parametrize(
    ("kind", "cases", "numbers"),
    [
        ("panel-1d", [Case(1, 25, 7, 10), Case(1, 25, 7, 10, 0.2)], [16, 17, 18, 24, 25, 26]),
        ("events-2d", [Case(2, 10, 3), Case(2, 10, 3, tau=0.1)], [30, 31, 32, 36]),
    ],
)
def test_a_simulation_writes_its_figures_and_tables(tmp_path, monkeypatch, kind, cases, numbers):
    monkeypatch.setattr(simulations, "CASES", cases)
    reproduce("thesis", tmp_path, parts=kind, samples=2, workers=1)
    assert figures(tmp_path) == numbers
    assert list(pd.read_csv(tmp_path / f"{kind}.csv")["fits"]) == [2] * 6
    # Two samples can't settle a trend, but they can show that tau ignores the rule.
    assert list(verdicts(tmp_path))[:2] == ["not judged", "yes"]


def test_table_2_is_reproduced(tmp_path, pennsylvania_folder):
    reproduce("thesis", tmp_path, parts="pennsylvania", workers=1)
    assert list(verdicts(tmp_path)) == ["yes", "yes", "yes", "not judged"]
    assert figures(tmp_path) == [37, 38, 39, 40]
    table = pd.read_csv(tmp_path / "table-2.csv").dropna()
    np.testing.assert_allclose(table["se, surface known"], table["published se"], rtol=2e-3)


def test_without_pennsylvania_the_rest_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("FEMCOUNT_DATA", str(tmp_path))
    page = reproduce("thesis", tmp_path, parts=["truth", "pennsylvania"], workers=1)
    assert "the data could not be had" in page.read_text("utf-8")
    assert figures(tmp_path) == [14, 19, 20]
