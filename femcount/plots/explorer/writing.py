"""Put a page together."""

import json
from importlib.resources import files
from typing import Any

import numpy as np

from femcount.domains import Region, SpaceTime
from femcount.errors import InputError
from femcount.export import page
from femcount.export.files import PathLike
from femcount.plots.explorer import atlas, moving, series
from femcount.results.result import Result
from femcount.results.view import View

_DIGITS = 5  # significant ones in the page's numbers, of which it shows three or four


def write_explorer(
    result: Result, path: PathLike, title: str | None, regions: Any, names: Any, show_events: bool
) -> None:
    """As `Result.explore`."""
    view = View(result)
    if show_events and all(part.points is None for part in view.layers.values()):
        raise InputError(
            "These data are counts, which have no events to show. Leave out show_events=."
        )
    if isinstance(view.domain, SpaceTime):
        script, contents = "map", moving.of_result(view, regions, names, show_events)
    elif isinstance(view.domain, Region):
        script, contents = "map", atlas.of_result(view, regions, names, show_events)
    elif regions is None and names is None:
        script, contents = "series", series.of_result(view, show_events)
    else:
        raise InputError(
            "regions= and names= are for maps, and this fit is in time. Leave them out."
        )
    label = view.display.label
    warnings = [] if result.converged else [page.warning("The fit did not converge.")]
    write(path, title or label[0].upper() + label[1:], script, contents, warnings)


def write(
    path: PathLike, title: str, script: str, contents: dict[str, Any], blocks: list[page.Html]
) -> None:
    """Write a page on which the `script` "map" or "series" draws `contents`, under the `blocks`."""
    # Within a script element only "<" can end the data, and JSON may spell it another way.
    data = json.dumps(contents, default=_plain, allow_nan=False, separators=(",", ":"))
    data = data.replace("<", "\\u003c")
    body = f'{_asset(f"{script}.html")}<script type="application/json" id="data">{data}</script>'
    code = "\n".join(_asset(f"{name}.js") for name in ("common", "chart", script))
    notice = "This page draws with JavaScript, which is turned off."
    blocks = [*blocks, page.Html(f"<noscript>{notice}</noscript>{body}")]
    page.write_page(path, title, blocks, style=_asset("page.css"), script=code)


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


def _plain(values: np.ndarray) -> list[Any]:
    """An array as lists. Whole numbers stay exact, others are rounded, and NaN becomes null."""
    if values.ndim > 1:
        return [_plain(row) for row in values]
    return [
        None if not np.isfinite(x) else int(x) if x == int(x) else float(f"{x:.{_DIGITS}g}")
        for x in values.tolist()
    ]
