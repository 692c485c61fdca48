import numpy as np
import pandas as pd
import pytest
from scipy import stats

import femcount as fc
from femcount.studies import reproduce
from femcount.studies.integration import accuracy, design, published
from femcount.studies.integration.experiment import KEYS, Integrated, Setting
from femcount.studies.report import StudyReport
from femcount.studies.runner import Run

SMALL = Setting(ranges=(0.25, 8.0), variances=(0.1, 0.5), nodes=(126, 359))


@pytest.fixture(scope="module")
def integrated(tmp_path_factory):
    return Integrated.simulate(Run(tmp_path_factory.mktemp("study")), SMALL, 9)


def test_the_windows_are_chequerboards_that_hold_the_origin():
    windows = [design.window(count) for count in design.SUBDOMAINS]
    assert [window.area for window in windows] == [256, 128, 128, 128]
    assert [len(window.geoms) for window in windows] == list(design.SUBDOMAINS)
    assert (design.pixel_means()[:, 0] > 0).all()


def test_a_piecewise_linear_field_is_its_own_projection():
    operators = design.operators(126)
    values = np.random.default_rng(0).normal(size=len(operators.mesh.vertices))
    centres = (np.indices((320, 320)).reshape(2, -1).T + 0.5) / 16 - 2
    field = fc.Space(operators.mesh, "linear").evaluate(values, centres)
    assert operators.project(field[:, None])[:, 0] == pytest.approx(values, abs=1e-6)


def test_the_shared_matrices_give_what_the_public_integrals_give():
    operators = design.operators(126)
    values = np.random.default_rng(0).normal(size=len(operators.mesh.vertices))
    found = operators.integrals(values, np.array([1.0, 0.25]))[:, 1]
    for row, window in zip(found, map(design.window, design.SUBDOMAINS), strict=True):
        integrals = [fc.lgcp.MeshIntegral(operators.mesh, window, key) for key in design.NAMES]
        assert row * window.area == pytest.approx([each(values / 2) for each in integrals])


def test_the_exact_method_falls_short_wins_at_long_ranges_and_loses_at_short_ones(integrated):
    scores = integrated.scores().set_index(["method", *KEYS]).sort_index()
    assert len(integrated.errors) == 9
    assert (scores.loc["MeshExact", "bias"] < 0).all()
    wins = scores.loc["MeshExact", "rmse"] < scores.loc[design.AVERAGE, "rmse"]
    assert wins.xs(8.0, level="range").all()
    assert not wins.xs(0.25, level="range").any()
    # A mesh sees next to nothing of so short a range, and so misses nearly all of exp(0.5 / 2).
    assert scores.loc[("MeshExact", 126, 1, 0.5, 0.25), "bias"] == pytest.approx(-0.28, abs=0.015)
    assert (scores.loc["DualMesh", "skill"] == 0).all()


def test_permutation_tests_agree_with_complete_enumeration(integrated):
    tests = integrated.permutation_tests(np.random.default_rng(0))
    ours = tests.query("method == 'DualMesh' and against == 'Voronoi'")["p"]
    differences = integrated.errors[:, :, 1] ** 2 - integrated.errors[:, :, 6] ** 2
    exact = stats.permutation_test((differences,), np.mean, permutation_type="samples").pvalue
    assert ours.to_numpy() == pytest.approx(exact, abs=0.04)
    assert len(tests) == 21 * len(SMALL.index)


def test_the_comparison_counts_the_settings_that_are_close(integrated, tmp_path, monkeypatch):
    scores = integrated.scores()
    table = scores.pivot(index=KEYS, columns="method", values="rmse")
    table["MeshExact"] *= np.tile([1.29, 1 / 1.29, 1, 1.31], 8)
    table.assign(measure="rmse").to_csv(tmp_path / "theirs.csv")
    monkeypatch.setenv(published.VARIABLE, str(tmp_path / "theirs.csv"))
    report = StudyReport("", "", Run(tmp_path))
    published.compare(scores, published.read_rmse(), report, "ratios", judged=True)
    report.write(["methods"])
    assert pd.read_csv(tmp_path / "checks.csv").iloc[0, 2:].tolist() == ["75.0% of 32", "NO"]

    monkeypatch.setenv(published.VARIABLE, str(tmp_path / "checks.csv"))
    with pytest.raises(fc.InputError, match="with the columns"):
        published.read_rmse()


def test_the_study_writes_its_tables_and_figures(tmp_path, monkeypatch):
    monkeypatch.delenv(published.VARIABLE, raising=False)
    monkeypatch.setattr(accuracy, "Setting", lambda: Setting((0.25, 8.0), (0.1, 0.5), (126,)))
    page = reproduce("integration", tmp_path, parts="methods", samples=2, workers=1)
    assert "Figure A12" in page.read_text()
    assert len(pd.read_csv(tmp_path / "scores.csv")) == 16 * 8
    assert pd.read_csv(tmp_path / "failures.csv").empty
