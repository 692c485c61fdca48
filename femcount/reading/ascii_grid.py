"""ESRI ASCII grids, and the .prj beside them."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import numpy as np

from femcount.errors import InputError
from femcount.geometry.frame import parse_crs
from femcount.reading.files import beside
from femcount.reading.nodata import is_marked
from femcount.reading.screening import Report
from femcount.reading.text import open_lines, read_text
from femcount.reading.window import RasterLayout

_DEFAULT_MARKER = -9999.0  # the format's own, where the header names none
_KEYWORD = re.compile(r"\s*(n(cols|rows)|[xy]llc(orner|enter)|cellsize|d[xy]|nodata\w*)\s", re.I)


def is_ascii_grid(path: Path) -> bool:
    """Whether the file is named as one, or starts as one does."""
    with open_lines(path) as file:
        return path.suffix.lower() == ".asc" or bool(_KEYWORD.match(file.read(100)))


@dataclass(frozen=True)
class AsciiGrid:
    """A grid whose header has been read."""

    path: Path
    layout: RasterLayout
    marker: float | None

    @classmethod
    def open(cls, path: Path) -> AsciiGrid:
        """Read the header and the .prj."""
        crs, unit = _projection(path)
        with _contents(path) as (header, _):
            size = int(header["ncols"]), int(header["nrows"])
            dx, dy = (header.get(f"d{axis}") or header["cellsize"] for axis in "xy")
            west, south = (
                header[f"{axis}llcorner"]
                if f"{axis}llcorner" in header
                else header[f"{axis}llcenter"] - step / 2
                for axis, step in (("x", dx), ("y", dy))
            )
            if not min(*size, dx, dy) > 0:
                raise ValueError("the grid is empty")
        corner = west * unit, (south + size[1] * dy) * unit
        marker = next((value for key, value in header.items() if key.startswith("nodata")), None)
        return cls(path, RasterLayout(size, corner, (dx * unit, -dy * unit), crs), marker)

    def read(self, columns: range, rows: range, report: Report) -> np.ndarray:
        """(rows, columns) values of a window, NaN where there are no data."""
        width, height = self.layout.size
        values, wanted = np.empty((len(rows), len(columns))), np.array(columns) % width
        with _contents(self.path) as (_, lines):
            remaining = _rows(lines, width, rows.start)
            for row in values:
                row[:] = next(remaining)[wanted]
            if rows.stop == height and next(remaining, None) is not None:
                raise ValueError("there are numbers left over")
        marked = is_marked(values, _DEFAULT_MARKER if self.marker is None else self.marker)
        if self.marker is None and marked.any():
            report.note(f"{self.path.name} has no NODATA_value, so -9999 marks no data.")
        values[marked] = np.nan
        return values


@contextmanager
def _contents(path: Path) -> Iterator[tuple[dict[str, float], Iterator[str]]]:
    """The header and the lines after it. ArcGIS writes decimal commas in some languages."""
    try:
        with open_lines(path) as file:
            lines = (line.replace(",", ".") for line in file if line.strip("\x1a \t\n"))
            header, line = {}, next(lines, "")
            while _KEYWORD.match(line):
                key, value = line.lower().split()
                header[key], line = float(value), next(lines, "")
            yield header, chain([line], lines)
    except (KeyError, ValueError, OverflowError, StopIteration) as cause:
        raise InputError(
            f"{path} is not a complete ESRI ASCII grid. It needs the header lines ncols, nrows, "
            "xllcorner, yllcorner and cellsize, and then nrows x ncols numbers."
        ) from cause


def _rows(lines: Iterator[str], width: int, first: int) -> Iterator[np.ndarray]:
    """The rows from number `first` on. Most files have a line for each, but need not."""
    head = list(islice(lines, 2))
    lines = chain(head, lines)
    if all(len(line.split()) == width for line in head):
        lines, first = islice(lines, first, None), 0
    pending = np.empty(0)
    for line in lines:
        pending = np.append(pending, np.array(line.split(), dtype=float))
        whole, pending = np.split(pending, [len(pending) // width * width])
        yield from whole.reshape(-1, width)[first:]
        first = max(0, first - len(whole) // width)
    if len(pending):
        raise ValueError("the last row is not whole")


def _projection(path: Path) -> tuple[str | None, float]:
    """The system in the grid's .prj, and the header's unit in that of the system."""
    file = beside(path, ".prj")
    text = "" if file is None else read_text(file, None)[0].strip()
    if file is None or not text:
        return None, 1.0
    has_keywords = text.lower().startswith("projection")
    try:
        crs = parse_crs(_from_keywords(text) if has_keywords else text)
    except InputError:
        raise InputError(
            f"{file.name} names no known coordinate system. Export it again, or remove it if "
            f"{path.name} is in the system of the data."
        ) from None
    in_arc_seconds = has_keywords and re.search(r"(?im)^\s*units\s+ds\b", text)
    return crs.to_wkt(), 1 / 3600 if in_arc_seconds else 1.0


def _from_keywords(text: str) -> str:
    """The system in ArcInfo's older form, which GDAL reads only from beside a map."""
    import geopandas
    import pyogrio

    with tempfile.TemporaryDirectory() as folder:
        stand_in = Path(folder, "empty.shp")
        pyogrio.write_dataframe(geopandas.GeoDataFrame(geometry=[None], crs=4326), stand_in)
        stand_in.with_suffix(".prj").write_text(text + "\n", encoding="utf-8")
        found = pyogrio.read_info(stand_in)["crs"] or ""
    return "" if found.startswith(("LOCAL_CS", "ENGCRS")) else found
