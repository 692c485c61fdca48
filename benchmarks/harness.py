"""Timing, rows of results, and calls to R."""

import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Row(NamedTuple):
    work: str
    measured: str


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[Any, float]:
    """The result and the shortest wall time: the first of several calls warms the process."""
    seconds = np.inf
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds = min(seconds, time.perf_counter() - started)
    return result, seconds


def peer(task: str, **tables: pd.DataFrame | np.ndarray) -> pd.DataFrame:
    """Run a task of peers.R on named tables. An array stands for the columns x and y."""
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            frame = (
                table if isinstance(table, pd.DataFrame) else pd.DataFrame(table, None, ["x", "y"])
            )
            frame.to_csv(Path(folder, f"{name}.csv"), index=False)
        script = Path(__file__).with_name("peers.R")
        subprocess.run(["Rscript", str(script), task, folder], check=True)
        return pd.read_csv(Path(folder, "answer.csv"))
