"""Flags that mirror the arguments of `PanelCounts`, `Events`, `fit` and `Fit.predict`."""

import argparse
from pathlib import Path
from typing import Any

from femcount.reading.files import local_path

MODEL = ("covariates", "fields", "family", "penalty", "select", "delta", "method", "mesh")
PAGE = {"PanelCounts": ("names",), "Events": ("regions", "show_events")}  # arguments of `explore`
READING = ("decimal", "dayfirst", "encoding", "sheet", "layer")


def add_counts(command: argparse.ArgumentParser) -> None:
    """The flags of `fit-counts`."""
    command.add_argument("table", metavar="TABLE", help="CSV, TSV, xlsx, Parquet, or a map")
    add = command.add_argument_group("counts").add_argument
    add("--count", metavar="COLUMN", help="the counts; omit for a subjects x regions matrix")
    add("--exposure", metavar="COLUMN", help="the population or person-time at risk")
    add("--regions", metavar="MAP", help="GeoJSON, shapefile, zip, GeoPackage or WKT")
    add("--region", metavar="COLUMN", help="the region's id in the table")
    add("--region-id", metavar="COLUMN", help="the region's id in the map, if named otherwise")
    _add_time(add, "each period's year, month, week, date or number; or two, as in year week")
    add("--start", metavar="COLUMN", help="where (start, stop] begins (default: previous visit)")
    add("--stop", metavar="COLUMN", help="where it ends")
    add(
        "--suppressed",
        nargs=2,
        type=natural,
        metavar=("LOW", "HIGH"),
        help="the counts that a marker such as * stands for, to fit them as censored",
    )
    add("--cumulative", action=argparse.BooleanOptionalAction, help="counts are running totals")
    add(
        "--aggregate",
        choices=("integral", "mean"),
        help="what the exposure multiplies (default: mean on a map with an exposure)",
    )
    _add_coords(add)
    _add_domain(add, "extend the surface to this MAP, box X0 Y0 X1 Y1 or period START STOP")
    _add_shared(command, add, "censor")
    add = command.add_argument_group("map.html").add_argument
    add("--names", metavar="COLUMN", help="the regions' names (default: a column called name)")
    add = command.add_argument_group("regions.csv").add_argument
    add("--standard", metavar="TABLE", help="strata and weights, for directly standardised rates")


def add_events(command: argparse.ArgumentParser) -> None:
    """The flags of `fit-events`."""
    command.add_argument("table", metavar="TABLE", help="one event a row, or a map of points")
    add = command.add_argument_group("events").add_argument
    _add_domain(add, "the MAP, box X0 Y0 X1 Y1 or period START STOP that was observed")
    _add_coords(add)
    _add_time(add, "the times, or the dates and the times of day")
    add("--start", metavar="COLUMN", help="where follow-up begins, or one number or date for all")
    add("--stop", metavar="COLUMN", help="where it ends")
    add("--status", metavar="COLUMN", help="each row is a spell, and ends in an event if this is 1")
    add("--exposure", metavar="COLUMN", help="a multiplier of each subject's intensity")
    _add_shared(command, add)
    add = command.add_argument_group("map.html").add_argument
    add("--regions", metavar="MAP", help="regions to count the events in (default: equal cells)")
    add("--show-events", action="store_true", help="put each event's own place or time in the file")


def add_predict(command: argparse.ArgumentParser) -> None:
    """The flags of `predict`."""
    command.add_argument("saved", metavar="FIT", help="a fit.femcount file, or its folder")
    target = command.add_mutually_exclusive_group(required=True).add_argument
    target("--at", metavar="TABLE", help="points or times at which to give the intensity")
    target("--regions", metavar="MAP", help="polygons, or a table of start and stop, to sum over")
    target("--ahead", "--forecast", metavar="N", help="periods to forecast; for events, a duration")
    add = command.add_argument
    add("--count-in", metavar="MAP", help="regions in which to forecast events on a map")
    add(
        "--time",
        nargs="+",
        metavar="TIME",
        help="in space and time: an instant or a column for --at, or START STOP for --regions",
    )
    _add_coords(add)
    add(
        "--aggregate",
        choices=("integral", "mean"),
        help="over regions (default: integral, or with --exposure as in the fit)",
    )
    add(
        "--covariates",
        choices=("table", "average"),
        help="each row's own, or the population's mix (default: 0 and reference categories)",
    )
    add("--exposure", metavar="COLUMN", help="multiply by this column, for expected counts")
    add("--level", type=float, help="the coverage of the intervals (default: 0.95)")
    _add_reading(command.add_argument_group("reading files").add_argument)


def _add_domain(add: Any, purpose: str) -> None:
    add("--domain", nargs="+", metavar="DOMAIN", help=purpose)


def _add_time(add: Any, purpose: str) -> None:
    add("--time", nargs="+", metavar="COLUMN", help=purpose)


def _add_coords(add: Any) -> None:
    add("--coords", nargs="+", metavar="COLUMN", help="the column of times, or those of x and y")


def _add_shared(command: argparse.ArgumentParser, add: Any, *missing: str) -> None:
    add("--inclusive", action=argparse.BooleanOptionalAction, help="a stop date is the last day")
    add("--subject", metavar="COLUMN", help="the subject's id; its rows share a frailty")
    add("--subjects", metavar="TABLE", help="all the subjects, with their covariates")
    add("--population", metavar="RASTER", help="the density of the population at risk")
    add("--crs", help="the map's coordinate system, such as EPSG:4326, or planar")
    add("--coords-crs", metavar="CRS", help="that of bare coordinates, if not the map's")

    command.add_argument(
        "--no-report",
        dest="report",
        action="store_false",
        help="write the tables and the fit, but no picture, report or map",
    )

    add = command.add_argument_group("model").add_argument
    add("--covariates", metavar="FORMULA", help='such as "sex + s(age) + log(income) + re(county)"')
    add(
        "--field",
        "--fields",
        dest="fields",
        action="extend",
        nargs="+",
        type=named_file,
        metavar="NAME=FILE",
        help="a spatial covariate from a GeoTIFF or an ASCII grid; may be repeated",
    )
    add(
        "--family",
        choices=("poisson", "negbin"),
        help="negbin allows for overdispersion and clusters (default: poisson)",
    )
    add(
        "--penalty",
        choices=("thin-plate", "tension", "unit-cross", "adaptive"),
        help="default: thin-plate in time, tension on a map; adaptive lets their weight vary",
    )
    add("--select", choices=("reml", "gcv", "reml-thesis"), help="smoothness (default: reml)")
    add("--delta", nargs="+", type=float, metavar="WEIGHT", help="fix the penalty's weights")
    add("--method", choices=("newton", "fisher"), help="default: chosen for the model")
    add("--mesh", type=positive, metavar="N", help="elements (default: chosen from the data)")

    add = command.add_argument_group("reading files").add_argument
    drop = ("error", "drop")
    add("--missing", choices=drop + missing, help="for unusable values (default: error)")
    add("--outside", choices=drop, help="for rows off the map or follow-up (default: error)")
    _add_reading(add)


def _add_reading(add: Any) -> None:
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is 1 February")
    add("--encoding", metavar="NAME", help="a text file's encoding, such as cp1250")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--layer", metavar="NAME", help="the layer of a GeoPackage or an archive")


def folder(text: str) -> Path:
    """The value of --out."""
    return local_path(text)


def natural(text: str, least: int = 0) -> int:
    """A whole number that is at least `least`."""
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
    return int(text)


def positive(text: str) -> int:
    """A whole number that is at least 1."""
    return natural(text, 1)


def named_file(text: str) -> tuple[str, str]:
    """NAME=FILE, or a FILE that lends the name its stem."""
    name, equals, path = text.partition("=")
    if equals and not (name and path):
        raise argparse.ArgumentTypeError(f"write {text!r} as NAME=FILE, e.g. elevation=dem.tif")
    return (name, path) if equals else (Path(text).stem, text)
