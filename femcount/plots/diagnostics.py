"""Pictures that check a fit: residuals, coefficients, the selection criterion and the mesh."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special

from femcount.domains import Domain
from femcount.linalg.types import Array
from femcount.plots import canvas
from femcount.plots.canvas import ACCENT, INK
from femcount.prediction.intensity import Seed
from femcount.prediction.residuals import count_residuals, grid_table
from femcount.results.fit import Fit
from femcount.results.surface_fit import SurfaceFit
from femcount.results.view import View

_WIDEST = 7.0  # log rate ratios beyond this come from a category without cases


def residuals(view: View, ax: Axes, *, cells: int | None = None, data: int = 0) -> None:
    """Pearson residuals of the events counted on a grid."""
    table, shapes = grid_table(view.fitted_data(data), cells)
    _by_place(ax, view.domain, shapes, table["residual"].to_numpy())


def fit_residuals(
    view: View[SurfaceFit], ax: Axes, *, cells: int | None = None, data: int = 0
) -> None:
    """As `residuals`; for counts, the Pearson residual of each region's total."""
    part = view.fitted_data(data).data
    if part.points is not None:
        return residuals(view, ax, cells=cells, data=data)
    mean, size = view.row_means(data), len(part.regions)
    excess = np.bincount(part.region, part.count - mean, size)
    # A subject's rows in one region share their frailty.
    pairs, pair = np.unique(part.subject * np.int64(size) + part.region, return_inverse=True)
    shared = np.bincount(pair, mean)
    variance = np.bincount(pairs % size, shared * (1 + view.result.tau * shared), size)
    _by_place(ax, view.domain, part.regions, excess / np.sqrt(np.maximum(variance, 1e-300)))


def quantiles(view: View[SurfaceFit], ax: Axes, *, seed: Seed = 0) -> None:
    """Randomised quantile residuals against normal quantiles; of a grid, for a single pattern."""
    fit = view.result
    values = fit.residuals("quantile", seed=seed)[fit.fitted() > 0]
    if len(values) == 1 and view.fitted_data().data.points is not None:
        grid = fit.grid_residuals().query("expected > 0")
        observed, expected = grid[["observed", "expected"]].to_numpy().T
        values = count_residuals(observed, expected, 0.0, "quantile", seed)
    normal = special.ndtri((np.arange(len(values)) + 0.5) / len(values))
    ax.axline((0, 0), slope=1, color="grey", linewidth=0.8)
    ax.plot(normal, np.sort(values), ".", color=ACCENT, markersize=4)
    ax.set(xlabel="standard normal quantile", ylabel="randomised quantile residual")


def coefficients(view: View, ax: Axes) -> None:
    """Rate ratios with their intervals."""
    table = view.result.coef
    ends = table[["estimate", "lower", "upper"]].to_numpy().T
    estimate, lower, upper = np.exp(np.clip(ends, -_WIDEST, _WIDEST))
    position = np.arange(len(table))
    ax.axvline(1, color="grey", linewidth=0.8)
    ax.hlines(position, lower, upper, color=ACCENT)
    ax.plot(estimate, position, "o", color=ACCENT)
    ax.set_yticks(position, [canvas.plain(term) for term in table.index])
    ax.set(xscale="log", xlabel="rate ratio, with its 95% interval", ylim=(len(table) - 0.5, -0.5))
    ticks = canvas.ratio_ticks(*ax.get_xlim())
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def criterion(view: View[Fit], ax: Axes) -> None:
    """The score against the weight, with the fit marked and the edf along the top."""
    table = view.result.criterion()
    name, weight = table.columns[-1], view.single_weight()
    x = table.index.to_numpy() * (weight or 1)
    ax.plot(x, table[name], ".-", color=ACCENT)
    ax.plot(x[table.index == 1], table.loc[[1], name], "o", color="#c0392b", label="this fit")
    labels = {"reml": "restricted log-likelihood", "gcv": "cross-validation score"}
    ax.set(
        xscale="log", xlabel="delta" if weight else "factor on both weights", ylabel=labels[name]
    )
    top = ax.secondary_xaxis("top")
    top.set_xticks(x[::2], [f"{edf:.3g}" for edf in table["edf"][::2]])
    top.set_xlabel("effective degrees of freedom")
    top.xaxis.set_minor_locator(ticker.NullLocator())
    ax.legend(frameon=False)


def mesh(view: View[SurfaceFit], ax: Axes, **style: Any) -> None:
    """The triangles over the domain; in time, the length of each element."""
    domain, grid = view.domain, view.result.mesh
    if grid.dimension == 1:
        start, stop = (domain.frame.from_plane(end) for end in grid.corners[:, :, 0].T)
        bars = canvas.styled(style, color=ACCENT, alpha=0.5, edgecolor=INK, linewidth=0.4)
        ax.bar(start, grid.volumes, stop - start, align="edge", **bars)
        canvas.label_axes(ax, domain, "length of the element")
        return
    canvas.add_shapes(ax, domain, domain.regions, facecolor="#eef2f6", edgecolor="none", zorder=0)
    x, y = domain.frame.from_plane(grid.vertices).T
    ax.triplot(x, y, grid.cells, **canvas.styled(style, color=ACCENT, linewidth=0.4))
    canvas.add_outline(ax, domain)
    canvas.label_axes(ax, domain)


def _by_place(ax: Axes, domain: Domain, regions: Array, values: Array) -> None:
    label = "Pearson residual"
    if domain.frame.dimension == 1:
        start, stop = (domain.frame.from_plane(end) for end in regions.T)
        ax.axhspan(-2, 2, color="#eef2f6", zorder=0)
        ax.axhline(0, color="grey", linewidth=0.8)
        ax.hlines(values, start, stop, color=ACCENT, linewidth=2)
        canvas.label_axes(ax, domain, label)
        return
    cells = canvas.add_shapes(
        ax, domain, regions, cmap="RdBu_r", edgecolor="#9aa3ad", linewidth=0.2
    )
    cells.set(array=values, clim=(-4, 4))
    canvas.add_colour_bar(ax, cells, label, extend="both")
    canvas.add_outline(ax, domain)
    canvas.label_axes(ax, domain)
