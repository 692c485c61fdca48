"""Adaptive weights against the default penalty: error, coverage and time on known truths."""

import numpy as np
import shapely

SQUARE = shapely.box(0, 0, 5, 5)


def bump(s: np.ndarray) -> np.ndarray:
    """60, with a bump of width 0.25 that is 20 times as high."""
    return 60 * (1 + 19 * np.exp(-((s - (3.2, 1.9)) ** 2).sum(axis=1) / (2 * 0.25**2)))


def step(s: np.ndarray) -> np.ndarray:
    """From 40 to 180 along a wavy line."""
    return np.where(s[:, 0] > 2.5 + 0.5 * np.sin(1.5 * s[:, 1]), 180.0, 40.0)


def smooth(s: np.ndarray) -> np.ndarray:
    return 80 * np.exp(0.6 * np.sin(s[:, 0]) * np.cos(s[:, 1]))
