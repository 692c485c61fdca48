import numpy as np
import pytest
import shapely

from femcount.geometry import compression
from femcount.geometry.clipping import clip
from femcount.geometry.margin import with_margin
from femcount.geometry.mesh import Mesh


def moments(points, weights, starts):
    x, y = points.T
    powers = [(a, b) for a in range(6) for b in range(6 - a)]
    return np.array([np.add.reduceat(weights * x**a * y**b, starts) for a, b in powers])


def test_pieces_with_slivers_keep_all_their_moments():
    """Here the elimination meets pivots that are only rounding."""
    x, y = np.mgrid[:6, :6].reshape(2, -1)
    zones = shapely.box(x + 0.001, y + 0.001, x + 0.999, y + 0.999)
    mesh = Mesh.cover(with_margin(shapely.union_all(zones), 0.3), 250)
    pieces = clip(mesh.split_at_centroids(), zones)
    full, small = (
        moments(rule.points, rule.weights, np.unique(rule.piece, return_index=True)[1])
        for rule in (pieces.rule(compress=False), pieces.rule())
    )
    np.testing.assert_allclose(small, full, rtol=1e-8)


@pytest.mark.parametrize("fault", [0.99, 1.01, np.nan, "moved"])
def test_a_group_whose_elimination_goes_wrong_keeps_its_old_rule(fault, monkeypatch):
    rng = np.random.default_rng(0)
    points, weights, eliminate = rng.random((100, 2)), np.ones(100), compression._eliminate

    def spoilt(x, y, shares, starts, degree, factors, *scratch):
        eliminate(x, y, shares, starts, degree, factors, *scratch)
        factors[:50] = np.roll(factors[:50], 1) if fault == "moved" else fault * factors[:50]

    monkeypatch.setattr(compression, "_eliminate", spoilt)
    new = compression.compressed_weights(points, weights, np.array([50, 50]), 5)
    assert (new[:50] == 1).all() and np.count_nonzero(new[50:]) <= 21
    np.testing.assert_allclose(*(moments(points, w, [0, 50]) for w in (new, weights)), rtol=1e-9)
