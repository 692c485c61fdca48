"""Figures A3 to A8: how the schemes weigh a node, and the study's windows and meshes."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from femcount.geometry.mesh import Mesh
from femcount.geometry.shares import lattice
from femcount.model.schemes import clip_domain, integration_points
from femcount.studies.integration import design
from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run

_COUNTED, _LEFT_OUT, _WINDOW = "#009e73", "#d55e00", "#0072b2"
_PLACES = {"internal": (8, 8), "boundary": (0.4, 0.4)}
_KEYS = {"counted": _COUNTED, "left out": _LEFT_OUT, "the window, and the node": _WINDOW}


def part(run: Run, report: StudyReport) -> None:
    report.heading("The schemes, windows and meshes")
    schemes = {
        3: ("dual", _dual, "The dual mesh: a node's weight is its cell's area in the window."),
        4: ("dual-extra", _extra, "Extra points: each triangle gives a third to each corner."),
        5: ("barycentric", _spread, "Spreading: the points in the window are mapped to the node."),
        6: ("voronoi", _voronoi, "Voronoi: a node's weight is its cell's area in the window."),
    }
    for number, (method, draw, caption) in schemes.items():
        report.figure(f"figure_a{number}", _scheme(method, draw), f"Figure A{number}. {caption}")
    report.figure("figure_a7", _windows(), "Figure A7. The windows.")
    report.figure("figure_a8", _meshes(), "Figure A8. The meshes, and the largest window.")
    ours = [len(design.mesh_with(nodes).vertices) for nodes in design.NODES]
    table = pd.DataFrame({"mesh_nodes": design.NODES, "ours": ours})
    report.table("meshes", table, "Nodes: the paper's number, which names the mesh, and ours.")
    miss = np.abs(table["ours"] / table["mesh_nodes"] - 1).max()
    report.check("Node counts, within 10%", "", f"within {miss:.1%}", miss <= 0.1)


def _scheme(method: str, draw: Callable[[Any, Mesh, int], None]) -> Figure:
    mesh = design.mesh_with(design.NODES[0])
    points, weights = integration_points(mesh, design.window(1), method)
    inner = np.flatnonzero(shapely.contains_xy(design.window(1), *mesh.vertices.T))
    figure, axes = panels(1, 2, size=(4.2, 5))
    for ax, (kind, place) in zip(axes[0], _PLACES.items(), strict=True):
        node = inner[np.linalg.norm(mesh.vertices[inner] - place, axis=1).argmin()]
        x, y = mesh.vertices[node]
        draw(ax, mesh, node)
        _draw_mesh(ax, mesh, 0.7)
        ax.plot(x, y, "o", color=_WINDOW)
        weight = weights[np.linalg.norm(points - (x, y), axis=1).argmin()]
        ax.set(xlim=(x - 3, x + 3), ylim=(y - 3, y + 3), title=f"{kind} node: weight {weight:.3f}")
    keys = [Line2D([], [], color=colour, lw=4, label=label) for label, colour in _KEYS.items()]
    figure.legend(handles=keys, loc="outside lower center", ncols=3)
    return figure


def _dual(ax: Any, mesh: Mesh, node: int) -> None:
    kites = [
        shapely.multipoints([*(corners + mesh.vertices[node]) / 2, corners.mean(axis=0)])
        for corners in mesh.corners[(mesh.cells == node).any(axis=1)]
    ]
    _split(ax, shapely.union_all(shapely.convex_hull(kites)))


def _voronoi(ax: Any, mesh: Mesh, node: int) -> None:
    _split(
        ax, shapely.voronoi_polygons(shapely.multipoints(mesh.vertices), ordered=True).geoms[node]
    )


def _extra(ax: Any, mesh: Mesh, node: int) -> None:
    triangles = clip_domain(mesh, design.window(1), "dual-extra").corners
    ax.add_collection(PolyCollection(list(triangles), fc="none", ec=_COUNTED, ls="--", lw=0.8))
    own = np.isclose(triangles, mesh.vertices[node]).all(axis=2).any(axis=1)
    ax.add_collection(PolyCollection(triangles[own], fc=_COUNTED, alpha=0.3))
    points = integration_points(mesh, design.window(1), "dual-extra").points
    ax.plot(*points[~np.isin(points @ [1, 1j], mesh.vertices @ [1, 1j])].T, "o", c=_COUNTED, ms=4)


def _spread(ax: Any, mesh: Mesh, node: int) -> None:
    points = (lattice(2, 100) @ mesh.corners[(mesh.cells == node).any(axis=1)]).reshape(-1, 2)
    inside = shapely.contains_xy(design.window(1), *points.T)
    ax.scatter(*points.T, s=3, c=np.where(inside, _COUNTED, _LEFT_OUT))


def _split(ax: Any, cell: shapely.Geometry) -> None:
    _fill(ax, cell.intersection(design.window(1)), _COUNTED)
    _fill(ax, cell.difference(design.window(1)), _LEFT_OUT)


def _fill(ax: Any, shape: shapely.Geometry, colour: str) -> None:
    rings = [shapely.get_coordinates(part) for part in shapely.get_parts(shape) if part.area]
    ax.add_collection(PolyCollection(rings, fc=colour, alpha=0.6))


def _draw_mesh(ax: Any, mesh: Mesh, width: float) -> None:
    ax.triplot(*mesh.vertices.T, mesh.cells, color="k", lw=width)
    ax.plot(*shapely.get_coordinates(design.window(1)).T, color=_WINDOW, lw=2)
    ax.set(aspect="equal", xlabel="x", ylabel="y")


def _windows() -> Figure:
    figure, axes = panels(1, len(design.SUBDOMAINS), size=(2.8, 3))
    for ax, count in zip(axes[0], design.SUBDOMAINS, strict=True):
        _fill(ax, design.window(count), _WINDOW)
        limits = (-design.MARGIN, design.SIDE + design.MARGIN)
        ax.set(xlim=limits, ylim=limits, aspect="equal", xlabel="x", ylabel="y")
        ax.set_title(f"subdomains: {count}")
    return figure


def _meshes() -> Figure:
    figure, axes = panels(2, 3, size=(4, 4))
    for ax, mesh in zip(axes.flat, map(design.mesh_with, design.NODES), strict=True):
        _draw_mesh(ax, mesh, min(0.6, 15 / np.sqrt(len(mesh.vertices))))
        ax.set_title(f"{len(mesh.vertices):,} nodes")
    return figure
