"""What the page of a fit in time holds."""

from typing import Any

import numpy as np

from femcount.domains import Domain
from femcount.linalg.types import Array
from femcount.plots import curves
from femcount.results.view import View

_TIMES = 4000  # at which the curve is given, so that it stays smooth when zoomed into


def of_result(view: View, show_events: bool) -> dict[str, Any]:
    """The argument of `chart.js`: the curve with its band, the counts, and the gaps in the data."""
    domain, display = view.domain, view.display
    times = domain.grid(_TIMES)
    estimate, _, lower, upper = display.scale * display.fitted.intensity.estimates(times, 0.95)
    intervals, table = curves.raw_rates(view)
    events = display.fitted.data.points if show_events else None
    return {
        "label": display.label,
        "name": display.name,
        "axis": domain.frame.labels[0],
        "isDates": domain.frame.is_dates,
        "curve": {"x": _x(domain, times), "estimate": estimate, "lower": lower, "upper": upper},
        "counts": {
            "start": _x(domain, intervals[:, 0]),
            "stop": _x(domain, intervals[:, 1]),
            "observed": table["observed"].to_numpy(),
            "raw": table["raw"].to_numpy(),
        },
        "gaps": [_x(domain, gap) for gap in curves.gaps(view)],
        "events": [] if events is None else _x(domain, events),
    }


def _x(domain: Domain, times: Array) -> list[float]:
    """The user's numbers, or for dates the milliseconds since 1970 on the data's own clock."""
    shown = domain.frame.from_plane(times)
    if domain.frame.is_dates:
        shown = shown.astype("datetime64[ms]").astype(np.int64)
    return shown.tolist()
