"""The figures of the simulation studies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from femcount.linalg.types import Array
from femcount.studies.report import panels
from femcount.studies.thesis.estimates import Estimates
from femcount.studies.thesis.fitting import RULES
from femcount.studies.thesis.truth import SIDE, grid

COLOURS = dict(zip(RULES, ("#0072b2", "#d55e00", "#009e73"), strict=True))
_SIZE_COLOURS = ("#e69f00", "#cc79a7", "#332288")
_SE_KEY = (
    Line2D([], [], color="grey", label="simulated"),
    Line2D([], [], color="grey", linestyle="--", label="model-based"),
)


def errors(results: Sequence[Estimates]) -> Figure:
    """Mean, bias and standard errors along the interval or the diagonal: a row for each rule."""
    figure, axes = panels(len(RULES), 3, size=(3.4, 2.3), sharex=True, sharey="col")
    cases = list(dict.fromkeys(result.case for result in results))
    colours = dict(zip(cases, _SIZE_COLOURS[-len(cases) :], strict=True))
    truth = cases[-1].truth
    line = np.linspace(0, SIDE, 301)[:, None].repeat(truth.dimension, axis=1)
    distance = np.linalg.norm(line, axis=1)
    for result in results:
        own, colour = result.case.truth, colours[result.case]
        mean, bias, se = axes[list(RULES).index(result.rule)]
        vertices = own.space.mesh.vertices
        on_line = np.ptp(vertices, axis=1) < 1e-9
        nodes = np.linalg.norm(vertices[on_line], axis=1)
        curve = own.space.evaluate(result.mean, line)
        mean.plot(distance, curve, color=colour, label=result.case.size)
        bias.plot(distance, own.space.evaluate(result.bias, line), color=colour)
        bias.plot(nodes, own.nodal(result.bias)[on_line], ".", color=colour, markersize=4)
        se.plot(nodes, own.nodal(result.simulated_se)[on_line], color=colour)
        se.plot(nodes, own.nodal(result.model_se)[on_line], "--", color=colour)
    for (mean, bias, _), label in zip(axes, RULES.values(), strict=True):
        mean.plot(distance, truth.space.evaluate(truth.alpha, line), "k:", label="truth")
        mean.set_ylabel(label)
        bias.axhline(0, color="grey", linewidth=0.5)
    for top, bottom, title in zip(
        axes[0], axes[-1], ("mean estimate of α", "bias", "standard error"), strict=True
    ):
        top.set_title(title)
        bottom.set_xlabel("s" if truth.dimension == 1 else "distance along y = x")
    axes[0, 2].set_ylim(bottom=0)
    _legend(figure, [*axes[0, 0].get_legend_handles_labels()[0], *_SE_KEY])
    return figure


def values_and_slopes(results: Sequence[Estimates]) -> Figure:
    """Bias and standard errors of the unknowns that are values, and of those that are slopes."""
    figure, axes = panels(2, 2, size=(4.2, 2.5), sharex=True)
    truth = results[0].case.truth
    nodes = truth.space.mesh.vertices[:, 0]
    for (bias, se), slope, name in zip(axes.T, (False, True), ("α", "α′"), strict=True):
        for result in results:
            style = {"color": COLOURS[result.rule], "label": RULES[result.rule]}
            bias.plot(nodes, truth.nodal(result.bias, slope), **style)
            se.plot(nodes, truth.nodal(result.simulated_se, slope), **style)
            se.plot(nodes, truth.nodal(result.model_se, slope), "--", **style)
        bias.axhline(0, color="grey", linewidth=0.5)
        bias.set_ylabel(f"bias of {name}")
        se.set(xlabel="s", ylabel=f"standard error of {name}", ylim=(0, None))
    _legend(figure, [*axes[0, 0].get_legend_handles_labels()[0], *_SE_KEY])
    return figure


def edf_and_imse(results: Sequence[Estimates]) -> Figure:
    """A histogram of each rule's edf, and box plots of the edf and the IMSE."""
    figure = Figure(figsize=(8.4, 4.8), layout="constrained")
    histograms, boxes = figure.subfigures(2, 1, squeeze=False)[:, 0]
    for ax, result in zip(histograms.subplots(1, len(results)), results, strict=True):
        ax.hist(result.edf, _bins(result.edf), color=COLOURS[result.rule])
        title = f"{RULES[result.rule]}: mean {result.edf.mean():.1f}"
        ax.set(title=title, xlabel="edf", ylabel="samples")
    for ax, name in zip(boxes.subplots(1, 2), ("edf", "IMSE"), strict=True):
        columns = [getattr(result, name.lower()) for result in results]
        ax.boxplot(columns, flierprops={"markersize": 2}, medianprops={"color": "black"})
        ax.set_xticks(range(1, len(results) + 1), [RULES[result.rule] for result in results])
        ax.set(ylabel=name, ylim=(0, None))
    return figure


def taus(groups: Sequence[Sequence[Estimates]]) -> Figure:
    """Histograms of the estimates of tau: a panel for each group of rules."""
    figure, axes = panels(1, len(groups), size=(4.6, 3))
    for ax, results in zip(axes[0], groups, strict=True):
        pooled = np.concatenate([result.tau for result in results])
        bins = np.histogram_bin_edges(pooled, _bins(results[0].tau))
        # The histograms coincide, so each is drawn thinner than the one beneath it.
        for result, width in zip(results, (5, 2.8, 1), strict=True):
            style = {"color": COLOURS[result.rule], "label": RULES[result.rule]}
            ax.hist(result.tau, bins, histtype="step", linewidth=width, **style)
        tau = results[0].case.tau
        ax.axvline(tau, color="black", linestyle=":", label="truth")
        ax.set(xlabel="estimate of τ", ylabel="samples", title=f"τ = {tau:g}")
        ax.locator_params(axis="x", nbins=5)
    _legend(figure, axes[0, 0].get_legend_handles_labels()[0])
    return figure


def surfaces(result: Estimates) -> Figure:
    """The mean estimate and its x-derivative, and the standard errors at the nodes."""
    figure, axes = panels(3, 2, size=(4.2, 3.2))
    truth, points = result.case.truth, grid(2, 61)
    for (left, right), derivative, name in zip(
        axes, ((0, 0), (1, 0)), ("α", "∂α/∂x"), strict=False
    ):
        values = truth.space.evaluate(result.mean, points, derivative=derivative)
        perspective(left, points, values, name)
        contours(right, points, values, name)
    both = {"simulated": result.simulated_se, "model-based": result.model_se}
    top = max(truth.nodal(se).max() for se in both.values())
    for ax, (name, se) in zip(axes[2], both.items(), strict=True):
        view = perspective(ax, truth.space.mesh.vertices, truth.nodal(se), f"{name} s.e. of α")
        view.set_zlim(0, top)
        view.collections[0].set_clim(0, top)
    return figure


def in_perspective(ax: Any) -> Any:
    """Three-dimensional axes in the place of `ax`."""
    figure, place = ax.figure, ax.get_subplotspec()
    ax.remove()
    view = figure.add_subplot(place, projection="3d")
    view.locator_params(nbins=3)
    view.tick_params(labelsize="small", pad=0)
    view.set_xlabel("x", labelpad=-3)
    view.set_ylabel("y", labelpad=-3)
    return view


def perspective(ax: Any, points: Array, values: Array, title: str) -> Any:
    """Replace `ax` by a view of values on a square grid of points, and return that."""
    view = in_perspective(ax)
    view.plot_surface(*_squares(points, values), cmap="viridis", linewidth=0, antialiased=False)
    view.set_title(title)
    return view


def contours(ax: Any, points: Array, values: Array, label: str) -> None:
    # A level at a round number would trace the rounding errors of a plateau.
    filled = ax.contourf(*_squares(points, values), np.linspace(values.min(), values.max(), 14))
    ax.figure.colorbar(filled, ax=ax, label=label, ticks=MaxNLocator(5))
    ax.set(xlabel="x", ylabel="y", aspect="equal")


def _squares(points: Array, values: Array) -> Array:
    ticks = round(len(points) ** 0.5)
    return np.vstack([points.T, values]).reshape(3, ticks, ticks)


def _bins(values: Array) -> int:
    return max(5, round(len(values) ** 0.5))


def _legend(figure: Figure, handles: Sequence[Any]) -> None:
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
