"""No-data markers, coordinate systems, and the window of a large file."""

import numpy as np
import pyproj
import pytest
import shapely

import femcount as fc
from femcount.data.fields import as_field
from femcount.geometry.frame import Frame
from femcount.reading import raster_files
from femcount.reading.raster_files import read_raster

HEADER = "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 1\n"
PLANE = Frame(2)
UTM_10 = "Projection UTM\nZone 10\nDatum NAD83\nSpheroid GRS80\nUnits METERS\nParameters\n"


@pytest.fixture
def rasterio():
    return pytest.importorskip("rasterio")


@pytest.mark.parametrize(
    ("declared", "cell"),
    [
        ("", "-9999"),
        ("NODATA_value -3.4e+38\n", "-3.3999999521443642e+38"),
        ("NODATA_value -3.40282e+38\n", "-3.4028234663852886e+38"),
        ("NODATA_value -2.14748e+09\n", "-2147483648"),
        ("NODATA_value -999.9\n", "-999.90002441"),
        ("NODATA_value nan\n", "nan"),
        ("", "9.96921e+36"),
    ],
)
def test_certain_markers_are_no_data(tmp_path, declared, cell):
    (tmp_path / "z.asc").write_text(f"{HEADER}{declared}{cell} 1.5\n2 3\n")
    np.testing.assert_array_equal(read_raster(tmp_path / "z.asc").values, [[np.nan, 1.5], [2, 3]])


@pytest.mark.parametrize("body", ["1,5 2\n3 4\n", "1.5 2 3 4", "1.5\n2 3\n\n4\n"])
def test_a_grid_may_have_decimal_commas_any_line_breaks_and_any_name(tmp_path, monkeypatch, body):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "z!.txt").write_text(HEADER + body, encoding="utf-16")
    assert read_raster("~/z!.txt").values.tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize("marker", [-9999, -32768, -99.9])
def test_a_likely_marker_is_no_data_with_a_warning_unless_that_is_denied(marker):
    values, extent = np.array([[marker, 0], [-3, 50_000]], dtype="float32"), (0, 0, 1, 1)
    with pytest.warns(fc.DataWarning, match=r"'z', 1 cell of -.*nodata="):
        found = as_field("z", (values, extent), PLANE).raster.values
    np.testing.assert_array_equal(found, [[np.nan, 0], [-3, 50_000]])
    denied = as_field("z", fc.Raster(values, extent, nodata=np.nan), PLANE)
    np.testing.assert_array_equal(denied.raster.values, values)


def test_numbers_that_may_be_values_are_kept():
    for values in ([[-9999, -8000, 10]], [[0, 255, 255]]):
        assert as_field("z", (values, (0, 0, 1, 1)), PLANE).raster.values.tolist() == values
    with pytest.warns(fc.DataWarning, match="255 was fitted as given"):
        assert as_field("z", ([[1, 2, 255]], (0, 0, 1, 1)), PLANE).raster.values.max() == 255


def test_a_marker_is_recognised_before_the_files_scale(tmp_path, rasterio):
    grid = rasterio.Affine(1, 0, 0, 0, -1, 1)
    with rasterio.open(tmp_path / "z!.tif", "w", "GTiff", 2, 1, 1, None, grid, "int16") as file:
        file.write(np.array([[-32768, 25]], dtype="int16"), 1)
        file.scales = (0.1,)
    with pytest.warns(fc.DataWarning, match="-32768"):
        np.testing.assert_array_equal(read_raster(tmp_path / "z!.tif").values, [[np.nan, 2.5]])


@pytest.mark.parametrize("text", [UTM_10, "\ufeff" + pyproj.CRS(26910).to_wkt("WKT1_ESRI")])
def test_a_prj_is_read_in_either_form_and_case(tmp_path, text):
    (tmp_path / "z.asc").write_text(HEADER + "1 2\n3 4\n")
    (tmp_path / "Z.PRJ").write_text(text, encoding="utf-8")
    assert pyproj.CRS(read_raster(tmp_path / "z.asc").crs).to_epsg() == 26910
    (tmp_path / "Z.PRJ").write_text("Projection Unknown\n")
    with pytest.raises(fc.InputError, match=r"Z\.PRJ names no known"):
        read_raster(tmp_path / "z.asc")


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize(
    ("bounds", "crs"),
    [
        ((-4, 50, 3, 55), "EPSG:4326"),
        ((175, -20, 184, -12), "EPSG:4326"),
        ((-9e5, -9e5, 9e5, 9e5), "EPSG:3413"),
    ],
)
def test_a_window_has_the_values_of_the_whole_grid(tmp_path, monkeypatch, west, bounds, crs):
    monkeypatch.setattr(raster_files, "_READ_WHOLE", 0)
    values = np.arange(90 * 180).reshape(90, 180)
    header = f"ncols 180\nnrows 90\nxllcorner {west}\nyllcorner -90\ncellsize 2"
    np.savetxt(tmp_path / "z.asc", values, "%d", header=header, comments="")
    (tmp_path / "z.prj").write_text(pyproj.CRS(4326).to_wkt())
    box = np.array([shapely.box(*bounds)])
    frame = Frame.for_map(box, crs)
    field = as_field("z", tmp_path / "z.asc", frame, frame.shapes_to_plane(box)[0])
    points = np.random.default_rng(0).uniform(bounds[:2], bounds[2:], (300, 2))
    x, y = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*points.T)
    expected = values[((90 - y) // 2).astype(int), ((x - west) % 360 // 2).astype(int)]
    np.testing.assert_array_equal(field(frame.to_plane(points)), expected)
    assert field.raster.values.size < values.size / (8 if crs == "EPSG:3413" else 100)


def test_a_global_kilometre_grid_is_fitted_saved_and_reloaded(tmp_path, rasterio):
    rng, path = np.random.default_rng(1), tmp_path / "people.tif"
    people = rng.uniform(1, 2, (24, 24)).astype("float32")
    people[0, 0] = -3.4e38
    grid = rasterio.Affine(1 / 120, 0, -180, 0, -1 / 120, 90)
    layout = "GTiff", 43_200, 21_600, 1, "EPSG:4326", grid, "float32"
    with rasterio.open(path, "w", *layout, tiled=True, sparse_ok=True) as file:
        file.write(people[:, :12], 1, window=((12_000, 12_024), (43_188, 43_200)))
        file.write(people[:, 12:], 1, window=((12_000, 12_024), (0, 12)))
    domain = shapely.box(179.91, -10.19, 180.09, -10.01)
    points = rng.uniform(domain.bounds[:2], domain.bounds[2:], (60, 2))
    cells = people[tuple(((points - (179.9, -10)) * (120, -120)).astype(int).T[::-1])]

    def fitted(source):
        data = fc.Events(points, domain, crs="EPSG:4326", population=source)
        return fc.fit(data, fields={"z": source}, mesh=8, delta=(1, 1)), data._observations

    fit, data = fitted(path)
    np.testing.assert_array_equal(data.population(data.points), cells)
    cropped = fitted((people, (179.9, -10.2, 180.1, -10)))[0]
    np.testing.assert_allclose(fit.coef["estimate"], cropped.coef["estimate"], rtol=1e-6)
    fit.save(tmp_path / "fit.femcount")
    path.unlink()
    again = fc.load(tmp_path / "fit.femcount")
    np.testing.assert_allclose(again.predict(points), fit.predict(points))
    assert "taken as no data" in str(again.summary())


def test_a_large_file_that_misses_the_domain_is_refused(tmp_path):
    (tmp_path / "z.asc").write_text(HEADER.replace("2", "2000"))
    with pytest.raises(fc.InputError, match=r"No part of the domain lies in z\.asc"):
        fc.Events([[-50, -50]], (-60, -60, -40, -40), population=tmp_path / "z.asc")
