"""The data sets whose files ship with femcount."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from femcount.data.counts import PanelCounts
from femcount.data.events import Events
from femcount.datasets.dataset import Dataset
from femcount.reading.raster import Raster
from femcount.reading.raster_files import read_raster


def folder(name: str) -> Path:
    """A data set's files: inside the package once installed, at the top of a checkout."""
    here = Path(__file__).parent
    return (here / "files" if (here / "files").is_dir() else here.parents[1] / "datasets") / name


def nc_sids() -> Dataset:
    """Sudden infant deaths and births in North Carolina's 100 counties, 1974-78.

    The table's columns that end in `_1979` cover 1979-84.
    """
    import geopandas

    table = pd.read_csv(folder("nc_sids") / "counts.csv")
    counties = geopandas.read_file(folder("nc_sids") / "counties.geojson")
    data = PanelCounts(table, regions=counties, region="county", count="deaths", exposure="births")
    credit = "Cressie and Read (1985), Cressie (1991). From the R package spData; CC0."
    return Dataset(data, table, credit, map=counties)


def gorillas() -> Dataset:
    """647 gorilla nests in Kagwene, Cameroon, in metres (UTM zone 32N), with seven rasters."""
    table = pd.read_csv(folder("gorillas") / "nests.csv", parse_dates=["date"])
    credit = (
        "Collected by the Wildlife Conservation Society's Takamanda-Mone Landscape Project, which "
        "asks to be acknowledged; Funwi-Gabga and Mateu (2012). From the R package spatstat.data; "
        "GPL >= 2."
    )
    return _pattern("gorillas", table, credit, crs="EPSG:32632")


def chorley() -> Dataset:
    """Homes of 978 lung and 58 larynx cancer cases in Lancashire, 1974-83, in km.

    `data` holds both cancers. The field `incinerator` is the distance to a disused one.
    """
    table = pd.read_csv(folder("chorley") / "cases.csv")
    site = pd.read_csv(folder("chorley") / "incinerator.csv").to_numpy()
    credit = (
        "Chorley and South Ribble Health Authority; Diggle (1990). From the R package "
        "spatstat.data; GPL >= 2."
    )
    fields = {"incinerator": lambda points: np.linalg.norm(points - site, axis=1)}
    return replace(_pattern("chorley", table, credit), fields=fields)


def bei() -> Dataset:
    """3,604 trees of one species on Barro Colorado Island, in metres, with two rasters."""
    credit = (
        "Hubbell and Foster (1983), Condit, Hubbell and Foster (1996), Condit (1998). From the "
        "R package spatstat.data; GPL >= 2."
    )
    return _pattern("bei", pd.read_csv(folder("bei") / "trees.csv"), credit)


def epil() -> Dataset:
    """Seizures of 59 patients in four periods of two weeks, on progabide or a placebo."""
    table = pd.read_csv(folder("epil") / "visits.csv")
    data = PanelCounts(table, start="start", stop="stop", count="seizures", subject="id")
    return Dataset(data, table, "Thall and Vail (1990). From the R package MASS; GPL-2 or GPL-3.")


def cgd() -> Dataset:
    """The days of 76 serious infections among 128 patients, on gamma interferon or a placebo."""
    table = pd.read_csv(folder("cgd") / "infections.csv")
    patients = pd.read_csv(folder("cgd") / "patients.csv")
    data = Events(table, coords="day", subject="id", subjects=patients, start="entry", stop="exit")
    credit = (
        "Fleming and Harrington, Counting Processes and Survival Analysis. From the R package "
        "survival; LGPL >= 2."
    )
    return Dataset(data, table, credit, subjects=patients)


def coal() -> Dataset:
    """The dates, in years, of 191 coal-mine explosions with ten or more deaths, 1851-1962."""
    table = pd.read_csv(folder("coal") / "disasters.csv")
    credit = "Jarrett (1979), Hand and others (1994). From the R package boot; licence Unlimited."
    return Dataset(Events(table, domain=(1851, 1963), coords="year"), table, credit)


def measles() -> Dataset:
    """Measles in the 17 districts of Weser-Ems, Germany, in the 104 weeks of 2001 and 2002."""
    import geopandas

    table = pd.read_csv(folder("measles") / "counts.csv")
    districts = pd.read_csv(folder("measles") / "districts.csv")
    outlines = geopandas.GeoSeries.from_wkt(districts.pop("outline"), crs="EPSG:4326")
    districts = geopandas.GeoDataFrame(districts, geometry=outlines)
    columns = {"region": "district", "time": "week", "count": "cases", "exposure": "population"}
    credit = (
        "Robert Koch Institute; Meyer, Held and Höhle (2017). From the R package surveillance; "
        "GPL-2."
    )
    return Dataset(PanelCounts(table, districts, **columns), table, credit, map=districts)  # type: ignore[arg-type]


def meningococcus() -> Dataset:
    """636 cases of invasive meningococcal disease in Germany, 2002-08, in km and days."""
    table = pd.read_csv(folder("meningococcus") / "cases.csv")
    credit = (
        "German Reference Centre for Meningococci; Meyer, Elias and Höhle (2012). From the R "
        "package surveillance; GPL-2."
    )
    return _pattern("meningococcus", table, credit, time="day", start=0, stop=2557)


def _pattern(name: str, table: pd.DataFrame, credit: str, **options: Any) -> Dataset:
    window = shapely.from_wkt((folder(name) / "window.wkt").read_text(encoding="utf-8"))
    fields = {path.stem: _grid(path) for path in sorted(folder(name).glob("*.asc"))}
    data = Events(table, domain=window, coords=("x", "y"), **options)
    return Dataset(data, table, credit, map=window, fields=fields)


def _grid(path: Path) -> Raster:
    raster, labels = read_raster(path), path.with_suffix(".txt")
    if not labels.is_file():
        return raster
    return replace(raster, categories=tuple(labels.read_text(encoding="utf-8").splitlines()))
