import numpy as np
import pyproj
import pytest
import shapely

from femcount.data.events import Events
from femcount.data.fields import Raster, as_field
from femcount.errors import InputError
from femcount.reading.raster_files import read_raster


def frame_of(box, crs):
    window = shapely.box(*box)
    return Events(np.array(window.centroid.coords), domain=window, crs=crs)._observations.frame


def look_up(source, frame, points):
    return as_field("z", source, frame)(frame.to_plane(np.array(points)))


@pytest.fixture(scope="module")
def planar():
    return frame_of((0, 0, 30, 20), "planar")


def test_arrays_are_north_up_and_own_their_edges(planar):
    source = (np.array([[1, 2, 3], [4, 5, 6]]), (0, 0, 30, 20))
    points = [[5, 15], [25, 5], [0, 0], [30, 20], [30.1, 5], [np.nan, 5]]
    np.testing.assert_array_equal(look_up(source, planar, points), [1, 6, 4, 3, np.nan, np.nan])


def test_masked_cells_and_nodata_are_nan():
    raster = Raster(np.ma.masked_equal([[1, -9, 7]], 7), (0, 0, 3, 1), nodata=-9)
    np.testing.assert_array_equal(raster.values, [[1, np.nan, np.nan]])


def test_text_makes_a_categorical_raster():
    raster = Raster(np.array([["wood", "grass", None]]), (0, 0, 3, 1))
    assert raster.categories == ("grass", "wood")
    np.testing.assert_array_equal(raster.values, [[1, 0, np.nan]])


def test_a_field_is_constant_between_whole_grid_indices(planar):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(7, 11))
    field = as_field("z", Raster(values, (-3, -1, 31, 22)), planar)
    points = rng.uniform((0, 0), (30, 20), (200, 2))
    column, row = field.to_grid(points).astype(int).T
    np.testing.assert_array_equal(field(points), values[6 - row, column])


def test_a_function_receives_the_users_coordinates():
    frame = frame_of((10, 50, 11, 51), "EPSG:4326")
    assert look_up(lambda points: points[:, 1], frame, [[10.2, 50.7]]) == pytest.approx(50.7)
    with pytest.raises(InputError, match="one number for each"):
        look_up(lambda points: points, frame, [[10.2, 50.7], [10.3, 50.1], [10.4, 50.2]])


def test_a_raster_in_time_takes_dates():
    days = np.array(["2020-01-05", "2020-01-11", "2020-01-15"], dtype="datetime64[D]")
    frame = Events(days, domain=("2020-01-01", "2020-01-21"))._observations.frame
    assert look_up(([3, 4], ("2020-01-01", "2020-01-21")), frame, days).tolist() == [3, 3, 4]


@pytest.mark.parametrize("west", [-180, 0])
def test_a_global_raster_works_across_the_antimeridian(west):
    frame = frame_of((178, -18, 182, -16), "EPSG:4326")
    longitudes = np.arange(west, west + 360) % 360
    field = as_field("z", Raster(longitudes[None], (west, -90, west + 360, 90)), frame)
    points = frame.to_plane(np.array([[179.5, -17], [-179.5, -17]]))
    assert field(points).tolist() == [179, 180]
    assert np.diff(field.to_grid(points)[:, 0]) == pytest.approx(1)


@pytest.mark.parametrize("south_up", [False, True])
def test_a_geotiff_in_another_crs_agrees_with_rasterio(tmp_path, south_up):
    rasterio = pytest.importorskip("rasterio")
    rng = np.random.default_rng(2)
    values = rng.integers(0, 9, (40, 50)).astype("int16")
    origin, step = (5_530_000, 2000) if south_up else (5_610_000, -2000)
    layout = {"width": 50, "height": 40, "count": 1, "dtype": "int16", "nodata": 0}
    grid = rasterio.Affine(2000, 0, 560_000, 0, step, origin)
    with rasterio.open(tmp_path / "z.tif", "w", crs="EPSG:32632", transform=grid, **layout) as file:
        file.write(values, 1)
    lonlat = rng.uniform((10, 50), (11, 50.5), (100, 2))
    utm = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform(*lonlat.T)
    with rasterio.open(tmp_path / "z.tif") as file:
        expected = np.array([value[0] or np.nan for value in file.sample(zip(*utm, strict=True))])
    found = look_up(tmp_path / "z.tif", frame_of((10, 50, 11, 51), "EPSG:4326"), lonlat)
    np.testing.assert_array_equal(found, expected)


def test_an_ascii_grid_may_give_the_centre_of_its_corner_cell(tmp_path):
    header = "NCOLS 2\nNROWS 2\nXLLCENTER 5\nYLLCENTER 15\nCELLSIZE 10\nNODATA_value -9999\n"
    (tmp_path / "z.asc").write_text(header + "1 2\n-9999 4\n")
    raster = read_raster(tmp_path / "z.asc")
    assert raster.extent == (0, 10, 20, 30)
    np.testing.assert_array_equal(raster.values, [[1, 2], [np.nan, 4]])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("z.asc", "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3", "complete"),
        ("z.asc", "ncols 90000\nnrows 90000\nxllcorner 0\nyllcorner 0\ncellsize 1\n", "limit"),
        ("z.tif", "not a picture", "GeoTIFF|rasterio"),
    ],
)
def test_a_bad_raster_file_is_explained(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_raster(tmp_path / name)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ((np.ones((2, 2)), (0, 30, 0, 20)), r"\(x0, y0, x1, y1\)"),
        ((np.ones(3), (0, 30)), "1-D, but the data are 2-D"),
        (np.ones((3, 3)), r"fc\.Raster\(values, extent\)"),
        ("absent.tif", "does not exist"),
    ],
)
def test_a_bad_field_is_explained(source, message, planar):
    with pytest.raises(InputError, match=message):
        as_field("z", source, planar)
