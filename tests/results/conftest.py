"""Small fits that many tests read. Results are immutable, so sharing them is safe."""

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
def sids():
    return fc.fit(fc.datasets.nc_sids().data, mesh=60)


@pytest.fixture(scope="session")
def epil():
    formula = "treatment + log(baseline) + log(age)"
    return fc.fit(fc.datasets.epil().data, formula, family="negbin", mesh=4)


@pytest.fixture(scope="session")
def cgd():
    return fc.fit(fc.datasets.cgd().data, "treatment", family="negbin", mesh=10)


@pytest.fixture(scope="session")
def coal():
    return fc.fit(fc.datasets.coal().data, mesh=20)


@pytest.fixture(scope="session")
def ring():
    """Events on a square with a hole, more of them to the east."""
    domain = shapely.box(0, 0, 4, 4) - shapely.box(1.5, 1.5, 2.5, 2.5)
    table = fc.simulate_events(lambda s: 10 * np.exp(s[:, 0] / 2), domain, seed=1)
    return fc.fit(fc.Events(table, domain), mesh=40)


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
