"""Every way of saving a map gives the same regions."""

import json
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from femcount.data.counts import PanelCounts
from femcount.data.events import Events
from femcount.errors import DataWarning, InputError

MAP = gpd.GeoDataFrame(
    {"name": ["Évora", "NA"], "cases": [3, 5]},
    geometry=[shapely.box(-8, 38, -7.9, 38.1), shapely.box(-7.9, 38, -7.7, 38.1)],
    crs=4326,
)
# From the area of a quadrangle on the WGS84 ellipsoid.
AREAS = [97.43, 194.86]


def read(regions, **options):
    table = pd.DataFrame(MAP[["name", "cases"]])
    return PanelCounts(table, regions, region="name", count="cases", **options)._observations


def assert_areas(data, unit=1.0):
    np.testing.assert_allclose(shapely.area(data.regions[data.region]) / unit, AREAS, rtol=1e-3)


@pytest.mark.parametrize("name", ["m.geojson", "m.shp", "m.gpkg", "m.shp.zip"])
def test_each_format_gives_the_regions_and_its_own_counts(tmp_path, name):
    MAP.to_file(tmp_path / name.removesuffix(".zip"))
    if name.endswith(".zip"):  # which older versions of pyogrio read, but can't write
        parts = list(tmp_path.iterdir())
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for part in parts:
                archive.write(part, part.name)
    assert_areas(read(tmp_path / name))
    assert PanelCounts(tmp_path / name, count="CASES")._observations.count.tolist() == [3, 5]


def test_a_shapefile_is_found_in_a_folder_of_an_archive(tmp_path):
    MAP.to_crs(32629).to_file(tmp_path / "m.shp")
    with zipfile.ZipFile(tmp_path / "download.zip", "w") as archive:
        for part in tmp_path.glob("m.*"):
            archive.write(part, f"maps/{part.name}")
        archive.writestr("__MACOSX/maps/._m.shp", "metadata")
    data = read(tmp_path / "download.zip")
    assert data.frame.units == "m²"
    assert_areas(data, unit=1e6)


def test_well_known_text_is_read_from_a_column_a_file_or_a_string(tmp_path):
    MAP.to_csv(tmp_path / "m.csv", index=False)
    assert_areas(read(tmp_path / "m.csv", crs="EPSG:4326"))
    text = "\n".join(f"SRID=4326;{shape.wkt}" for shape in MAP.geometry)
    (tmp_path / "m.wkt").write_text(text, encoding="utf-16")
    for domain in tmp_path / "m.wkt", text:
        area = Events([(-7.9, 38.05)], domain)._observations.domain.area
        assert area == pytest.approx(sum(AREAS), rel=1e-3)


def test_a_long_outline_fits_in_a_cell(tmp_path):
    disc = shapely.Point(0, 0).buffer(1, quad_segs=2000)
    pd.DataFrame({"n": [4], "wkt": [disc.wkt]}).to_csv(tmp_path / "m.csv", index=False)
    data = PanelCounts(tmp_path / "m.csv", count="n")._observations
    assert data.domain.area == pytest.approx(np.pi)


def test_the_layer_is_the_only_suitable_one_or_the_one_named(tmp_path):
    path = tmp_path / "m.gpkg"
    MAP.to_file(path, layer="counties")
    MAP.set_geometry(MAP.representative_point()).to_file(path, layer="towns")
    assert len(Events(path, path)) == 2
    MAP[:1].to_file(path, layer="parks")
    with pytest.raises(InputError, match=r"'counties', 'parks'.*layer="):
        read(path)
    assert_areas(read(path, layer="counties"))


def test_geojson_without_a_crs_is_in_degrees_if_it_can_be():
    document = json.loads(MAP.to_json())
    assert_areas(read(document))
    assert "taken as longitude/latitude" in read(document).notes[0]
    assert read(document, crs="planar").domain.area == pytest.approx(0.03)
    metres = json.loads(MAP.to_crs(32629).set_crs(None, allow_override=True).to_json())
    assert read(metres).frame.units == "unit²"


@pytest.mark.parametrize(
    "domain",
    [
        shapely.Polygon([(179, -17), (-179, -17), (-179, -16), (179, -16)]),
        shapely.MultiPolygon([shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -179, -16)]),
        shapely.box(179, -17, 181, -16),
    ],
)
@pytest.mark.filterwarnings("ignore:Repaired")
def test_a_map_across_the_antimeridian_equals_one_across_greenwich(domain):
    data = Events([(179.5, -16.5), (-179.5, -16.2)], domain, crs=4326)._observations
    moved = Events([(-0.5, -16.5), (0.5, -16.2)], (-1, -17, 1, -16), crs=4326)._observations
    np.testing.assert_allclose(data.points, moved.points, atol=1e-6)
    assert data.domain.geom_type == "Polygon"
    assert data.domain.area == pytest.approx(moved.domain.area, rel=1e-6)


@pytest.mark.filterwarnings("error")
def test_repeated_vertices_direction_and_heights_change_nothing():
    rings = [np.repeat(shapely.get_coordinates(shape), 2, axis=0)[::-1] for shape in MAP.geometry]
    assert_areas(read(MAP.set_geometry(shapely.force_3d(shapely.polygons(rings), 80), crs=4326)))


def test_a_bow_tie_keeps_both_lobes_with_a_warning():
    with pytest.warns(DataWarning, match="Repaired"):
        data = Events([(0.1, 1), (1.9, 1)], [(0, 0), (2, 2), (2, 0), (0, 2)])._observations
    assert data.domain.area == 2


def test_web_mercators_inflated_areas_get_a_warning():
    with pytest.warns(DataWarning, match=r"1\.6\d times"):
        read(MAP.to_crs(3857))


def test_a_shapefile_without_its_companions_is_explained(tmp_path):
    MAP.to_file(tmp_path / "m.shp")
    (tmp_path / "m.dbf").unlink()
    with pytest.raises(InputError, match=r"m\.dbf is not beside"):
        read(tmp_path / "m.shp")


@pytest.mark.parametrize(
    ("regions", "options", "message"),
    [
        (MAP.to_crs(32629), {"crs": 4326}, "not longitude/latitude"),
        (MAP, {"crs": "UTM-ish"}, "not a known coordinate reference system"),
        (MAP.set_geometry(MAP.boundary), {}, "not points or lines"),
        (MAP[["name"]], {}, "no polygons"),
        ({"NA": shapely.box(0, 0, 1, np.inf)}, {}, "infinite.*row NA"),
        ("POLYGON ((0 0, 1 0, 1", {}, "malformed"),
        ({"type": "Polygon", "coordinates": [[[0, 0], [1]]]}, {}, "Feature 1"),
    ],
)
def test_an_unusable_map_is_refused_with_its_cause(regions, options, message):
    with pytest.raises(InputError, match=message):
        read(regions, **options)
