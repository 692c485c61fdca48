import numpy as np
import pytest
import shapely
from scipy import special

import femcount as fc
from femcount.lgcp.embedding import Embedding


@pytest.mark.parametrize("reach", [0.1, 3.0])
def test_the_embedding_has_the_matern_correlation_at_every_lag(reach):
    steps = np.array([0.1, 0.05])
    implied = np.fft.fftn(Embedding.of((12, 20), steps, reach).amplitudes ** 2).real[:12, :20]
    x = np.maximum(np.sqrt(8) / reach * np.hypot(*(np.indices((12, 20)).T * steps).T), 1e-12)
    assert implied == pytest.approx(x * special.k1(x), abs=2e-6)


def test_draws_are_independent_and_have_the_stated_covariance():
    fields = fc.lgcp.simulate_field(
        (0, 0, 2, 1), range=0.5, variance=3, pixels=16, draws=2001, seed=0
    )
    assert fields.shape == (2001, 8, 16)
    x = np.sqrt(8) * 0.25 / 0.5
    assert fields.var() == pytest.approx(3, rel=0.03)
    for product in (fields[:, 2:] * fields[:, :-2], fields[:, :, 2:] * fields[:, :, :-2]):
        assert product.mean() == pytest.approx(3 * x * special.k1(x), rel=0.05)
    assert abs((fields[1:] * fields[:-1]).mean()) < 0.07


def test_smoothness_one_half_is_the_exponential_covariance():
    fields = fc.lgcp.simulate_field((0, 10), range=1, smoothness=0.5, pixels=100, draws=999, seed=0)
    assert (fields[:, 5:] * fields[:, :-5]).mean() == pytest.approx(np.exp(-1), abs=0.03)


def test_events_follow_the_field_of_their_seed_and_keep_to_the_window():
    window = shapely.box(0, 0, 2, 1).difference(shapely.box(0.5, 0.25, 1, 0.5))
    options = {"range": 0.7, "pixels": 8, "seed": 3}
    events = fc.lgcp.simulate_events(window, mean=lambda s: 8 + 2 * s[:, 1], **options)
    heights = np.array([[7], [5], [3], [1]]) / 8
    counts = np.histogram2d(events["y"], events["x"], (4, 8), [(0, 1), (0, 2)])[0][::-1]
    expected = np.exp(8 + 2 * heights + fc.lgcp.simulate_field(window, **options)) / 16
    assert not counts[2, 2:4].any()
    counts[2, 2:4] = expected[2, 2:4]
    assert 12 < ((counts - expected) ** 2 / expected).sum() < 60


def test_a_seed_fixes_the_pattern():
    first, again, other = (
        fc.lgcp.simulate_events((0, 5), range=1, mean=3, seed=seed) for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"range": 0}, "range=0"),
        ({"variance": -1}, "variance=-1"),
        ({"domain": (1, 0)}, "domain must"),
        ({"pixels": 10**5}, "fewer pixels"),
        ({"mean": 50}, "events are expected"),
        ({"mean": lambda s: s}, "one for each point"),
    ],
)
def test_bad_requests_are_explained(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.lgcp.simulate_events(**{"domain": (0, 0, 1, 1), "range": 0.2, "pixels": 8} | options)
