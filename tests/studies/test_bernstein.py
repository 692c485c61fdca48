import numpy as np
import pandas as pd
import pytest

from femcount.domains import domain_of, volumes
from femcount.geometry.frame import Frame
from femcount.studies import reproduce
from femcount.studies.bernstein import truth


@pytest.mark.parametrize(
    "example", [truth.BETA_MIXTURE, truth.LOGIT_NORMAL, truth.TRIANGLE, *truth.POLYGONS.values()]
)
def test_an_example_draws_from_the_intensity_that_it_states(example):
    events = example.sample(20_000, np.random.default_rng(0))
    window = domain_of(example.domain, Frame(events.shape[1]))
    points = window.grid(20_000).clip(1e-9, 1 - 1e-9)
    values = example.intensity(points)
    assert len(events) == 20_000
    assert values.mean() * volumes(window.regions)[0] == pytest.approx(example.total, rel=0.01)
    assert events.mean(axis=0) == pytest.approx(values @ points / values.sum(), abs=0.008)


def test_the_triangles_total_is_within_about_33_of_its_events(tmp_path):
    reproduce("bernstein", tmp_path, parts=["prior", "triangle"], workers=1)
    checks = pd.read_csv(tmp_path / "checks.csv", index_col="claim")["met"]
    assert checks["Triangle: the total"] == checks["Table 1, b*"] == "yes"
    assert pd.read_csv(tmp_path / "triangle.csv")["relative L1 error"].item() < 0.2
    assert (tmp_path / "figure_5.png").is_file()
