"""Table A2: the time that each method needs before its first integral."""

import time

import pandas as pd

from femcount.geometry.mesh import Mesh
from femcount.lgcp.mesh_integral import MeshIntegral
from femcount.linalg.threads import single_threaded
from femcount.model.schemes import integration_points
from femcount.studies.integration import design
from femcount.studies.report import StudyReport
from femcount.studies.runner import Run

TARGET = 2.0  # seconds, for the largest case


def seconds(nodes: int, subdomains: int, method: str) -> float:
    """The CPU time of the weights, or of the exact method's geometry, clipping included."""
    shared, window = design.mesh_with(nodes), design.window(subdomains)
    prepare = MeshIntegral if method == "exact" else integration_points
    with single_threaded():
        prepare(design.mesh_with(design.NODES[0]), window, method)  # loads the compiled code
        mesh = Mesh(shared.vertices, shared.cells)  # a copy, without the search tree
        start = time.process_time()
        prepare(mesh, window, method)
        return time.process_time() - start


def part(run: Run, report: StudyReport) -> None:
    rows = [
        {"mesh_nodes": nodes, "subdomains": subdomains}
        | {name: round(seconds(nodes, subdomains, key), 4) for key, name in design.NAMES.items()}
        for subdomains in design.SUBDOMAINS
        for nodes in design.NODES
    ]
    report.heading("Timings")
    report.table("table_a2", pd.DataFrame(rows), "Table A2. CPU seconds to prepare each method.")
    largest = [rows[-1][name] for name in design.NAMES.values()]
    report.check(
        f"Seconds to prepare the largest case, under {TARGET:g}",
        "64 to 706",
        f"{min(largest):.2g} to {max(largest):.2g}",
        max(largest) < TARGET,
    )
