"""The code in the README and the tutorials runs as printed."""

import re
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import femcount as fc

ROOT = Path(__file__).parents[1]

pytestmark = pytest.mark.filterwarnings("error::femcount.ConvergenceWarning")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A function that runs a page's Python in an empty folder, and returns its variables."""
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)

    def run(page):
        names = {}
        for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S):
            exec(compile(code, page, "exec"), names)
        return names

    yield run
    pyplot.close("all")


def test_the_readme_fits_a_users_own_files(run):
    counties = fc.datasets.nc_sids().map.iloc[:25]
    counties.to_file("counties.geojson")
    levels = [counties["county"], ["f", "m"], ["old", "young"]]
    table = pd.MultiIndex.from_product(levels, names=["county", "sex", "age"]).to_frame(index=False)
    table["population"] = 10_000
    table["cases"] = np.random.default_rng(0).poisson(np.where(table["sex"] == "m", 200, 100))
    table.to_csv("counts.csv", index=False)
    ratio = np.exp(run("README.md")["fit"].coef.loc["sex[T.m]", "estimate"])
    assert ratio == pytest.approx(2, rel=0.05)
    assert Path("rate.png").stat().st_size and Path("report.html").stat().st_size


def test_the_panel_counts_tutorial_gives_the_rate_ratio_that_it_quotes(run):
    effect = run("docs/panel-counts.md")["trial"].coef.iloc[0]
    assert np.exp(effect[["estimate", "lower", "upper"]]).round(2).tolist() == [0.77, 0.57, 1.03]


def test_the_event_locations_tutorial_finds_a_smoother_broad_trend(run):
    names = run("docs/event-locations.md")
    assert names["trend"].edf < names["fit"].edf / 2
    assert names["habitat"].converged


def test_the_thesis_tutorial_recovers_its_truth(run):
    names = run("docs/thesis.md")
    assert names["means"].sum() == pytest.approx(301.0394, abs=1e-3)
    assert abs(names["error"][::2]).max() < 0.1
    assert names["fit"].tau == pytest.approx(0.2, abs=0.08)


def test_the_recipe_for_the_thesis_gives_table_2(run, pennsylvania_folder):
    fit = run("docs/departures.md")["thesis"]
    assert fit.coef["estimate"].iloc[0] == pytest.approx(-0.12053, abs=0.002)
    assert fit.edf - 5 == pytest.approx(44.9, abs=2)


def test_the_page_on_hawkes_processes_gives_the_ratios_that_it_quotes(run):
    disasters = run("docs/hawkes.md")["disasters"]
    fits = [fc.hawkes.fit(disasters, background=shape) for shape in ("constant", "smooth")]
    assert [round(fit.branching_ratio, 2) for fit in fits] == [0.75, 0.04]


def test_the_page_on_parametric_intensities_dates_the_fall_in_disasters(run):
    assert 1885 < run("docs/nonlinear.md")["fit"].coef.loc["change", "estimate"] < 1900


def test_the_page_on_elements_approximates_its_function(run):
    names = run("docs/elements.md")
    value = names["space"].evaluate(names["c"], [[0.2, 0.5]])
    assert value == pytest.approx(np.sin(0.6) / 2, abs=1e-3)
