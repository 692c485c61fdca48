"""What the parts share: fitting, a row that describes a fit, and maps."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from femcount import bernstein
from femcount.bernstein import BernsteinFit
from femcount.data.events import Events
from femcount.errors import ConvergenceWarning
from femcount.geometry.arrays import Floats
from femcount.plots import canvas
from femcount.plots.maps import paper
from femcount.plots.maps.sheet import sheet_of
from femcount.studies.bernstein.truth import Truth
from femcount.studies.runner import Run

UNIT_SQUARE = (0, 0, 1, 1)
_FULL: dict[str, Any] = {"draws": 4000, "warmup": 1000, "sweeps": 10_000}


def fitted(data: Any, full: bool, rng: np.random.Generator, **options: Any) -> BernsteinFit:
    """A fit that doesn't warn, because the tables say whether it converged."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return bernstein.fit(data, seed=rng, **(_FULL if full else {}) | options)


def simulated(truth: Truth, count: int, run: Run, name: str) -> Events:
    return Events(truth.sample(count, run.generator(name)), domain=truth.domain)


def describe(fit: BernsteinFit, truth: Truth | None = None) -> dict[str, Any]:
    """The total, the order, the worst diagnostics, and the error against a truth."""
    total, orders = fit.coef.loc["total"], fit.order_probabilities
    row = {
        "events": len(events(fit)),
        "total": f"{total['estimate']:.0f} ({total['lower']:.0f} to {total['upper']:.0f})",
        "K": order_interval(fit) if len(orders) > 1 else str(orders.index[0]),
        "R-hat": round(fit.diagnostics["r_hat"].max(), 3),
        "ESS": round(fit.diagnostics["ess"].min()),
        "converged": "yes" if fit.converged else "NO",
    }
    if truth is not None:
        points = np.clip(fit._domain.grid(1000), 1e-9, 1 - 1e-9)
        estimate, _, lower, upper = fit._intensity.estimates(points, 0.95)
        true = truth.intensity(points)
        row["relative L1 error"] = round(np.abs(estimate - true).sum() / true.sum(), 3)
        row["coverage"] = round(np.average((lower <= true) & (true <= upper), weights=true), 2)
    return row


def events(fit: BernsteinFit) -> Floats:
    return fit._fitted_data().events("A study")


def order_interval(fit: BernsteinFit) -> str:
    median, lower, upper = fit.trace["order"].quantile([0.5, 0.025, 0.975], "nearest")
    return f"{median} ({lower} to {upper})"


def order_mode(fit: BernsteinFit) -> str:
    return f"{fit.order_probabilities.idxmax()} ({fit.order_probabilities.max():.2f})"


def spread(table: Any) -> Floats:
    return (table["upper"] - table["lower"]).to_numpy()


def draw_maps(
    axes: Any, fit: BernsteinFit, functions: dict[str, Callable[[Floats], Floats]], label: str
) -> None:
    """Functions of plane points by title. The last is an uncertainty; the others share a scale."""
    window = fit._domain
    grid = sheet_of(window).grid(100)
    values = [function(grid.query.places) for function in functions.values()]
    shared = {"cmap": "YlOrRd", "vmin": 0, "vmax": max(each.max() for each in values[:-1])}
    styles = [shared] * (len(values) - 1) + [{"cmap": "Purples", "vmin": 0}]
    for ax, title, each, style in zip(axes, functions, values, styles, strict=True):
        with paper.on_paper(ax, window) as sheet:
            canvas.add_colour_bar(ax, paper.add_image(ax, sheet, grid, each, **style), label)
        ax.set_title(title)


def draw_events(ax: Any, fit: BernsteinFit, title: str) -> None:
    with paper.on_paper(ax, fit._domain) as sheet:
        ax.scatter(*sheet.points(events(fit)).T, s=3, color=canvas.INK, linewidths=0)
    ax.set_title(title)
