"""Pennsylvania's lung cancer counts, which are fetched from their authors and not shipped."""

import hashlib
import http.client
import os
import tempfile
import urllib.request
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from femcount.data.counts import PanelCounts
from femcount.datasets.dataset import Dataset
from femcount.errors import InputError
from femcount.reading.files import local_path

FILE = "pennLC.rda"
URL = (
    "https://raw.githubusercontent.com/rudeboybert/SpatialEpi/"
    "08e5da8bc822ec620ed3aae56a5ac08650595695/data/pennLC.rda"
)
SHA256 = "f328db6a25beb2ae989167ea6046e1f786e01c7dd6bc7f48b946a4de6632e2d5"
MAX_BYTES = 1_000_000
TIMEOUT_SECONDS = 30

# The first level is the reference: non-white women under 40.
LEVELS = {"race": ["o", "w"], "gender": ["f", "m"], "age": ["Under.40", "40.59", "60.69", "70+"]}


def pennsylvania() -> Dataset:
    """Lung cancer cases and population in 67 counties in 2002, by race, gender and age.

    Reads `pennLC.rda` from the folder that the environment variable FEMCOUNT_DATA names.
    Without that variable, downloads the file once (21 kB) into the user's cache.
    """
    import geopandas

    content = _read_rda(locate())
    table = pd.DataFrame(content["data"]).rename(columns=str).reset_index(drop=True)
    table = table.astype({"county": str, "cases": "int64", "population": "int64"})
    for name, levels in LEVELS.items():
        table[name] = pd.Categorical(table[name].astype(str), categories=levels)
    shapes = content["spatial.polygon"].polygons
    counties = geopandas.GeoDataFrame(
        {"county": [str(shape.ID[0]) for shape in shapes]},
        geometry=[shapely.Polygon(shape.Polygons[0].coords) for shape in shapes],
        crs="EPSG:4326",
    )
    data = PanelCounts(
        table, regions=counties, region="county", count="cases", exposure="population"
    )
    credit = "From the R package SpatialEpi (Kim, Wakefield and others); GPL-2."
    return Dataset(data, table, credit, map=counties)


def locate() -> Path:
    """The path of a copy of the file whose checksum is right, downloading it if need be."""
    if chosen := os.environ.get("FEMCOUNT_DATA"):
        path = local_path(chosen) / FILE
        if not path.is_file():
            raise InputError(
                f"FEMCOUNT_DATA names {chosen}, which has no {FILE}. Save {URL} there, "
                "or unset the variable to have it downloaded."
            )
        if not _is_genuine(path.read_bytes()):
            raise InputError(f"{path} does not have the expected checksum. Replace it with {URL}")
        return path
    path = _cache() / FILE
    if not (path.is_file() and _is_genuine(path.read_bytes())):
        _download(path)
    return path


def _cache() -> Path:
    root = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return (Path(root) if root else Path.home() / ".cache") / "femcount"


def _is_genuine(content: bytes) -> bool:
    return hashlib.sha256(content).hexdigest() == SHA256


def _download(path: Path) -> None:
    remedy = (
        f"Fetch {URL} another way, and set the environment variable FEMCOUNT_DATA "
        "to the folder that holds it."
    )
    try:
        with urllib.request.urlopen(URL, timeout=TIMEOUT_SECONDS) as response:
            content = response.read(MAX_BYTES)
        if not _is_genuine(content):
            raise InputError(f"The download of {FILE} has the wrong checksum. {remedy}")
        path.parent.mkdir(parents=True, exist_ok=True)
        # Another process must never see half a file.
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as partial:
            partial.write(content)
        os.replace(partial.name, path)
    except (OSError, http.client.HTTPException) as cause:
        raise InputError(f"Can't download {FILE} to {path.parent}: {cause}. {remedy}") from cause


def _read_rda(path: Path) -> dict[str, Any]:
    import rdata

    with warnings.catch_warnings():
        # rdata has no Python class for sp's polygons, and returns their slots, which will do.
        warnings.filterwarnings("ignore", "Missing constructor|Unknown encoding")
        return rdata.read_rda(path)["pennLC"]
