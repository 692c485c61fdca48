"""The compiled loops over events: each visits every event once."""

import numpy as np

from femcount.linalg.compiled import compiled
from femcount.linalg.types import Array

_FORGOTTEN = 200.0  # e-foldings after which a sum is set to 0, well before its square underflows


@compiled(allocates=True)
def decayed_sums(
    times: Array, offsets: Array, spells: Array, fresh: Array, decay: float, sums: Array
) -> Array:
    """Fill `sums` with the past's influence at each event, and return its integrals (R, 3).

    With x = decay * age, S_k(t) is the sum of x^k exp(-x) over the subject's events strictly
    before t. `sums` (1, N) receives S_0, and (4, N) also S_1, S_2 and the integral of S_0 over
    all time at risk so far. The integrals run to the end of each spell, all the spells before it
    included. Spell r holds the events offsets[r]:offsets[r + 1], and `fresh[r]` says that it is
    its subject's first.
    """
    s0 = s1 = s2 = i0 = i1 = i2 = waiting = now = 0.0
    detailed, integrals = len(sums) > 1, np.empty((len(spells), 3))
    for spell in range(len(spells)):
        first, last = offsets[spell], offsets[spell + 1]
        if fresh[spell]:
            s0 = s1 = s2 = waiting = 0.0
            now = spells[spell, 0]
        # One node before the events leads to the spell's start, and one after them to its stop.
        for node in range(first - 1, last + 1):
            is_event = first <= node < last
            time = times[node] if is_event else spells[spell, int(node == last)]
            if time > now:
                x = min(decay * (time - now), _FORGOTTEN)
                if x < 0.01:
                    lost = -np.expm1(-x)
                    left = 1 - lost
                else:
                    left = np.exp(-x) if x < _FORGOTTEN else 0.0
                    lost = 1 - left
                s0 += waiting
                gain1, gain2 = left * x * s0, left * x * (2 * s1 + x * s0)
                if node >= first:
                    fall0, fall1, fall2 = lost * s0, lost * s1 - gain1, lost * s2 - gain2
                    i0 += fall0
                    i1 += fall0 + fall1
                    i2 += 2 * (fall0 + fall1) + fall2
                s0, s1, s2 = left * s0, left * s1 + gain1, left * s2 + gain2
                waiting, now = 0.0, time
            if is_event:
                waiting += 1  # counted only once time has moved on, so ties don't excite each other
                sums[0, node] = s0
                if detailed:
                    sums[1, node], sums[2, node], sums[3, node] = s1, s2, i0 / decay
        integrals[spell, 0], integrals[spell, 1] = i0 / decay, i1 / decay
        integrals[spell, 2] = i2 / decay
    return integrals


@compiled(allocates=True)
def event_terms(
    rates: Array, basis: Array, cell: Array, dofs: Array, sums: Array, excitation: float, size: int
) -> tuple[float, Array, Array]:
    """The sum of log(rate + excitation S_0), with its gradient and negative Hessian.

    The unknowns are the `size` coefficients of log(rate), whose basis functions `dofs[cell]` have
    the values `basis` (N, k), then the excitation, then log(decay).
    """
    value, gradient, information = 0.0, np.zeros(size + 2), np.zeros((size + 2, size + 2))
    ge = gd = ee = ed = dd = 0.0
    for event in range(len(rates)):
        intensity = rates[event] + excitation * sums[0, event]
        if not intensity > 0:
            return -np.inf, gradient, information
        value += np.log(intensity)
        share, up = rates[event] / intensity, sums[0, event] / intensity
        s1, s2 = sums[1, event] / intensity, sums[2, event] / intensity
        down = -excitation * s1
        ge, gd = ge + up, gd + down
        ee, ed = ee + up * up, ed + up * down + s1
        dd += down * down - excitation * (s2 - s1)
        for a in range(basis.shape[1]):
            row, part = dofs[cell[event], a], share * basis[event, a]
            gradient[row] += part
            information[row, size] += part * up
            information[row, size + 1] += part * down
            for b in range(basis.shape[1]):
                information[row, dofs[cell[event], b]] -= part * (1 - share) * basis[event, b]
    gradient[size], gradient[size + 1] = ge, gd
    information[size, size], information[size, size + 1] = ee, ed
    information[size + 1, size + 1] = dd
    for row in range(size + 1):
        information[size, row] = information[row, size]
        information[size + 1, row] = information[row, size + 1]
    return value, gradient, information


@compiled(allocates=True)
def best_share(sums: Array, scales: Array, total: float) -> tuple[float, float]:
    """The w in [0, 1) that maximises sum log(1 + w (r - 1)), for r = sums * scales / total, and
    that maximum. The sum is concave in w: Newton's steps are kept inside a shrinking bracket."""
    share, low, high = 0.0, 0.0, 1.0
    for _ in range(60):
        slope = curvature = 0.0
        for event in range(len(sums)):
            excess = sums[event] * scales[event] / total - 1
            term = excess / (1 + share * excess)
            slope += term
            curvature += term * term
        low, high = (share, high) if slope > 0 else (low, share)
        if high == 0 or slope * slope <= 1e-6 * curvature:
            break
        share += slope / curvature
        if not low < share < high:
            share = (low + high) / 2
    gain = 0.0
    if share > 0:
        for event in range(len(sums)):
            gain += np.log(1 + share * (sums[event] * scales[event] / total - 1))
    return share, gain
