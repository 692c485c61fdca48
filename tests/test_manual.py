"""The code in the README and the tutorials runs as printed."""

import re
import runpy
from pathlib import Path

import matplotlib
import numpy as np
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


def test_the_readme_runs_as_typed(run):
    fit = run("README.md")["fit"]
    assert fit.fitted().sum() == pytest.approx(667, rel=1e-3)
    assert all(Path(name).stat().st_size for name in ("rate.png", "report.html", "map.html"))


def test_rendering_replaces_a_pages_output_and_keeps_the_pictures_that_it_shows(tmp_path):
    rendered = runpy.run_path(str(ROOT / "docs" / "render.py"))["rendered"]
    code = "```python\nprint(6 * 7)\nfor name in 'ab': open(name, 'w').close()\n```\n"
    page = code + "\n```text\n{}\n```\n\n![A](images/a)\n"
    assert rendered(page.format("stale"), tmp_path) == page.format(42)
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_every_picture_is_shown_and_every_shown_picture_exists():
    text = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    shown = set(re.findall(r"\]\(images/([^)]+)\)", text))
    assert shown == {path.name for path in (ROOT / "docs" / "images").iterdir()}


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
