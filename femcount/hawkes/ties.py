"""The rule for events at the same time."""

import numpy as np

from femcount.errors import Concern, DataWarning
from femcount.hawkes.history import History
from femcount.keywords import check_choice
from femcount.prediction.intensity import Seed
from femcount.words import counted

_MANY = 0.05  # of the events
_COMMON = 0.02  # of the steps between distinct times
_SAME_STEP = 1.15  # a month of 31 days is the same step as one of 28


def settle_ties(
    history: History, rule: str, seed: Seed, units: str
) -> tuple[History, list[Concern]]:
    """The history to fit, and what to tell the user about it."""
    check_choice("ties", rule, ("auto", "simultaneous", "jitter"))
    count = history.ties
    many = count > _MANY * len(history)
    tied = f"{counted(count, 'event')} of {len(history):,} came at the same time as the one before."
    if rule == "jitter" or (rule == "auto" and many and _looks_rounded(history)):
        step = f"{history.resolution:.4g}{' day(s)' if units == 'days' else ''}"
        note = (
            f"The times were taken as rounded to {step}, and spread at random over that step. "
            "An excitation that fades within it can't be timed."
        )
        concern: Concern = note, None
        if rule == "auto":
            concern = f'{tied} {note} To keep the times, use ties="simultaneous".', DataWarning
        return history.jittered(np.random.default_rng(seed)), [concern]
    if not count:
        return history, []
    note = f"{tied} Tied events do not excite each other."
    if many:
        advice = 'If the times were rounded, that hides excitation: use ties="jitter".'
        return history, [(f"{note} {advice}", DataWarning)]
    return history, [(note, None)]


def _looks_rounded(history: History) -> bool:
    """On a grid the least step recurs. Among exact times with duplicates it does not."""
    steps = np.diff(np.unique(history.times))
    least = np.count_nonzero(steps <= _SAME_STEP * history.resolution)
    return bool(least >= max(3, _COMMON * len(steps)))
