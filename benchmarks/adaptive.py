"""Adaptive weights against the default penalty: error, coverage and time on known truths."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import shapely

import femcount as fc
from benchmarks.harness import Row, timed
from benchmarks.patterns import PATTERNS, grid, held_out_score, load

SQUARE = shapely.box(0, 0, 5, 5)


def bump(s: np.ndarray) -> np.ndarray:
    """60, with a bump of width 0.25 that is 20 times as high."""
    return 60 * (1 + 19 * np.exp(-((s - (3.2, 1.9)) ** 2).sum(axis=1) / (2 * 0.25**2)))


def step(s: np.ndarray) -> np.ndarray:
    """From 40 to 180 along a wavy line."""
    return np.where(s[:, 0] > 2.5 + 0.5 * np.sin(1.5 * s[:, 1]), 180.0, 40.0)


def smooth(s: np.ndarray) -> np.ndarray:
    return 80 * np.exp(0.6 * np.sin(s[:, 0]) * np.cos(s[:, 1]))


def outbreak(t: np.ndarray) -> np.ndarray:
    """In time: 200, with a peak of width 0.05 that is 20 times as high."""
    return 200 * (1 + 19 * np.exp(-((t[:, 0] - 3.2) ** 2) / (2 * 0.05**2)))


def wave(t: np.ndarray) -> np.ndarray:
    return 200 * np.exp(0.6 * np.sin(2 * t[:, 0]))


def truths(samples: int = 4) -> Iterator[Row]:
    """The r.m.s. error of the log intensity, and the share of the domain that intervals cover."""
    line = np.linspace(0, 5, 1000)[:, None]
    cases = [(f, SQUARE, grid(SQUARE, 100), samples) for f in (bump, step, smooth)]
    for truth, domain, at, count in cases + [
        (f, (0, 5), line, 5 * samples) for f in (outbreak, wave)
    ]:
        found = []
        for seed in range(count):
            data = fc.Events(_sample(truth, at, np.random.default_rng(seed)), domain)
            for penalty in ("adaptive", None):
                fit, seconds = timed(partial(fc.fit, data, penalty=penalty), 1)
                estimate, _, lower, upper = fit.predict(at).to_numpy().T / truth(at)
                found.append(
                    [np.mean(np.log(estimate) ** 2), np.mean((lower < 1) & (upper > 1)), seconds]
                )
        (ours, covered, seconds), default = np.reshape(found, (count, 2, 3)).mean(axis=0)
        yield Row(
            f"{truth.__name__}, {count} samples",
            f"{ours**0.5:.3f}; default {default[0] ** 0.5:.3f}; "
            f"{(ours / default[0]) ** 0.5 - 1:+.1%}; "
            f"cover {covered:.0%} and {default[1]:.0%}; {seconds / default[2]:.1f}× the time",
        )


def patterns() -> Iterator[Row]:
    for name in PATTERNS[:4]:
        train, test, window = load(name)
        fits = (fc.fit(fc.Events(train, window), penalty=p) for p in ("adaptive", None))
        ours, default = (held_out_score(fit.intensity, train, test, window) for fit in fits)
        yield Row(f"{name}, score", f"{ours:.3f}; default {default:.3f}")


def _sample(truth: Callable, at: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """By thinning."""
    top, dimension = 1.05 * truth(at).max(), at.shape[1]
    points = generator.uniform(0, 5, (generator.poisson(top * 5**dimension), dimension))
    return points[top * generator.random(len(points)) < truth(points)]
