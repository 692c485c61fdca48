"""Small data in space and time, and one fit of each kind that the tests share."""

import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc

SQUARES = {f"r{3 * i + j}": shapely.box(i, j, i + 1, j + 1) for i in range(3) for j in range(3)}


def counts(moving=0.0, years=4):
    """In the west, the log rate rises by `moving` a year more than in the middle."""
    table = pd.MultiIndex.from_product(
        [list(SQUARES), range(2001, 2001 + years)], names=["area", "year"]
    ).to_frame(index=False)
    x, t = table["area"].str[1].astype(int) // 3 - 1, table["year"] - 2002.5
    table["people"] = 10_000.0
    table["mean"] = 200 * np.exp(0.2 * x + 0.1 * t - moving * x * t)
    return table.assign(cases=np.random.default_rng(1).poisson(table.pop("mean")))


def panel(table, **options):
    columns = {"region": "area", "time": "year", "count": "cases", "exposure": "people"}
    return fc.PanelCounts(table, SQUARES, **columns | options)


def events(count=150, seed=0, drift=0.6):
    generator = np.random.default_rng(seed)
    day = generator.uniform(0, 10, count)
    x = 3 * generator.beta(1 + drift * day, 1 + drift * (10 - day))
    return pd.DataFrame({"x": x, "y": generator.uniform(0, 3, count), "day": day})


def pattern(table, **options):
    given = {"coords": ("x", "y"), "time": "day", "start": 0, "stop": 10}
    return fc.Events(table, (0, 0, 3, 3), **given | options)


@pytest.fixture(scope="session")
def make():
    """The functions above, since test files can't import each other."""
    from types import SimpleNamespace

    return SimpleNamespace(counts=counts, panel=panel, events=events, pattern=pattern, map=SQUARES)


@pytest.fixture(scope="package", autouse=True)
def _small_interaction():
    """Four triangles or so, few times and no refinement keep these tests quick."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("femcount.terms.interaction._CELLS", 2)
        patch.setattr("femcount.terms.interaction._STEPS", 2)
        patch.setattr("femcount.terms.interaction._MOST_UNKNOWNS", 0)
        patch.setattr("femcount.model.space_time._FIRST_CELLS", (4, 4))
        patch.setattr("femcount.domains.SpaceTime.simplices", 0)
        patch.setattr("femcount.prediction.moving._STEPS", 3)
        yield


@pytest.fixture(scope="package")
def moved(_small_interaction):
    return fc.fit(panel(counts(moving=0.2)), mesh=8)


@pytest.fixture(scope="package")
def located(_small_interaction):
    return fc.fit(pattern(events()), mesh=8)
