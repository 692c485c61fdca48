"""The plots that only a Bernstein fit has."""

from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes

from femcount.bernstein.result import BernsteinFit
from femcount.bernstein.sampling import QUANTITIES
from femcount.domains import Region
from femcount.keywords import check_choice
from femcount.plots import curves, kinds
from femcount.plots.canvas import ACCENT, INK
from femcount.plots.maps.painters import choropleth
from femcount.plots.scales import Scale
from femcount.prediction.intensity import Seed
from femcount.results.view import View

_EXCESS = "predicted less observed events"


@kinds.painters.register
def _painters(fit: BernsteinFit) -> kinds.Painters:
    predictive = predictive_map if isinstance(View(fit).domain, Region) else predictive_curve
    return kinds.common(fit) | {"predictive": predictive} | kinds.named(order, trace)


def predictive_curve(
    view: View[BernsteinFit],
    ax: Axes,
    *,
    cells: int | None = None,
    level: float = 0.95,
    seed: Seed = 0,
) -> None:
    """Predictive residuals in time, with their intervals."""
    table, periods = view.result._predictive(cells, level, seed)
    times, interval = (
        view.domain.frame.from_plane(periods.mean(axis=1)),
        f"{100 * level:g}% interval",
    )
    ax.vlines(times, table["lower"], table["upper"], color=ACCENT, label=interval)
    ax.plot(times, table["estimate"], "o", color=ACCENT, markersize=4, label="mean")
    ax.axhline(0, color=INK, linewidth=0.6)
    curves.label_axes(ax, view.domain, _EXCESS)
    curves.add_legend(ax)


def predictive_map(
    view: View[BernsteinFit],
    ax: Axes,
    *,
    cells: int | None = None,
    level: float = 0.95,
    seed: Seed = 0,
) -> None:
    """The means of the predictive residuals on a map."""
    table, shapes = view.result._predictive(cells, level, seed)
    values = table["estimate"].to_numpy()
    scale = Scale(colormaps["RdBu"], colors.CenteredNorm(0, max(np.abs(values).max(), 1)))
    choropleth(view, ax, shapes, values, scale, _EXCESS)


def order(view: View[BernsteinFit], ax: Axes, **style: Any) -> None:
    """The posterior and the prior of the order."""
    fit = view.result
    posterior = fit.order_probabilities
    logs = np.array([fit.prior.log_order(order) for order in posterior.index])
    prior = np.exp(logs - np.logaddexp.reduce(logs))
    style = {"color": ACCENT, "label": "posterior"} | style
    ax.bar(posterior.index, posterior, **style)
    ax.plot(posterior.index, prior, ".", color=INK, markersize=4, label="prior")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="order K", ylabel="probability")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False)


def trace(view: View[BernsteinFit], ax: Axes, *, quantity: str | None = None, **style: Any) -> None:
    """Each chain's draws of one quantity: by default a random order, or else the precision."""
    fit = view.result
    quantity = quantity or fit.coef.index[-1]
    check_choice("quantity", quantity, QUANTITIES)
    chains = fit._sample.trace(quantity)
    style = {"linewidth": 0.7, "alpha": 0.8} | style
    for index, values in enumerate(chains):
        ax.plot(values, label=f"chain {index}", **style)
    ax.set(xlabel="draw", ylabel=quantity, xlim=(0, chains.shape[1] - 1))
    ax.spines[["top", "right"]].set_visible(False)
    compact: dict[str, Any] = {
        "ncols": 4,
        "handlelength": 1,
        "columnspacing": 1,
        "fontsize": "small",
    }
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, **compact)
