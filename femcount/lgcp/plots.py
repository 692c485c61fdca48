"""The plot that only a log-Gaussian Cox process has."""

import numpy as np
from matplotlib.axes import Axes

from femcount.export import text
from femcount.lgcp import embedding
from femcount.lgcp.result import LgcpFit
from femcount.plots import canvas, kinds
from femcount.results.view import View


@kinds.painters.register
def _painters(fit: LgcpFit) -> kinds.Painters:
    return kinds.of_surface(fit) | {"correlation": correlation}


def correlation(view: View[LgcpFit], ax: Axes, level: float = 0.95) -> None:
    """The field's correlation against distance, with the band that the range's interval gives."""
    fit = view.result
    ranges = fit.parameters(level).loc["range", ["lower", "estimate", "upper"]]
    distance = np.linspace(0, 2 * fit.range, 200)
    nu = fit._smoothness
    lower, estimate, upper = (embedding.correlation(distance, each, nu) for each in ranges)
    ax.fill_between(distance, lower, upper, alpha=0.25, lw=0, label=f"{level:.0%} interval")
    ax.plot(distance, estimate, label=f"range {text.number(fit.range, 3)}")
    ax.set(xlabel=canvas.plain(f"distance ({fit._length})"), xlim=(0, distance[-1]))
    ax.set(ylabel="correlation of the log intensity", ylim=(0, 1.02))
    ax.legend()
