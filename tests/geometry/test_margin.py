import numpy as np
import pytest
import shapely

from femcount.geometry.margin import with_margin


@pytest.mark.parametrize("gap", [0.01, 0.3, 2.0])
def test_the_margin_does_not_join_the_arms_of_a_horseshoe(gap):
    horseshoe = shapely.box(0, 0, 10, 6) - shapely.box(3, 3 - gap / 2, 11, 3 + gap / 2)
    widened = with_margin(horseshoe, 0.3)
    assert widened.contains(horseshoe.buffer(-1e-9))
    assert widened.contains(shapely.Point(-1.5, 3))
    beyond_the_bend = shapely.intersection(widened, shapely.box(5, -20, 30, 20))
    assert len(shapely.get_parts(beyond_the_bend)) == 2


def test_the_margin_keeps_lakes_and_straits():
    lake, island = shapely.box(2, 2, 5, 5), shapely.box(11, 3, 14, 7)
    widened = with_margin(shapely.union(shapely.box(0, 0, 10, 10) - lake, island), 0.3)
    assert not widened.intersects(lake.centroid)
    assert len(shapely.get_parts(widened)) == 2


@pytest.mark.parametrize("seed", range(15))
def test_any_tangle_is_contained_in_a_valid_shape(seed):
    rng = np.random.default_rng(seed)
    ring = rng.random((rng.integers(4, 40), 2)) * [1, 10.0 ** rng.uniform(-3, 0)]
    tangle = shapely.make_valid(shapely.Polygon(ring), method="structure", keep_collapsed=False)
    widened = with_margin(tangle, 0.3)
    assert widened.is_valid
    assert shapely.difference(tangle, widened).area <= 1e-9 * tangle.area
