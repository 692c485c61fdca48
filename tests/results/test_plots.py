import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import femcount as fc
from femcount.plots.kinds import offered

MARKUP = "<script>document.title='ran'</script><img src=x>$\\frac$"


@pytest.mark.parametrize("name", ["sids", "ring", "epil", "cgd"])
def test_every_kind_draws_labelled_on_the_axes_it_is_given(name, request):
    fit = request.getfixturevalue(name)
    for kind in offered(fit):
        ax = Figure().add_subplot(projection="3d" if kind == "perspective" else None)
        assert fit.plot(kind, ax=ax) is ax and ax.has_data() and ax.get_xlabel()
    assert not pyplot.get_fignums()


@pytest.mark.filterwarnings("ignore::femcount.DataWarning")
def test_the_map_shows_the_rate_in_its_labelled_unit_at_the_right_place(sids):
    ax = sids.plot()
    image, (x0, x1, y0, y1) = ax.images[0].get_array(), ax.images[0].get_extent()
    row, column = np.unravel_index(np.argmax(image[::7, ::7]), image[::7, ::7].shape)
    x = x0 + (7 * column + 0.5) * (x1 - x0) / image.shape[1]
    y = y0 + (7 * row + 0.5) * (y1 - y0) / image.shape[0]
    assert ax.child_axes[0].get_ylabel() == "deaths per 1,000 births"
    assert image[7 * row, 7 * column] == pytest.approx(1000 * sids.intensity((x, y))[0])


def test_with_covariates_the_curve_is_relative_to_the_average(flat):
    ax = flat.plot()
    assert ax.get_ylabel() == "rate relative to the average"
    assert_allclose(ax.lines[0].get_ydata(), 1, rtol=1e-4)
    observed = [segment[0, 1] for segment in ax.collections[1].get_segments()]
    assert_allclose(observed, np.array([35, 40, 27, 48]) / 37.5, rtol=1e-4)


def test_a_threshold_is_on_the_scale_of_the_rates_plot(coal):
    years, chance = coal.plot("exceedance", threshold=2).lines[0].get_data()
    assert_allclose(chance, coal.exceedance(years, 2))


def test_an_unknown_kind_lists_the_known_and_leaves_no_figure(coal):
    with pytest.raises(fc.InputError, match="uncertainty"):
        coal.plot("map")
    with pytest.raises(fc.InputError):
        coal.plot("exceedance", threshold=-1)
    assert not pyplot.get_fignums()


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    table = fc.datasets.epil().table.rename(columns={"seizures": MARKUP})
    table["arm"] = np.where(table["treatment"] == "placebo", "!", MARKUP)
    data = fc.PanelCounts(table, start="start", stop="stop", count=MARKUP, subject="id")
    path = tmp_path_factory.mktemp("report") / "report.html"
    fc.fit(data, "arm", mesh=4).report(path, title=MARKUP)
    return path


def test_the_report_is_self_contained_and_keeps_users_text_as_text(report):
    page = Page(report.read_text(encoding="utf-8"))
    assert "script" not in page.tags and page.text.count(MARKUP) >= 3
    assert len(page.links) == 8 and all(link.startswith("data:image/png") for link in page.links)
    assert "overdispersed" in page.text


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_browser_sees_the_same(report, tmp_path):
    command = ["chromium", "--headless", "--disable-gpu", "--disable-background-networking"]
    command += ["--no-sandbox"] * (os.geteuid() == 0)  # Chromium's own can't start as root
    command += [f"--user-data-dir={tmp_path}", "--dump-dom", report.as_uri()]
    page = Page(
        subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    )
    assert "script" not in page.tags and page.text.count(MARKUP) >= 3 and len(page.links) == 8
