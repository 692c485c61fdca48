import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import femcount as fc
from femcount.saving.packing import pack_data, unpack_data

BOX = (0, 0, 10, 10)
TRAPS = pd.DataFrame(
    {"trap": list("abca"), "x": [1, 2, 7, 1], "y": [1, 8, 2, 1], "n": [0, 2, 1, 5], "nights": 2}
)
POINTS = gpd.GeoDataFrame(TRAPS[["trap", "n"]], geometry=gpd.points_from_xy(TRAPS.x, TRAPS.y))
COUNTS = TRAPS[["trap", "n"]]


def read(table, **options):
    return fc.PanelCounts(table, **{"count": "n", "domain": BOX} | options)._observations


def places(data):
    return shapely.get_coordinates(data.regions[data.region]).tolist()


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (TRAPS, {"coords": ("x", "y"), "exposure": "nights"}),
        (TRAPS, {"region": "trap"}),
        (POINTS, {}),
        (COUNTS, {"regions": POINTS[["trap", "geometry"]][::-1], "region": "trap"}),
        (COUNTS, {"regions": TRAPS[:3], "region": "trap", "coords": ("x", "y")}),
    ],
)
def test_each_form_of_sites_gives_the_same_points(table, options):
    data = read(table, **options)
    assert places(data) == TRAPS[["x", "y"]].to_numpy().tolist()
    assert (data.at_points, data.aggregate, len(data.regions)) == (True, "mean", 3)
    assert data.domain.area == 100


def test_counts_at_instants_are_intervals_of_no_length():
    data = read(TRAPS, coords="x", domain=None, exposure="nights")
    assert data.regions[data.region].tolist() == [[1, 1], [2, 2], [7, 7], [1, 1]]
    assert (data.at_points, data.domain, data.exposure.tolist()) == (True, (1, 7), [2] * 4)


def test_points_survive_saving_and_a_change_of_plane():
    data = read(POINTS, crs="EPSG:4326")
    assert places(unpack_data(*pack_data(data))) == places(data)
    frame = read(POINTS, crs="EPSG:4326", domain=(0, 0, 30, 30)).frame
    moved = frame.from_plane(np.array(places(data.in_frame(frame))))
    np.testing.assert_allclose(moved, TRAPS[["x", "y"]], atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"regions": POINTS, "region": "trap"}])
def test_a_site_outside_the_domain_is_refused_or_dropped(options):
    with pytest.raises(fc.InputError, match="a site outside the domain: row 2"):
        read(TRAPS, domain=(0, 0, 5, 10), **options)
    with pytest.warns(fc.DataWarning, match="Dropped"):
        data = read(TRAPS, domain=(0, 0, 5, 10), outside="drop", **options)
    assert data.count.tolist() == [0, 2, 5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain": None}, "need a domain="),
        ({"aggregate": "integral"}, "nothing to integrate"),
        ({"regions": POINTS.assign(trap=list("abcb")), "region": "trap"}, "lies elsewhere: row 3"),
    ],
)
def test_unusable_sites_are_refused(options, message):
    with pytest.raises(fc.InputError, match=message):
        read(POINTS, **options)
