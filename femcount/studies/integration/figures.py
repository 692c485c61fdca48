"""Figures A9 to A12, from a table of scores."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from femcount.studies.integration import design
from femcount.studies.report import panels

_STYLES = {"MeshExact": "-", design.AVERAGE: "--"}
_MEASURES = {"rmse": "RMSE", "bias": "bias", "sd": "standard deviation"}


def by_range(scores: pd.DataFrame) -> Figure:
    """A9: RMSE, bias and standard deviation."""
    figure, axes = panels(1, 3, size=(4.2, 4))
    for ax, (measure, label) in zip(axes[0], _MEASURES.items(), strict=True):
        for method, style in _STYLES.items():
            _curves(ax, _by_mesh(scores, method, measure), style)
        ax.set(xlabel="range", ylabel=label)
    axes[0, 1].axhline(0, color="0.6", lw=0.6)
    keys = [Line2D([], [], color="k", ls=style, label=name) for name, style in _STYLES.items()]
    handles = [*axes[0, 0].lines[: len(design.NODES)], *keys]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    return figure


def against_finest(scores: pd.DataFrame) -> Figure:
    """A10: the weighted sums on each mesh against the exact integral on the finest."""
    figure, axes = panels(size=(7, 4))
    finest = _by_mesh(scores, "MeshExact", "rmse").iloc[:, -1]
    _curves(axes[0, 0], _by_mesh(scores, design.AVERAGE, "rmse").sub(finest, axis=0), "-")
    axes[0, 0].axhline(0, color="k", ls="--", lw=0.8)
    axes[0, 0].set(xlabel="range", ylabel="RMSE of AverageDetMesh, less the finest MeshExact's")
    axes[0, 0].yaxis.label.set_size(9)
    axes[0, 0].legend()
    return figure


def skill(scores: pd.DataFrame, across: str) -> Figure:
    """A11 and A12: a row for each mesh, and a column for each value of the key `across`."""
    table = scores.pivot(index=["mesh_nodes", across, "range"], columns="method", values="skill")
    groups = table[list(design.AT_NODES)].groupby(["mesh_nodes", across])
    figure, axes = panels(
        scores["mesh_nodes"].nunique(), scores[across].nunique(), size=(3.2, 1.9), sharex=True
    )
    for ax, ((nodes, value), group) in zip(axes.flat, groups, strict=True):
        ax.plot(group.index.get_level_values("range"), group, marker=".", label=group.columns)
        ax.set_title(f"{nodes:,} nodes, {across} {value:g}", size=10)
    for ax in axes[-1]:
        ax.set_xlabel("range")
    for ax in axes[:, 0]:
        ax.set_ylabel("skill")
    figure.legend(handles=axes[0, 0].lines, loc="outside lower center", ncols=3)
    return figure


def _by_mesh(scores: pd.DataFrame, method: str, measure: str) -> pd.DataFrame:
    rows = scores[scores["method"] == method]
    return rows.pivot(index="range", columns="mesh_nodes", values=measure)


def _curves(ax: Any, table: pd.DataFrame, style: str) -> None:
    for index, (nodes, values) in enumerate(table.items()):
        ax.plot(table.index, values, style, color=f"C{index}", label=f"{nodes:,} nodes")
