"""Pictures that check a fit and are the same in time and on a map."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy import special

from femcount.plots import canvas, scales
from femcount.plots.canvas import ACCENT, ALARM
from femcount.prediction.intensity import Seed
from femcount.prediction.residuals import count_residuals
from femcount.results.fit import Fit
from femcount.results.surface_fit import SurfaceFit
from femcount.results.view import View

_WIDEST = 7.0  # log rate ratios beyond this come from a category without cases
_LINE = 0.17  # inches that a line of a label takes


def quantiles(view: View[SurfaceFit], ax: Axes, *, seed: Seed = 0) -> None:
    """Randomised quantile residuals against normal quantiles; of a grid, for a single pattern."""
    fit = view.result
    values = fit.residuals("quantile", seed=seed)[fit.fitted() > 0]
    if len(values) == 1 and view.fitted_data().data.points is not None:
        grid = view.grid_residuals(None, 0)[0].query("expected > 0")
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
    names = [canvas.plain(term) for term in table.index]
    lines = 1 + max(name.count("\n") for name in names)
    canvas.resize(ax, 7.5, float(np.clip(1 + _LINE * (lines + 0.5) * len(table), 2.5, 100)))
    ax.axvline(1, color="grey", linewidth=0.8)
    ax.hlines(position, lower, upper, color=ACCENT)
    ax.plot(estimate, position, "o", color=ACCENT)
    ax.set_yticks(position, names)
    ax.set(xscale="log", xlabel="rate ratio, with its 95% interval", ylim=(len(table) - 0.5, -0.5))
    ticks = scales.ratio_ticks(*ax.get_xlim())
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def criterion(view: View[Fit], ax: Axes) -> None:
    """The score against the weight, with the fit marked and the edf along the top."""
    table = view.criterion()
    name, weight = table.columns[-1], view.single_weight()
    x = table.index.to_numpy() * (weight or 1)
    ax.plot(x, table[name], ".-", color=ACCENT)
    ax.plot(x[table.index == 1], table.loc[[1], name], "o", color=ALARM, label="this fit")
    labels = {"reml": "restricted log-likelihood", "gcv": "cross-validation score"}
    ax.set(xscale="log", xlabel="delta" if weight else "factor on all weights", ylabel=labels[name])
    ax.xaxis.set_major_formatter("{x:g}")  # typesetting powers of ten would double the time
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    top = ax.secondary_xaxis("top")
    top.set_xticks(x[::2], [f"{edf:.3g}" for edf in table["edf"][::2]])
    top.set_xlabel("effective degrees of freedom")
    top.xaxis.set_minor_locator(ticker.NullLocator())
    ax.legend(frameon=False)
