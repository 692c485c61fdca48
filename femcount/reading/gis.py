"""Maps that GDAL reads: shapefiles, GeoPackages, TopoJSON and the like, zipped or not."""

from __future__ import annotations

import json
import warnings
import zipfile
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from femcount.errors import InputError
from femcount.reading import features, shapefiles
from femcount.reading.columns import match_column
from femcount.reading.files import Reading, reading_errors
from femcount.reading.limits import check_limit
from femcount.reading.table import Table
from femcount.words import did_you_mean, listing, name_key

SUFFIXES = (".shp", ".gpkg", ".zip", ".fgb", ".kml", ".kmz", ".gml")
_IN_ARCHIVES = (".shp", ".gpkg", ".fgb", ".kml", ".gml", ".geojson", ".topojson")


@dataclass(frozen=True)
class _Layer:
    """A layer, its type of geometry, and the `member` of an archive that holds it, if any."""

    name: str
    kind: str
    member: str = ""

    @property
    def full_name(self) -> str:
        """A name that no other layer of the archive has, such as "2020/tracts.shp"."""
        is_whole_file = PurePosixPath(self.member).stem == self.name
        return self.member if is_whole_file else f"{self.member}/{self.name}".lstrip("/")


def read_gis(path: Path, reading: Reading, geometry: str) -> Table:
    """One layer of a file, which by default is the only one with the `geometry` wanted."""
    import pyogrio

    with reading_errors(path, "a map"), warnings.catch_warnings():
        # GDAL remarks on ring order, open rings and measures, all of which are dealt with later.
        warnings.filterwarnings("ignore", module="pyogrio")
        layers = [
            _Layer(str(name), str(kind), member)
            for member in _members(path)
            for name, kind in pyogrio.list_layers(_gdal_name(path, member))
        ]
        layer = _choose_layer(layers, reading.layer, geometry, path.name)
        dataset = _gdal_name(path, layer.member)
        is_shapefile = dataset.lower().endswith(".shp")
        options = {"layer": layer.name, "encoding": shapefiles.BYTES if is_shapefile else None}
        about = pyogrio.read_info(dataset, force_feature_count=True, **options)
        check_limit("features" if geometry == "Polygon" else "rows", about["features"], path.name)
        frame = _read_layer(dataset, **options)
        notes: tuple[str, ...] = ()
        if is_shapefile:
            frame, notes = shapefiles.decoded(frame, path, layer.member, reading.encoding)
    frame = _with_key(frame, about.get("fid_column"))
    return replace(_as_table(frame, path.name), notes=notes)


def from_topojson(
    document: Mapping[str, Any], reading: Reading, geometry: str, source: str
) -> Table:
    """One of a topology's objects, which are its layers."""
    with reading_errors(Path(source), "TopoJSON"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pyogrio")
        parts = {name: item.get("geometries", [item]) for name, item in document["objects"].items()}
        layers = [
            _Layer(name, " ".join({str(part.get("type")) for part in geometries}))
            for name, geometries in parts.items()
        ]
        chosen = parts[_choose_layer(layers, reading.layer, geometry, source).name]
        check_limit("features", len(chosen), source)
        # GDAL knows the format only by its first bytes, and properties are read as in GeoJSON.
        bare = [{**part, "id": number, "properties": {}} for number, part in enumerate(chosen)]
        topology = {
            "type": "Topology",
            **{key: document[key] for key in ("transform", "arcs") if key in document},
            "objects": {"map": {"type": "GeometryCollection", "geometries": bare}},
        }
        frame = _read_layer(json.dumps(topology).encode())
        shapes = frame.geometry.set_axis(frame["id"].astype(int)).reindex(range(len(chosen)))
        records = [features.record_of(part) for part in chosen]
    cells = pd.DataFrame(records, index=range(1, len(records) + 1))
    return Table(cells, source, shapes=shapes.to_numpy(), crs=features.crs_of(document))


def _read_layer(dataset: str | bytes, **options: Any) -> pd.DataFrame:
    import pyogrio

    return pyogrio.read_dataframe(
        dataset, force_2d=True, on_invalid="fix", fid_as_index=True, **options
    )


def _as_table(frame: pd.DataFrame, source: str) -> Table:
    return features.from_frame(frame.set_axis(range(1, len(frame) + 1)), source)


def _with_key(frame: pd.DataFrame, key: str | None) -> pd.DataFrame:
    """The frame with a database's primary key as a column; GDAL gives it as the index."""
    # A bare map whose key only numbers its features has no ids, and is matched in order.
    is_bare = frame.shape[1] == 1 and frame.index.equals(pd.RangeIndex(1, len(frame) + 1))
    if key and not (is_bare and key == "fid") and match_column(frame.columns, key) is None:
        frame[key] = frame.index
    return frame


def _members(path: Path) -> list[str]:
    """The maps in any folder of an archive; or "" for a file that is no archive."""
    if path.suffix.lower() == ".shp":
        shapefiles.check_whole(path)
    if path.suffix.lower() != ".zip":
        return [""]
    with zipfile.ZipFile(path) as archive:
        members = [PurePosixPath(name) for name in archive.namelist()]
    return [
        str(member)
        for member in members
        if member.suffix.lower() in _IN_ARCHIVES and not member.name.startswith("._")
    ]


def _gdal_name(path: Path, member: str) -> str:
    whole = str(path.resolve())
    if member:
        return f"/vsizip/{{{whole}}}/{member}"
    # pyogrio takes a path for a URI, and cuts it at these signs, unless it starts with /vsi.
    return f"/vsisubfile/0,{whole}" if set(whole) & set("!;") else whole


def _choose_layer(layers: list[_Layer], wanted: str | None, geometry: str, source: str) -> _Layer:
    if not layers:
        raise InputError(f"{source} holds no map. If it is a zipped table, unpack it first.")
    uses = Counter(name_key(layer.name) for layer in layers)
    named = {x.name if uses[name_key(x.name)] == 1 else x.full_name: x for x in layers}
    suitable = [name for name, layer in named.items() if geometry in layer.kind] or list(named)
    if wanted is not None:
        meant = [name for name, layer in named.items() if _is_called(layer, wanted)]
        if geometry == "Polygon" and not meant:
            raise InputError(
                f"There is no layer {wanted!r} in {source}.{did_you_mean(wanted, named)} "
                f"Its layers are {listing(named, 20)}."
            )
        # layer= names the map first of all, so points may still come from another layer.
        fitting = [name for name in meant if name in suitable]
        suitable = fitting or (meant if geometry == "Polygon" else suitable)
        if wanted in suitable:
            return named[wanted]
    if len(suitable) > 1:
        raise InputError(
            f"{source} has several layers: {listing(suitable, 20)}. Choose one with layer=."
        )
    return named[suitable[0]]


def _is_called(layer: _Layer, wanted: str) -> bool:
    full = layer.full_name
    names = layer.name, full, full.removesuffix(PurePosixPath(layer.member).suffix)
    return name_key(wanted).replace("\\", "/") in map(name_key, names)
