"""The elements and their shape functions: figures 1 to 13."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation, UniformTriRefiner

import femcount as fc
from femcount.linalg.types import Array
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run
from femcount.studies.thesis.figures import in_perspective

_CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
_SCALENE = np.array([[0.0, 0.0], [1.0, 0.15], [0.35, 0.85]])
_NODES = ("x₁", "x₂", "x₃")
_AT_VERTICES = [f"{what} at {node}" for node in _NODES for what in ("value", "∂/∂x", "∂/∂y")]
_AT_CENTRE = ["value", "∂/∂x", "∂/∂y"]


def part(run: Run, report: StudyReport) -> None:
    cell, line = fc.Mesh.interval(0, 1, 1), fc.Mesh.interval(0, 4, 4)
    triangle = fc.Mesh(_CORNERS, np.array([[0, 1, 2]]))
    local = {
        "linear": [f"value at {node}" for node in _NODES],
        "hermite": [*_AT_VERTICES, "value at the centroid"],
        "hct": [*_AT_VERTICES, *(f"normal derivative opposite {node}" for node in _NODES)],
    }
    linear, hermite, hct = (
        _surfaces(space := fc.Space(triangle, name), space.dofs[0], titles)
        for name, titles in local.items()
    )
    figures = [
        (_curves(fc.Space(cell, "linear")), "Local basis of the linear element in 1-D."),
        (_curves(fc.Space(line, "linear")), "Its global basis."),
        (_triangle(), "A triangular element."),
        (_barycentric(), "Barycentric coordinates: each is the share of the area opposite a node."),
        (linear, "Local basis of the linear triangle."),
        (_global("linear"), "A function of its global basis."),
        (_curves(fc.Space(cell, "hermite")), "Local basis of the cubic Hermite element in 1-D."),
        (_curves(fc.Space(line, "hermite")), "Its global basis."),
        (hermite, "Local basis of the cubic Hermite triangle."),
        (_global("hermite"), "Functions of its global basis, which have creases along the edges."),
        (_macro_element(), "The Hsieh-Clough-Tocher (HCT) macro element."),
        (hct, "Local basis of the HCT triangle."),
        (_global("hct"), "Functions of its global basis, which have no creases."),
    ]
    report.heading("Elements and shape functions")
    for number, (figure, caption) in enumerate(figures, 1):
        report.figure(f"figure-{number:02}", figure, f"Figure {number}. {caption}")


def _curves(space: fc.Space) -> Figure:
    """Every basis function on an interval: those for values, and beside them those for slopes."""
    nodes = space.mesh.vertices[:, 0]
    x = np.linspace(nodes[0], nodes[-1], 401)
    basis = space.basis(x).toarray() * space.scales
    groups = {"value": space.value_dofs}
    if space.gradient_dofs is not None:
        groups["slope"] = space.gradient_dofs[:, 0]
    figure, axes = panels(1, len(groups), size=(4.4, 2.6))
    for ax, (name, unknowns) in zip(axes[0], groups.items(), strict=True):
        ax.plot(x, basis[:, unknowns])
        ax.set(xlabel="x", xticks=nodes, title=f"{name} 1 at one node")
    return figure


def _surfaces(space: fc.Space, unknowns: Sequence[int] | Array, titles: Sequence[str]) -> Figure:
    """A view of each of some basis functions, above the cells' outlines."""
    tiles, mesh = space.tiles, space.mesh
    x, y = tiles.vertices.T
    refiner = UniformTriRefiner(Triangulation(x, y, tiles.cells))
    fine = refiner.refine_triangulation(subdiv=3 if len(tiles) > 1 else 4)
    basis = space.basis(np.column_stack([fine.x, fine.y])).toarray() * space.scales
    # An edge's normal may point either way; the thesis's points inwards.
    normals = basis[:, 3 * len(mesh.vertices) :]
    normals *= np.sign(normals.sum(axis=0))
    columns = min(3, len(titles))
    figure, axes = panels(-(-len(titles) // columns), columns, size=(3.1, 2.7))
    for ax in axes.flat[len(titles) :]:
        ax.remove()
    for ax, unknown, title in zip(axes.flat, unknowns, titles, strict=False):
        view, values = in_perspective(ax), basis[:, unknown]
        view.plot_trisurf(fine, values, color="#8fc1e3", linewidth=0, antialiased=False)
        edges = np.pad(mesh.vertices[mesh.edges], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
        view.plot(*edges.reshape(-1, 2).T, values.min(), color="grey", linewidth=0.6)
        view.set_title(title)
    return figure


def _global(element: str) -> Figure:
    """The basis functions of the middle node of a 2×2 mesh."""
    space = fc.Space(fc.Mesh.rectangle((-1, -1, 1, 1), 2, 2), element)
    middle = np.abs(space.mesh.vertices).sum(axis=1).argmin()
    slopes = [] if space.gradient_dofs is None else list(space.gradient_dofs[middle])
    unknowns = [space.value_dofs[middle], *slopes]
    return _surfaces(space, unknowns, [f"{what} at (0, 0)" for what in _AT_CENTRE[: len(unknowns)]])


def _triangle(centre: Array | None = None, parts: Sequence[str] = ()) -> Figure:
    """A labelled triangle, split at `centre` into `parts` that are each opposite a node."""
    figure, axes = panels(1, 1, size=(3.8, 3.2))
    ax, middle = axes[0, 0], _SCALENE.mean(axis=0)
    ax.fill(*_SCALENE.T, facecolor="#e3eff8", edgecolor="black")
    ax.plot(*_SCALENE.T, "ko")
    ax.set(aspect="equal", xlim=(-0.15, 1.15), ylim=(-0.15, 1))
    ax.set_axis_off()
    for corner, node in zip(_SCALENE, _NODES, strict=True):
        _label(ax, corner + 0.18 * (corner - middle), node)
    if centre is None:
        _label(ax, middle, "K")
        return figure
    for corner, name in zip(_SCALENE, parts, strict=True):
        ax.plot(*np.column_stack([corner, centre]), "k--", linewidth=0.8)
        _label(ax, middle + (centre - corner) / 3, name)
    return figure


def _barycentric() -> Figure:
    point = np.array([0.25, 0.3, 0.45]) @ _SCALENE
    figure = _triangle(point, ["ℓ₁", "ℓ₂", "ℓ₃"])
    figure.axes[0].plot(*point, "ko", markersize=4)
    _label(figure.axes[0], point + np.array([0, -0.06]), "x")
    return figure


def _macro_element() -> Figure:
    """Dots are values, rings gradients, and arrows normal derivatives."""
    centroid = _SCALENE.mean(axis=0)
    figure = _triangle(centroid, ["K₁", "K₂", "K₃"])
    ax = figure.axes[0]
    start, stop = _SCALENE, np.roll(_SCALENE, -1, axis=0)
    normals = (stop - start)[:, ::-1] * np.array([-1, 1])
    normals *= 0.06 / np.linalg.norm(normals, axis=1, keepdims=True)
    middles = (start + stop) / 2 - normals
    ax.quiver(*middles.T, *normals.T, angles="xy", scale_units="xy", scale=0.6, width=0.008)
    ax.plot([], [], "ko", label="value")
    ax.plot(*_SCALENE.T, "ko", markersize=13, fillstyle="none", label="gradient")
    ax.plot([], [], "k", linestyle="", marker="$↑$", markersize=9, label="normal\nderivative")
    ax.legend(loc="upper right", frameon=False, fontsize="small", borderaxespad=0)
    return figure


def _label(ax: Any, point: Array, text: str) -> None:
    ax.text(*point, text, ha="center", va="center", fontsize="large")
