"""Tiny fits to draw, and a browser to open pages in."""

import os
import shutil

import matplotlib
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import pyplot

import femcount as fc

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def squares():
    """Counts in six squares, of which the first has none, beside an island without rows."""
    regions = {f"r{i}": shapely.box(i % 3, i // 3, i % 3 + 1, i // 3 + 1) for i in range(6)}
    table = {"id": list(regions), "cases": [0, 30, 60, 10, 30, 50], "people": [1e4] * 6}
    regions["island"] = shapely.box(5, 0, 6, 1)
    data = fc.PanelCounts(table, regions, region="id", count="cases", exposure="people")
    return fc.fit(data, mesh=8, delta=(1, 1))


@pytest.fixture(scope="session")
def coal():
    return fc.fit(fc.datasets.coal().data, mesh=6)


@pytest.fixture(scope="session")
def ring():
    """Events on a square with a hole, more of them to the east."""
    domain = shapely.box(0, 0, 4, 4) - shapely.box(1.5, 1.5, 2.5, 2.5)
    table = fc.simulate_events(lambda s: 10 * np.exp(s[:, 0] / 2), domain, seed=1)
    return fc.fit(fc.Events(table, domain), mesh=8, delta=(1, 1))


@pytest.fixture(scope="session")
def flat():
    """Counts whose surface is held constant, so that it is a Poisson regression with closed forms.

    Group a has 60 cases in 4,000 person-units of time, and group b has 90 in 2,000.
    """
    table = pd.DataFrame(
        {
            "start": [0, 1, 2, 3] * 2,
            "stop": [1, 2, 3, 4] * 2,
            "group": list("aaaabbbb"),
            "people": [1000] * 4 + [500] * 4,
            "cases": [10, 20, 12, 18, 25, 20, 15, 30],
        }
    )
    data = fc.PanelCounts(table, start="start", stop="stop", count="cases", exposure="people")
    return fc.fit(data, "group", penalty="tension", delta=(1e4, 1e8), mesh=4)


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    """Headless Chromium, driven by the ChromeDriver on the PATH."""
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs Chromium and ChromeDriver")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["--headless", "--disable-gpu", "--window-size=1100,900", "--no-first-run"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    flags += ["--disable-quic", f"--user-data-dir={tmp_path_factory.mktemp('profile')}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium's sandbox can't start as root
        flags.append("--no-sandbox")
    for flag in flags:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened
