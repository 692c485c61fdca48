import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]
PENNSYLVANIA = ROOT.parent / "shared" / "data" / "pennsylvania"


def run_page(name):
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / "docs" / name).read_text("utf-8"), re.S):
        exec(code, names)
    plt.close("all")
    return names


def test_the_tutorial_recovers_its_truth():
    names = run_page("thesis.md")
    assert names["means"].sum() == pytest.approx(301.0394, abs=1e-3)
    assert abs(names["error"][::2]).max() < 0.1
    assert names["fit"].tau == pytest.approx(0.2, abs=0.08)


@pytest.mark.skipif(not PENNSYLVANIA.is_dir(), reason="the Pennsylvania data are not here")
def test_the_recipe_for_the_thesis_gives_table_2(monkeypatch):
    monkeypatch.setenv("FEMCOUNT_DATA", str(PENNSYLVANIA))
    fit = run_page("departures.md")["thesis"]
    assert fit.coef["estimate"].iloc[0] == pytest.approx(-0.12053, abs=0.002)
    assert fit.edf - 5 == pytest.approx(44.9, abs=2)
