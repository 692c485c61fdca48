"""Five real point patterns, each split into halves, and the held-out score on them."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

PATTERNS = ("bei", "gorillas", "chorley", "longleaf", "clmfires")
SPLITS = Path(__file__).with_name("splits")


def load(name: str) -> tuple[np.ndarray, np.ndarray, shapely.Geometry]:
    """The training points, the test points and the window."""
    table = pd.read_csv(SPLITS / f"{name}.csv")
    points, train = table[["x", "y"]].to_numpy(), table["train"].to_numpy(bool)
    return points[train], points[~train], shapely.from_wkt((SPLITS / f"{name}.wkt").read_text())


def grid(window: shapely.Geometry, side: int) -> np.ndarray:
    """The centres, inside the window, of side x side pixels."""
    x0, y0, x1, y1 = window.bounds
    steps = (np.arange(side) + 0.5) / side
    points = np.stack(np.meshgrid(x0 + steps * (x1 - x0), y0 + steps * (y1 - y0)), axis=-1)
    return points[shapely.contains_xy(window, points[..., 0], points[..., 1])]


def held_out_score(
    intensity: Callable[[np.ndarray], np.ndarray],
    train: np.ndarray,
    test: np.ndarray,
    window: shapely.Geometry,
    side: int = 1000,
) -> float:
    """Log-likelihood per test point, less that of a constant intensity. Higher is better.

    The integral is taken on pixels, independently of any quadrature that the fit used.
    """
    total = intensity(grid(window, side)).mean() * window.area
    constant = np.log(len(train) / window.area) - len(train) / len(test)
    return float(np.log(intensity(test)).mean() - total / len(test) - constant)
