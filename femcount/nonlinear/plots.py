"""Pictures of an iteration and of a marginal posterior."""

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_trace(ax: "Axes", parameters: pd.DataFrame, logarithmic: bool = False) -> None:
    """One line for each column, against the iterations in the index.

    Parameters in unlike units can share only a logarithmic axis, or else a relative one.
    """
    label = "value"
    if not logarithmic:
        parameters, label = parameters - parameters.iloc[-1], "relative distance from the last"
        parameters /= parameters.abs().max().replace(0, 1)
    for name, values in parameters.items():
        ax.plot(values.index, values, marker="o", markersize=3, label=name)
    ax.set(xlabel="iteration", ylabel=label, yscale="log" if logarithmic else "linear")
    ax.locator_params(axis="x", integer=True)
    ax.legend()


def plot_marginal(ax: "Axes", table: pd.DataFrame) -> None:
    """One term's rows of a `marginal_table`."""
    densities = table[["quadrature", "gaussian"]]
    table = table[(densities > 1e-3 * densities.max()).any(axis=1)]
    ax.plot(table["value"], table["quadrature"], label="by quadrature")
    ax.plot(table["value"], table["gaussian"], "--", label="Gaussian approximation")
    ax.set(xlabel=table["term"].iloc[0], ylabel="posterior density")
    ax.locator_params(axis="x", nbins=6)
    ax.set_ylim(0, 1.3 * densities.to_numpy().max())
    ax.legend(loc="upper left")
