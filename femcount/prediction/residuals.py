"""Residuals of counts, of events on a grid, and of rescaled event times."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from femcount.domains import Interval
from femcount.errors import InputError
from femcount.families.censoring import Suppressed
from femcount.families.gamma_frailty import decay, rising
from femcount.keywords import check_choice
from femcount.linalg.types import Array
from femcount.prediction.fitted_data import FittedData
from femcount.prediction.intensity import Seed, check_count

KINDS = ("pearson", "deviance", "quantile", "response")
_POISSON_BELOW = 1e-10  # a tau that makes no difference, but would overflow 1 / tau's functions


def count_residuals(
    count: Array, mean: Array, tau: float, kind: str, seed: Seed = 0, ranges: Array | None = None
) -> Array:
    """Residuals of counts whose variance is mean + tau mean^2; 0 where nothing is expected.

    `ranges` (N, 2) has those of suppressed counts, and NaN for the others. Such a count has the
    response and Pearson residuals that it expects within its range, the deviance of the range's
    probability, and a quantile drawn from those that the range spans.
    """
    check_choice("kind", kind, KINDS)
    safe, (low, high) = np.where(mean > 0, mean, 1.0), np.array([count, count], float)
    hidden = np.zeros(len(count), bool) if ranges is None else ~np.isnan(ranges[:, 0])
    if ranges is not None:
        suppressed, count = Suppressed(ranges[hidden], safe[hidden], tau), count.astype(float)
        count[hidden], (low[hidden], high[hidden]) = suppressed.count, suppressed.ranges.T
    if kind == "response":
        return count - mean
    if kind == "pearson":
        residuals = (count - safe) / np.sqrt(safe * (1 + tau * safe))
    elif kind == "deviance":
        half = (
            special.xlogy(count, count / safe) + decay(count, safe, tau) - decay(count, count, tau)
        )
        if ranges is not None:
            half[hidden] = _best_log_chance(suppressed.ranges, tau) - _log_chance(suppressed)
        residuals = np.sign(count - safe) * np.sqrt(2 * np.maximum(half, 0))
    else:
        share = np.random.default_rng(seed).random(len(count))
        below, above = share * _tails(high, safe, tau) + (1 - share) * _tails(low - 1, safe, tau)
        # The smaller tail keeps its digits.
        size = special.ndtri(np.maximum(np.minimum(below, above), 1e-300))
        residuals = np.where(below < above, size, -size)
    return np.where(mean > 0, residuals, 0.0)


def _log_chance(counts: Suppressed) -> Array:
    """(C,): log P(range)."""
    k, mean, tau = counts.likeliest, counts.mean, counts.tau
    return _log_weight(k, tau) + special.xlogy(k, mean) - decay(k, mean, tau) + counts.log_odds


def _best_log_chance(ranges: Array, tau: float) -> Array:
    """(C,): the most that any mean makes it. For a range from 0 that is log 1.

    Otherwise as much probability enters the range as leaves it: low P(low) = end P(end), where
    `end` is the first count past the range.
    """
    low, end = np.maximum(ranges[:, 0], 1), ranges[:, 1] + 1
    gap = np.log(low / end) + _log_weight(low, tau) - _log_weight(end, tau)
    q = np.exp(gap / np.maximum(end - low, 1))
    mean = np.where(ranges[:, 0] > 0, q, 0)
    return _log_chance(Suppressed(ranges, mean / (1 - tau * mean), tau))


def _log_weight(count: Array, tau: float) -> Array:
    """The part of log P(count) that does not depend on the mean."""
    return rising(count, tau) - special.gammaln(count + 1)


def label_residuals(is_case: Array, chance: Array, kind: str, seed: Seed = 0) -> Array:
    """Residuals of yes-or-no outcomes, each of which had that `chance` of a yes."""
    sign, own = np.where(is_case, 1.0, -1.0), np.where(is_case, chance, 1 - chance)
    if kind == "response":
        return is_case - chance
    if kind == "pearson":
        return sign * np.sqrt((1 - own) / own)
    if kind == "deviance":
        return sign * np.sqrt(-2 * np.log(own))
    return -sign * special.ndtri(own * (1 - np.random.default_rng(seed).random(len(own))))


def _tails(count: Array, mean: Array, tau: float) -> Array:
    """(2, N): P(N <= count) and P(N > count)."""
    shape = np.maximum(count + 1, 1e-300)
    if tau < _POISSON_BELOW:
        tails = special.gammaincc(shape, mean), special.gammainc(shape, mean)
    else:
        odds = tau * mean / (1 + tau * mean)
        tails = special.betaincc(shape, 1 / tau, odds), special.betainc(shape, 1 / tau, odds)
    return np.where(count < 0, [[0.0], [1.0]], tails)


def grid_table(fitted: FittedData, cells: int | None) -> tuple[pd.DataFrame, Array]:
    """Observed and expected events in the cells of a grid, and those cells."""
    events = fitted.events("A grid of residuals")
    if cells is None:
        cells = int(np.clip(len(events) / 6, 4, fitted.domain.residual_cells))
    shapes, place = fitted.domain.cells(check_count("cells", cells))
    fitted = replace(fitted, intensity=fitted.intensity.rough())
    observed, expected = fitted.observed_in(shapes), fitted.expected_in(shapes)
    residual = count_residuals(observed, expected, 0.0, "pearson")
    residual /= np.sqrt(1 + fitted.tau_in(shapes) * expected)
    table = pd.DataFrame(place | {"observed": observed, "expected": expected, "residual": residual})
    return table, shapes


def rescaled_table(fitted: FittedData) -> pd.DataFrame:
    """Event times on the scale on which the model makes them a Poisson process of rate 1.

    The subjects' times at risk are laid end to end, so that censoring cuts off one gap only.
    After k events, a subject whose expected count rises from a to b has the compensator
    (1 / tau + k) log((1 + tau b) / (1 + tau a)), which is b - a without a frailty.
    """
    fitted = fitted.by_subject
    data, tau = fitted.data, fitted.tau
    if not isinstance(fitted.domain, Interval):
        raise InputError("Only event times can be rescaled. On a map use grid_residuals().")
    times, spells = fitted.events("Rescaling")[:, 0], data.regions[data.region]
    # Each event ends a stretch of its spell, and so does the end of the spell.
    row = np.r_[data.point_row, np.arange(len(spells))]
    stop, is_event = np.r_[times, spells[:, 1]], np.arange(len(row)) < len(times)
    order = np.lexsort((~is_event, stop, row, spells[row, 0], data.subject[row]))
    row, stop, is_event, subject = (
        row[order],
        stop[order],
        is_event[order],
        data.subject[row[order]],
    )
    start = np.where(np.r_[False, is_event[:-1]], np.roll(stop, 1), spells[row, 0])
    rise = fitted.expected_between(row, np.array([start, stop]))
    if tau:
        before = pd.DataFrame({"mean": rise, "count": is_event * 1.0})
        mean, count = (before.groupby(subject).cumsum() - before).to_numpy().T
        rise = decay(count, rise / (1 + tau * mean), tau)
    rescaled = np.cumsum(rise)[is_event]
    table = {
        "time": data.frame.from_plane(stop[is_event]),
        "rescaled": rescaled,
        "uniform": -np.expm1(-np.diff(rescaled, prepend=0)),
    }
    who = {"subject": data.subject_ids[subject[is_event]]} if data.has_subjects else {}
    return pd.DataFrame(who | table)
