"""Count what a text file holds as it streams past, so that a limit refuses it before it is held."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import IO

import numpy as np

from femcount.reading.limits import check_limit

_CHUNK = 1 << 24
_OVERLAP = 64  # bytes: longer than any word that is counted, even in UTF-32
_BLANK = b"\0 \t\r\n"
_MARKS = b"\xef\xbb\xbf\xff\xfe"
_WKT = re.compile(rb'(?i)"?(SRID=\d+;)?(MULTI)?(POLYGON|POINT|GEOMETRYCOLLECTION)Z?M?\(')

Counting = Callable[[bytes], dict[str, int]]


def check_text_limits(stream: IO[bytes], source: str) -> None:
    """Refuse a table, GeoJSON, TopoJSON or WKT as soon as it is seen to pass a limit."""
    chunk = stream.read(_CHUNK)
    count, totals = _counting(chunk, source)
    tail = b""
    while chunk:
        # A word may straddle two chunks, so each is counted with the end of the one before.
        totals.update(count(tail + chunk), bytes=len(chunk))
        totals.subtract(count(tail))
        for what, amount in totals.items():
            check_limit(what, amount, source, at_least=True)
        tail, chunk = chunk[-_OVERLAP:], stream.read(_CHUNK)


def _counting(head: bytes, source: str) -> tuple[Counting, Counter[str]]:
    """How to count a file that starts like this, and the counts to start from."""
    start = head[:1000].translate(None, _BLANK).lstrip(_MARKS)
    if start.startswith(b"{"):
        return _in_map, Counter()
    if start.startswith(b"[{"):
        return lambda chunk: {"rows": chunk.count(b"{")}, Counter()
    if _WKT.match(start):
        return _in_wkt, Counter()
    widths = _widths(head)
    check_limit("columns", max(widths), source, at_least=len(widths) == 1)
    width = int(np.median(widths))
    line_end = b"\n" if b"\n" in head else b"\r"
    return partial(_in_table, line_end, width), Counter(rows=-1, cells=-width)


def _widths(head: bytes) -> list[int]:
    """The number of cells in each of the first lines, leaving out quoted text and outlines."""
    lines = head.replace(b"\0", b"").replace(b"\r", b"\n").split(b"\n", 40)[:40]
    bare = (re.sub(rb'"[^"]*"|\(\(.*', b"x", line) for line in lines if line.strip())
    return [
        1 + (max(map(line.count, (b",", b";", b"\t", b"|"))) or len(line.split()) - 1)
        for line in bare
    ] or [0]


def _in_table(line_end: bytes, width: int, chunk: bytes) -> dict[str, int]:
    rows = chunk.count(line_end)
    return {"rows": rows, "cells": rows * width}


def _in_map(chunk: bytes) -> dict[str, int]:
    dense = chunk.translate(None, _BLANK)
    # A vertex is a list that starts with a number. TopoJSON's features are polygons of arcs.
    signs = np.frombuffer(dense, np.uint8)
    following = signs[1:][signs[:-1] == ord("[")]
    return {
        "features": dense.count(b'"Feature"') + dense.count(b'Polygon","arcs"'),
        "vertices": int(((following >= ord("-")) & (following <= ord("9"))).sum()),
    }


def _in_wkt(chunk: bytes) -> dict[str, int]:
    words = chunk.translate(None, _BLANK).upper()
    return {"features": words.count(b"POLYGON"), "vertices": chunk.count(b",")}
