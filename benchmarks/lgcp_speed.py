"""The time of each integration method's weights in the largest case, and of a Cox model's fit.

python -m benchmarks.lgcp_speed
"""

import time

import femcount as fc
from femcount.studies.integration import design, timings


def run() -> list[dict]:
    rows = []
    for method in design.NAMES:
        seconds = timings.seconds(design.NODES[-1], design.SUBDOMAINS[-1], method)
        rows.append(
            _row(f"{method} integration: 16,429 nodes, 32 squares", seconds, timings.TARGET)
        )
    gorillas, bei = fc.datasets.gorillas(), fc.datasets.bei()
    fc.lgcp.fit(gorillas.data, mesh=400)  # loads the compiled code
    for work, data, fields in (
        ("gorilla nests", gorillas.data, None),
        ("3,604 trees with two rasters", bei.data, bei.fields),
    ):
        start = time.perf_counter()
        fc.lgcp.fit(data, fields=fields)
        rows.append(_row(f"lgcp.fit: {work}", time.perf_counter() - start, 5))
    return rows


def _row(work: str, seconds: float, target: float) -> dict:
    met = seconds < target
    return {
        "work": work,
        "measured": f"{seconds:.2f} s",
        "target": f"under {target:g} s",
        "met": met,
    }


if __name__ == "__main__":
    for row in run():
        print(*row.values(), sep=" | ")
