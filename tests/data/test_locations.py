import pandas as pd
import pytest

import femcount as fc
from femcount.data.points import read_points

SQUARE = (0, 0, 10, 10)


@pytest.mark.parametrize("crs", ["planar", "EPSG:4326"])
@pytest.mark.parametrize(
    ("names", "chosen"),
    [
        (("lat", "lon"), True),
        (("decimalLatitude", "decimalLongitude"), False),
        (("Northing", "Easting"), True),
        (("y_coord", "x_coord"), False),
    ],
)
def test_columns_are_read_as_their_names_say(names, chosen, crs):
    table = pd.DataFrame([[7.0, 2.0]], columns=names)
    data = fc.Events(table, SQUARE, coords=names if chosen else None, crs=crs)._observations
    assert data.frame.from_plane(data.points)[0] == pytest.approx([2, 7])
    assert "As their names say" in data.notes[0]
    query = pd.DataFrame({"LAT_DD": [7.0], "LONG_DD": [2.0]})
    assert read_points(query, data.frame)[0] == pytest.approx(data.points[0])


def test_a_planar_map_that_has_latitude_first_keeps_that_order():
    table = pd.DataFrame({"lat": [41.0], "lon": [-78.0]})
    with pytest.warns(fc.DataWarning, match="against their names"):
        data = fc.Events(table, (40, -80, 42, -75), coords=("lat", "lon"))._observations
    assert data.points.tolist() == read_points(table, data.frame).tolist() == [[41, -78]]
