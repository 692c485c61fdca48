"""The time of each integration method's weights in the largest case, and of a Cox model's fit.

python -m benchmarks lgcp
"""

import time

import femcount as fc
from benchmarks.harness import Row
from femcount.studies.integration import design, timings


def run() -> list[Row]:
    rows = []
    for method in design.NAMES:
        seconds = timings.seconds(design.NODES[-1], design.SUBDOMAINS[-1], method)
        rows.append(Row(f"{method} integration: 16,429 nodes, 32 squares", f"{seconds:.2f} s"))
    gorillas, bei = fc.datasets.gorillas(), fc.datasets.bei()
    fc.lgcp.fit(gorillas.data, mesh=400)  # loads the compiled code
    for work, data, fields in (
        ("gorilla nests", gorillas.data, None),
        ("3,604 trees with two rasters", bei.data, bei.fields),
    ):
        start = time.perf_counter()
        fc.lgcp.fit(data, fields=fields)
        rows.append(Row(f"lgcp.fit: {work}", f"{time.perf_counter() - start:.2f} s"))
    return rows
