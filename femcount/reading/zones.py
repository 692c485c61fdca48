"""Time zones, as text states them and as a fit can save them."""

from __future__ import annotations

import datetime as dt
import re
import zoneinfo

import pandas as pd

from femcount.reading.numbers import AmbiguousError

# Hours east of Greenwich. CST, IST and AST are left out: each names zones on several continents.
_ABBREVIATIONS = {
    **{"UTC": 0, "UT": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2},
    **{"EET": 2, "EEST": 3, "MSK": 3, "WAT": 1, "CAT": 2, "SAST": 2, "EAT": 3, "HKT": 8, "JST": 9},
    **{"KST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12},
    **{"NZDT": 13, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "AKDT": -8, "HST": -10},
}
_ZONE = re.compile(
    r"(?P<time>\d:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp]\.?[Mm]\.?)?+) ?"
    r"(?P<name>[A-Z][a-z]+/[A-Za-z_/]+|[A-Z]{1,4}(?![A-Za-z]))? ?"
    r"(?:(?P<sign>[-+\u2212])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?![\d:])(?: [A-Z]{3,4}\b)?)?"
    r"(?: ?\(.*\)| ?\[.*\])?"
)


def split_zone(text: str) -> tuple[str, dt.tzinfo | None]:
    """The text without the zone that follows its time of day, and that zone.

    "GMT+0100" is an hour east of Greenwich. dateutil would follow POSIX, and read it as west.
    """
    match = _ZONE.search(text)
    if match is None or not (match["name"] or match["sign"]):
        return text, None
    name, rest = match["name"], f"{text[: match.end('time')]} {text[match.end() :]}".strip()
    if match["sign"]:
        offset = dt.timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        return rest, dt.timezone(offset if match["sign"] == "+" else -offset)
    if name in _ABBREVIATIONS:
        return rest, dt.timezone(dt.timedelta(hours=_ABBREVIATIONS[name]))
    if "/" in name and (zone := _named(name)) is not None:
        return rest, zone
    if name.endswith("T") and name != "OCT":
        raise AmbiguousError(
            text, f"in more than one zone called {name}", "Write the offset, as in 14:30-06:00."
        )
    return text, None


def with_standard_zone(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The dates in a zone that can be found again from its name, as "Eastern" could not."""
    if dates.tz is None:
        return dates
    # dateutil's zones show only the file that they came from.
    name = re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", r"\1", str(dates.tz))
    if (offset := dates.tz.utcoffset(None)) is not None:
        return dates.tz_convert(dt.timezone(offset))
    return dates.tz_convert(_named(name) or dt.UTC)


def _named(name: str) -> zoneinfo.ZoneInfo | None:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None
