"""Pictures of an iteration and of a marginal posterior."""

import pandas as pd
from matplotlib.axes import Axes

from femcount.nonlinear.result import NonlinearFit
from femcount.plots import canvas, kinds
from femcount.results.view import View


@kinds.painters.register
def _painters(fit: NonlinearFit) -> kinds.Painters:
    return kinds.common(fit) | kinds.named(trace, marginal)


def trace(view: View[NonlinearFit], ax: Axes) -> None:
    """The parameters at each iteration."""
    plot_trace(ax, view.result.trace.iloc[:, :-2])


def marginal(view: View[NonlinearFit], ax: Axes, term: str | None = None) -> None:
    """The posterior of one parameter, by default the first."""
    fit = view.result
    plot_marginal(ax, fit.marginals(term or fit.coef.index[0]))


def plot_trace(ax: Axes, parameters: pd.DataFrame, logarithmic: bool = False) -> None:
    """One line for each column, against the iterations in the index.

    Parameters in unlike units can share only a logarithmic axis, or else a relative one.
    """
    label = "value"
    if not logarithmic:
        parameters, label = parameters - parameters.iloc[-1], "relative distance from the last"
        parameters /= parameters.abs().max().replace(0, 1)
    lines = ax.plot(parameters.index, parameters.to_numpy(), marker="o", markersize=3)
    ax.set(xlabel="iteration", ylabel=label, yscale="log" if logarithmic else "linear")
    ax.locator_params(axis="x", integer=True)
    # Named here, because a legend passes over lines whose own label starts with an underscore.
    ax.legend(lines, [canvas.plain(name) for name in parameters])


def plot_marginal(ax: Axes, table: pd.DataFrame) -> None:
    """One term's rows of a `marginal_table`."""
    densities = table[["quadrature", "gaussian"]]
    table = table[(densities > 1e-3 * densities.max()).any(axis=1)]
    ax.plot(table["value"], table["quadrature"], label="by quadrature")
    ax.plot(table["value"], table["gaussian"], "--", label="Gaussian approximation")
    ax.set(xlabel=canvas.plain(table["term"].iloc[0]), ylabel="posterior density")
    ax.locator_params(axis="x", nbins=6)
    ax.set_ylim(0, 1.3 * densities.to_numpy().max())
    ax.legend(loc="upper left")
