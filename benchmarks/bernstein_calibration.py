"""Simulation-based calibration: python -m benchmarks.bernstein_calibration [SAMPLES]

Each sample draws K, alpha and the weights from the prior, and events from them. If the sampler
is right, the true value's rank among its draws is uniform. The simulation uses none of the
sampler's code: on the triangle x + y < 1 it needs only beta variables and areas.
"""

import sys
import warnings
from functools import cache

import numpy as np
import shapely
from scipy import special, stats

import femcount as fc

TRIANGLE = shapely.Polygon([(0, 0), (1, 0), (0, 1)])
PRECISION, RATE = (6.0, 0.5), 0.1
DRAWS, SPACING, WARMUP, BINS = 19, 20, 80, 5
SETTINGS = {
    "time, K random": (1, "density", (1, 24)),
    "time, K = 20": (1, "intensity", (20, 20)),
    "triangle, density model, K random": (2, "density", (2, 14)),
    "triangle, intensity model, K = 10": (2, "intensity", (10, 10)),
}


@cache
def on_triangle(order: int) -> tuple[np.ndarray, np.ndarray]:
    """(K, K) the basis functions' integrals over the triangle, and its share in each cell."""
    k, (x, weights) = np.arange(1, order + 1)[:, None], special.roots_sh_legendre(order + 1)
    along_x, below = stats.beta.pdf(x, k, order - k + 1), stats.beta.cdf(1 - x, k, order - k + 1)
    areas = np.clip(order + 1.5 - k - k.T, 0, 1)
    return (along_x * weights) @ below.T, areas / areas.sum()


def from_prior(dimension: int, model: str, order: int, alpha: float, rng: np.random.Generator):
    """The coefficients (K, K or 1) of the untruncated basis, their total, and the events."""
    integrals, shares = on_triangle(order) if dimension == 2 else (np.ones((order, 1)), 1 / order)
    if model == "intensity":
        shares = 1 / integrals.size
    coefficients = rng.gamma(alpha * shares, 1 / RATE, integrals.shape)
    if model == "density":
        coefficients /= integrals
    # Thinning: draw on the whole square, and keep what falls in the domain.
    cells = np.repeat(np.arange(integrals.size), rng.poisson(coefficients).ravel())
    k = np.column_stack(np.unravel_index(cells, integrals.shape))[:, :dimension] + 1
    events = rng.beta(k, order - k + 1)
    return coefficients, np.vdot(coefficients, integrals), events[events.sum(axis=1) < 1]


def intensity(coefficients: np.ndarray, points: np.ndarray) -> np.ndarray:
    order = len(coefficients)
    k = np.arange(1, order + 1)[:, None]
    along = [stats.beta.pdf(x, k, order - k + 1) for x in points.T]
    return (along[0] * (coefficients @ along[1] if len(along) == 2 else coefficients)).sum(axis=0)


def ranks(dimension: int, model: str, orders: tuple[int, int], rng: np.random.Generator) -> dict:
    order, alpha = rng.integers(orders[0], orders[1] + 1), rng.gamma(PRECISION[0], 1 / PRECISION[1])
    coefficients, total, events = from_prior(dimension, model, order, alpha, rng)
    if not len(events):  # selecting on the data alone leaves the ranks uniform
        return ranks(dimension, model, orders, rng)
    data = fc.Events(events, domain=TRIANGLE if dimension == 2 else (0, 1))
    length = {"chains": 1, "draws": DRAWS, "warmup": WARMUP, "sweeps": DRAWS * SPACING}
    prior = {"model": model, "order": orders, "precision": PRECISION, "rate": RATE}
    fit = fc.bernstein.fit(data, seed=rng, **length, **prior)
    place = np.full((1, dimension), 0.3)
    draws = fit.trace.assign(intensity=fit.draws(place, DRAWS, seed=rng)[:, 0])
    truth = {"order": order, "precision": alpha, "total": total}
    truth["intensity"] = intensity(coefficients, place).item()
    truth["loglik"] = np.log(intensity(coefficients, events)).sum() - total
    return {
        name: (draws[name] < value).sum() + rng.integers((draws[name] == value).sum() + 1)
        for name, value in truth.items()
    }


def main(samples: int) -> None:
    # So few draws can't pass the diagnostics, and the ranks are the test here.
    warnings.simplefilter("ignore", fc.ConvergenceWarning)
    print(f"p-values of chi-squared tests that {samples} ranks are uniform over {BINS} bins\n")
    print(
        "| setting | order | precision | total | intensity | log-likelihood |\n|---|" + "---:|" * 5
    )
    for seed, (name, setting) in enumerate(SETTINGS.items()):
        rows = [ranks(*setting, rng) for rng in np.random.default_rng(seed).spawn(samples)]
        bins = np.array([list(row.values()) for row in rows]) * BINS // (DRAWS + 1)
        shown = [f"{stats.chisquare(np.bincount(b, minlength=BINS)).pvalue:.2f}" for b in bins.T]
        if setting[2][0] == setting[2][1]:
            shown[0] = ""
        print(f"| {name} | {' | '.join(shown)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 150)
