"""Run several chains until they agree, and keep their draws."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from femcount.bernstein.basis import factors
from femcount.bernstein.chain import chain
from femcount.bernstein.diagnostics import effective_size, r_hat
from femcount.bernstein.state import ChainState
from femcount.bernstein.target import Target
from femcount.geometry.arrays import Floats
from femcount.progress import progress_bar

QUANTITIES = ("total", "precision", "order", "loglik")
PROBES = 12
"""The number of events at which the intensity itself is checked for convergence."""

# Each pair is the highest R-hat and the lowest effective sample size.
_GOAL, ACCEPTABLE = (1.04, 150), (1.05, 100)
_PILOT_SWEEPS, _FIRST_SWEEPS = 50, 400
# Sampling is extended only while sweeps x (events + overhead) stays within the budget, per chain.
_BUDGET, _OVERHEAD = 20_000_000, 400


@dataclass(frozen=True, eq=False)
class Chains:
    """The kept draws of all chains, in unit coordinates and per unit of exposure.

    Attributes:
        traces: (chains, draws, ·) the `QUANTITIES`, and then the intensity at some of the events.
        coefficients: For each order, (·, K, K or 1) the draws that have it, chain by chain.
        sweeps: The number that each chain made, with its warm-up.
    """

    traces: Floats
    coefficients: dict[int, NDArray[np.float32]]
    sweeps: int

    def trace(self, quantity: str) -> Floats:
        """(chains, draws) one of the `QUANTITIES`."""
        return self.traces[:, :, QUANTITIES.index(quantity)]

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """R-hat and the effective sample size of each quantity; for the intensity, the worst."""
        values = np.array([(r_hat(t), effective_size(t)) for t in np.moveaxis(self.traces, 2, 0)])
        rows, probes = dict(zip(QUANTITIES, values, strict=False)), values[len(QUANTITIES) :]
        rows["intensity"] = probes[:, 0].max(), probes[:, 1].min()
        return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess"])

    def short_of(self, standard: tuple[float, float]) -> list[str]:
        """The quantities whose R-hat or effective sample size does not meet a standard."""
        table = self.diagnostics
        return list(table.index[(table["r_hat"] > standard[0]) | (table["ess"] < standard[1])])


class _Draw(NamedTuple):
    values: Floats
    coefficients: NDArray[np.float32]


def sample(
    target: Target,
    chains: int,
    draws: int,
    warmup: int,
    sweeps: int | None,
    rng: np.random.Generator,
) -> Chains:
    """`draws` in all, evenly spaced over each chain's `sweeps` after its warm-up.

    Without `sweeps`, a poor sample is extended: the older half of each chain is given up as more
    warm-up, and the spacing doubles.
    """
    each = -(-draws // chains)
    spacing = -(-(sweeps or _FIRST_SWEEPS) // each)
    starts = np.linspace(*target.prior.order, chains).round().astype(int).tolist()
    recorder = _Recorder(target)
    runs = [chain(target, k, warmup, own) for k, own in zip(starts, rng.spawn(chains), strict=True)]
    kept: list[list[_Draw]] = [[] for _ in runs]
    done = warmup
    with progress_bar("sampling") as bar:
        while True:
            missing = each - len(kept[0])
            for run, own in zip(runs, kept, strict=True):
                own += recorder.take(run, missing, spacing, bar)
            done += missing * spacing
            result = _collected(kept, done)
            spacing *= 2
            cost = (done + 0.75 * each * spacing) * (len(target.points) + _OVERHEAD)
            goal = _GOAL[0], min(_GOAL[1], draws / 4)
            if sweeps or cost > _BUDGET or not result.short_of(goal):
                return result
            kept = [own[: each // 2 : -2][::-1] for own in kept]


def recentred(target: Target, rng: np.random.Generator) -> Target:
    """The target with alpha's prior centred where a short pilot chain finds alpha.

    The posterior mean total is about (n + alpha) / (1 + C). So an alpha far from its prior mean,
    as a clustered pattern wants, would pull the total away from n.
    """
    pilot = islice(chain(target, target.prior.order[1], _PILOT_SWEEPS, rng), _PILOT_SWEEPS)
    precision = float(np.mean([state.precision for state in pilot]))
    return replace(target, prior=target.prior.centred(precision))


class _Recorder:
    """Turns states of the pooled process into draws."""

    def __init__(self, target: Target) -> None:
        self.target = target
        ordered = target.points[np.argsort(target.points[:, 0])]
        chosen = np.linspace(0, len(ordered) - 1, min(PROBES, len(ordered)))
        self.probes = ordered[chosen.astype(int)]

    def take(self, run: Iterator[ChainState], count: int, spacing: int, bar: Any) -> list[_Draw]:
        draws = []
        for state in islice(run, spacing - 1, count * spacing, spacing):
            draws.append(self._draw(state))
            bar.update(spacing)
        return draws

    def _draw(self, state: ChainState) -> _Draw:
        target, cells = self.target, state.cells
        expected = np.vdot(state.coefficients, cells.integrals)
        scale = target.exposure * target.support.volume
        loglik = state.log_product - len(target.points) * np.log(scale) - expected
        coefficients = state.coefficients / target.exposure
        along_x, along_y = factors(self.probes, cells.order)
        probed = (along_x * (coefficients @ along_y)).sum(axis=0)
        values = [expected / target.exposure, state.precision, cells.order, loglik]
        return _Draw(np.append(values, probed), coefficients.astype(np.float32))


def _collected(kept: list[list[_Draw]], sweeps: int) -> Chains:
    by_order: dict[int, list[NDArray[np.float32]]] = {}
    for own in kept:
        for draw in own:
            by_order.setdefault(len(draw.coefficients), []).append(draw.coefficients)
    traces = np.array([[draw.values for draw in own] for own in kept])
    return Chains(traces, {order: np.array(by_order[order]) for order in sorted(by_order)}, sweeps)
