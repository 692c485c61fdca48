"""Layers, keys and encodings of the maps that GDAL reads."""

import json
import zipfile

import geopandas
import pandas as pd
import pytest
import shapely

import femcount as fc
from femcount.reading.files import Reading
from femcount.reading.maps import read_map

# Two unit squares that share arc 0, quantised to halves from (10, 50).
TOPOLOGY = {
    "arcs": [
        [[2, 0], [0, 2]],
        [[2, 2], [-2, 0], [0, -2], [2, 0]],
        [[2, 0], [2, 0], [0, 2], [-2, 0]],
    ],
    "objects": {
        "counties": {
            "type": "GeometryCollection",
            "geometries": [
                {"type": "Polygon", "arcs": [[0, 1]], "id": "01", "properties": {"n": 3}},
                {"type": None, "id": "02"},
                {"type": "Polygon", "arcs": [[2, -1]], "id": "03", "properties": {"n": 4}},
            ],
        },
        "state": {"type": "Polygon", "arcs": [[1, 2]]},
    },
    "transform": {"scale": [0.5, 0.5], "translate": [10, 50]},
    "type": "Topology",
}


def squares(places, **columns):
    shapes = [shapely.box(x, 0, x + 1, 1) for x in places]
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=27700)


@pytest.mark.parametrize("name", ["m.topojson", "m.json", "m.txt", None])
def test_topojson_has_layers_under_any_name(tmp_path, name):
    source = TOPOLOGY
    if name:
        (source := tmp_path / name).write_text(json.dumps(TOPOLOGY))
    atlas = read_map(source, Reading(layer="Counties"))
    assert atlas.cells["id"].tolist() == ["01", "02", "03"]
    assert shapely.bounds(atlas.shapes[[0, 2]]).tolist() == [[10, 50, 11, 51], [11, 50, 12, 51]]
    assert read_map(source, Reading(layer="state")).shapes[0].area == 2
    with pytest.raises(fc.InputError, match=r"'counties', 'state'.*layer="):
        read_map(source)


@pytest.mark.parametrize("key", ["id", "fid"])
def test_a_geopackages_primary_key_is_a_column(tmp_path, key):
    atlas = squares([1, 3, 4, 5], **{key: [1, 3, 4, 5]})
    atlas.to_file(tmp_path / "m.gpkg", layer_options={"FID": key})
    table = pd.DataFrame({key: [1, 3, 4], "count": [1, 2, 3]})
    data = fc.PanelCounts(table, tmp_path / "m.gpkg", region=key)._observations
    assert shapely.bounds(data.regions[data.region])[:, 0].tolist() == [1, 3, 4]


def test_layers_of_one_name_are_told_apart_by_their_folders(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "new!.zip", "w") as archive:
        for year in (2010, 2020):
            squares([0], year=[year]).to_file(tmp_path / "t.shp")
            for part in tmp_path.glob("t.*"):
                archive.write(part, f"{year}/tracts{part.suffix}")
    for layer in (None, "tracts"):
        with pytest.raises(fc.InputError, match=r"'2010/tracts.shp', '2020/tracts.shp'.*layer="):
            read_map(path, Reading(layer=layer))
    assert read_map(path, Reading(layer="2010/tracts")).cells["year"].tolist() == [2010]


@pytest.mark.parametrize(
    ("name", "encoding", "cpg", "driver"),
    [
        ("Kraków", "utf-8", None, 87),
        ("Kraków", "utf-8", "1252", 0),
        ("Cœur", "cp1252", None, 87),
        ("Cœur", "cp1252", "UTF-8", 0),
        ("Cœur", "cp1252", "System", 0),
        ("Łódź", "cp1250", "ANSI 1250", 0),
        ("Łódź", "ISO-8859-2", "88592", 0),
        ("Тверь", "cp1251", None, 201),
    ],
)
def test_a_shapefiles_text_is_decoded_whatever_its_cpg(tmp_path, name, encoding, cpg, driver):
    squares([0], **{name: [name]}).to_file(tmp_path / "m.shp", encoding=encoding)
    (tmp_path / "m.cpg").unlink()
    if cpg:
        (tmp_path / "m.CPG").write_text(cpg)
    dbf = (tmp_path / "m.dbf").read_bytes()
    (tmp_path / "m.dbf").write_bytes(dbf[:29] + bytes([driver]) + dbf[30:])
    atlas = read_map(tmp_path / "m.shp")
    assert atlas.cells[name].tolist() == [name]
    assert bool(atlas.notes) == (encoding == "cp1252")


def test_a_character_cut_in_two_spoils_only_itself(tmp_path):
    squares([0, 1], name=["北京市", "上海"]).to_file(tmp_path / "m.shp", encoding="GBK")
    dbf, last = tmp_path / "m.dbf", "市".encode("gbk")
    dbf.write_bytes(dbf.read_bytes().replace(last, last[:1] + b" "))
    atlas = read_map(tmp_path / "m.shp")
    assert atlas.cells["name"].tolist() == ["北京\ufffd", "上海"]
    assert "encoding=" in atlas.notes[0]


@pytest.mark.parametrize("name", ["m.gpkg", "m.shp", "m.fgb", "a;b.geojson", "a;b.gpkg"])
def test_signs_in_a_path_are_only_signs(tmp_path, monkeypatch, name):
    (tmp_path / "plain").mkdir()
    squares([0], n=[7]).to_file(tmp_path / "plain" / name.replace(";", ""))
    for file in (tmp_path / "plain").rename(tmp_path / "~new! #1").iterdir():
        file.rename(file.with_name(file.name.replace("ab", "a;b")))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    for path in (f"~/~new! #1/{name}", f"~new! #1/{name}"):
        atlas = read_map(path)
        assert atlas.cells["n"].tolist() == [7]
        assert "27700" in atlas.crs


def test_a_name_that_starts_with_a_tilde_is_not_a_users_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(fc.InputError, match=r"There is no file ~old\.femcount"):
        fc.load("~old.femcount")
