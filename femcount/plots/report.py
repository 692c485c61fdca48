"""A result as one HTML page."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

import femcount
from femcount.export import page
from femcount.export.files import PathLike
from femcount.plots import canvas

if TYPE_CHECKING:
    from femcount.results.result import Result

_CAPTIONS = {
    "rate": "The estimated rate, with the data.",
    "uncertainty": "Its standard error, relative to the estimate.",
    "exceedance": "The probability that the rate is above the average, place by place.",
    "coefficients": "The coefficients as rate ratios.",
    "residuals": "Observed less fitted counts, in standard deviations. Most should be within ±2.",
    "quantiles": "Residuals that lie along the line if the model's distribution is right.",
    "criterion": "The score of other amounts of smoothing.",
    "background": "The rate of events that no other event triggered.",
    "trigger": "What one event adds to the rate.",
    "trace": "The parameters at each iteration.",
    "mesh": "The finite elements.",
}
_LEFT_OUT = ("perspective", "marginal")


def write_report(result: "Result", path: PathLike, title: str | None) -> None:
    blocks = [page.preformatted(result.summary()), *result._checks(), page.heading("Plots")]
    offered = result._plots()
    for kind in dict.fromkeys([*_CAPTIONS, *offered]):
        if kind in offered and kind not in _LEFT_OUT:
            figure = Figure()  # pyplot would look for a display, and keep the figure open
            result.plot(kind, canvas.new_axes(kind, result._domain, figure))
            blocks.append(page.figure(figure, _CAPTIONS.get(kind, f"{kind.capitalize()}.")))
    blocks += [*result._sections(), page.paragraph(f"Made with femcount {femcount.__version__}.")]
    page.write_page(path, title or "femcount report", blocks)
