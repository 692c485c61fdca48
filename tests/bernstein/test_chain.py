"""Each move is checked alone, against a posterior that is summed over every assignment."""

from itertools import islice, product

import numpy as np
import pytest
import shapely
from scipy import special, stats

import femcount as fc
from femcount.bernstein import chain
from femcount.bernstein.diagnostics import effective_size
from femcount.bernstein.prior import BernsteinPrior
from femcount.bernstein.target import Target
from femcount.bernstein.window import UnitWindow
from femcount.domains import Interval, domain_of
from femcount.geometry.frame import Frame

SWEEPS = 2500
TRIANGLE = np.array([(0.05, 0.05), (0.95, 0.2), (0.3, 0.9)])
PLACES = np.array([(0.12, 0.1), (0.15, 0.2), (0.2, 0.12), (0.8, 0.25)])
INTERVAL, TIMES = (0.1, 1.0), np.array([[0.15], [0.2], [0.93], [0.95], [0.99]])


def densities(points, order):
    k = np.arange(1, order + 1)
    along = [stats.beta.pdf(x[:, None], k, order - k + 1) for x in points.T]
    return along[0] if len(along) == 1 else np.einsum("ni,nj->nij", *along).reshape(len(points), -1)


def integrals_and_overlaps(dimension, order):
    nodes, weights = special.roots_sh_legendre(10)
    edges = np.arange(order) / order
    if dimension == 1:
        a, b = INTERVAL
        overlaps = np.diff(np.clip(np.r_[edges, 1], a, b))
        return (b - a) * weights @ densities(a + (b - a) * nodes[:, None], order), overlaps
    a, b, c = TRIANGLE
    u, v = (grid.reshape(-1, 1) for grid in np.meshgrid(nodes, nodes))
    shape = shapely.Polygon(TRIANGLE)
    weights = 2 * shape.area * np.outer(weights, weights).ravel() * u[:, 0]
    boxes = [shapely.box(x, y, x + 1 / order, y + 1 / order) for x, y in product(edges, edges)]
    overlaps = shapely.area(shapely.intersection(boxes, shape))
    return weights @ densities(a + u * (b - a) + u * v * (c - b), order), overlaps


def enumerated(events, model, prior, exposure=1.0):
    """P(K) for each order, E(alpha), and the mean intensity at the first event.

    The weights V ~ Ga(alpha a, C) of the paper's (7) and (10) are integrated out.
    """
    alpha, step = np.linspace(0.1, 16, 80, retstep=True)
    alpha_prior = step * stats.gamma.pdf(alpha, prior.precision[0], scale=1 / prior.precision[1])
    rows = []
    for order in range(prior.order[0], prior.order[1] + 1):
        b, overlaps = integrals_and_overlaps(events.shape[1], order)
        phi, a = densities(events, order), np.full(len(b), 1 / len(b))
        if model == "density":
            used = overlaps > 0
            phi, a, b = (phi / b)[:, used], overlaps[used] / overlaps.sum(), np.ones(used.sum())
        rates = prior.rate + exposure * b
        labels = np.array(list(product(range(len(a)), repeat=len(events))))
        earlier = np.tril(labels[:, :, None] == labels[:, None, :], -1).sum(axis=2)
        terms = (phi / rates)[np.arange(len(events)), labels].prod(axis=1)
        joint = terms * (alpha[:, None, None] * a[labels] + earlier).prod(axis=2)
        joint *= (alpha_prior * np.exp(alpha * (a @ np.log(prior.rate / rates))))[:, None]
        joint *= 1 if prior.order_mean is None else stats.poisson.pmf(order, prior.order_mean)
        first = phi[0] / rates
        intensity = alpha[:, None] * (a @ first) + first[labels].sum(axis=1)
        rows.append([joint.sum(), alpha @ joint.sum(axis=1), (joint * intensity).sum()])
    rows = np.array(rows) / np.sum(rows, axis=0)[0]
    return np.r_[rows[:, 0], rows[:, 1:].sum(axis=0)]


def assert_agrees(orders, precisions, intensities, prior, expected):
    indicators = [orders == order for order in range(prior.order[0], prior.order[1] + 1)]
    for draws, value in zip([*indicators, precisions, intensities], expected, strict=True):
        size = effective_size(draws.reshape(1, -1).astype(float))
        assert size > len(draws) / 40
        assert draws.mean() == pytest.approx(value, abs=4 * draws.std() / size**0.5 + 1e-9)


@pytest.mark.parametrize(
    ("move", "model", "dimension"),
    [
        ("reorder", "density", 2),
        ("reorder", "intensity", 1),
        ("glide", "density", 2),
        ("glide", "intensity", 1),
        ("jump", "density", 1),
        ("jump", "intensity", 2),
    ],
)
def test_each_move_on_the_order_alone_gives_the_enumerated_posterior(
    move, model, dimension, monkeypatch
):
    idle = {
        "reorder": lambda target, partition, rng: partition,
        "glide": lambda target, partition, rng: (partition.cells, partition.counts()),
        "jump": lambda target, state, rng: state,
    }
    for name in idle.keys() - {move}:
        monkeypatch.setattr(chain, name, idle[name])
    events, domain = (TIMES, INTERVAL) if dimension == 1 else (PLACES, shapely.Polygon(TRIANGLE))
    prior = BernsteinPrior((4.0, 1.5), 0.3, (1, 3) if dimension == 2 else (2, 6))
    window = UnitWindow.around(
        domain_of(domain, Frame(dimension)), np.array([[0.0], [1.0]]).repeat(dimension, axis=1)
    )
    run = chain.chain(Target.of(events, window, model, prior), 3, 20, np.random.default_rng(1))
    first = {order: densities(events[:1], order)[0] for order in range(1, 7)}
    draws = [
        (state.cells.order, state.precision, first[state.cells.order] @ state.coefficients.ravel())
        for state in islice(run, SWEEPS)
    ]
    assert_agrees(*np.transpose(draws), prior, enumerated(events, model, prior))


@pytest.mark.parametrize(
    ("model", "order", "order_mean"), [("density", (2, 5), 2.0), ("intensity", 4, None)]
)
def test_a_fit_in_other_units_gives_the_enumerated_posterior(model, order, order_mean):
    table = {"time": 100 + 50 * TIMES[:, 0], "id": list("aabbc")}
    data = fc.Events(table, domain=(105, 150), coords="time", subject="id")
    settings = {"precision": (4, 1.5), "rate": 0.9, "order": order, "order_mean": order_mean}
    fit = fc.bernstein.fit(
        data, model=model, bounds=(100, 150), chains=1, draws=SWEEPS, warmup=20, **settings
    )
    intensities = 50 * fit.to_arviz(table["time"][:1]).posterior["intensity"].to_numpy().ravel()
    expected = enumerated(TIMES, model, fit.prior, exposure=3)
    assert_agrees(*fit.trace[["order", "precision"]].to_numpy().T, intensities, fit.prior, expected)


def test_chains_from_the_ends_of_the_range_agree_on_the_order():
    rng = np.random.default_rng(2)
    times = np.r_[rng.beta(3, 18, 210), rng.beta(13, 8, 90)][:, None]
    prior = BernsteinPrior((2.5, 0.1), 0.05, (2, 60))
    target = Target.of(times, UnitWindow.around(Interval((0.0, 1.0), Frame(1))), "density", prior)
    runs = [islice(chain.chain(target, start, 0, rng), 100, 900) for start in (2, 60)]
    low, high = ([state.cells.order for state in run] for run in runs)
    assert np.mean(low) == pytest.approx(np.mean(high), abs=0.6 * np.std(low + high))
    assert min(np.ptp(low), np.ptp(high)) > 30
