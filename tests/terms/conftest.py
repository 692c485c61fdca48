import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc


def bend(age):
    return 0.6 * np.sin((age - 20) / 9)


def fading(time):
    return -0.9 + 0.15 * time


@pytest.fixture(scope="session")
def trial():
    """Six visits of 150 patients in 15 clinics, with a curve of age and an effect that fades."""
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"id": range(150), "age": rng.uniform(20, 70, 150)})
    people["arm"], people["clinic"] = np.tile(["control", "drug"], 75), np.arange(150) // 10
    people["clinic effect"] = rng.normal(0, 0.4, 15)[people["clinic"]]
    table = people.merge(pd.DataFrame({"start": np.arange(6.0)}), how="cross")
    table["stop"] = table["start"] + 1
    middle = table["start"] + 0.5
    eta = 1.5 + bend(table["age"]) + table["clinic effect"] + 0.1 * middle
    table["n"] = rng.poisson(np.exp(eta + (table["arm"] == "drug") * fading(middle)))
    data = fc.PanelCounts(table, start="start", stop="stop", count="n", subject="id")
    fit = fc.fit(data, "s(age) + varying(arm) + re(clinic)", mesh=6)
    return {"table": table, "data": data, "fit": fit, "bend": bend, "fading": fading}


@pytest.fixture(scope="session")
def squares():
    """A function from a table with the columns `id` and `n` to counts on an 8 by 8 board."""
    cells = {8 * i + j: shapely.box(i, j, i + 1, j + 1) for i in range(8) for j in range(8)}
    return lambda table, **more: fc.PanelCounts(table, cells, region="id", count="n", **more)
