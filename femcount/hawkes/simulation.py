"""Simulate a Hawkes process as clusters: background events, their offspring, and so on."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from femcount.data import timeline
from femcount.data.followup import find_spells
from femcount.errors import InputError
from femcount.geometry.frame import Frame
from femcount.hawkes.options import logarithms
from femcount.linalg.types import Array
from femcount.prediction.intensity import Seed
from femcount.prediction.simulation import event_table, poisson_counts, sample_events
from femcount.reading.files import Reading

_MAX_EVENTS = 20_000_000


def simulate_events(
    domain: tuple[Any, Any],
    *,
    background: float | Callable[[Any], Any],
    excitation: float,
    decay: float,
    seed: Seed = None,
) -> pd.DataFrame:
    """Draw one realisation that starts with no history, as a table with the column time.

    Args:
        domain: (start, stop), as numbers or dates. With dates, the rates are per day.
        background: A rate, or a function that gives the rate at an array of times.
        excitation: Each event adds `excitation * exp(-decay * age)` to the intensity.
        decay: The rate at which that fades.
        seed: An integer or a numpy Generator.
    """
    frame, span = _read_period(domain)
    rates = {"excitation": excitation, "decay": decay}
    logarithms(
        "simulate_events", rates if callable(background) else rates | {"background": background}
    )
    generator = np.random.default_rng(seed)
    if callable(background):

        def rate(points: Array) -> Array:
            return np.broadcast_to(background(frame.from_plane(points)), len(points))

        times = sample_events(rate, span, generator)[:, 0]
    else:
        (count,) = poisson_counts(background * np.diff(span), generator)
        times = generator.uniform(*span, count)
    alone = np.zeros(1, np.int64)
    spell = np.zeros(len(times), np.int64)
    times = with_offspring(times, spell, np.array([span]), alone, excitation, decay, generator)[0]
    return event_table(times[:, None], frame)


def with_offspring(
    times: Array,
    spell: Array,
    spells: Array,
    subject: Array,
    excitation: float,
    decay: float,
    generator: np.random.Generator,
) -> tuple[Array, Array]:
    """Events and their spells (N,), together with all that they trigger, a generation at a time.

    `spells` (R, 2) belong to `subject` (R,). What falls between two spells never happens.
    """
    exits = pd.Series(spells[:, 1]).groupby(subject).transform("max").to_numpy()
    generations, total = [(times, spell)], len(times)
    while len(times):
        reach = -np.expm1(-decay * (exits[spell] - times))
        means = excitation / decay * reach
        if total + means.sum() > _MAX_EVENTS:
            raise InputError(
                f"The process passes {_MAX_EVENTS:,} events. Shorten the period, or lower the "
                f"branching ratio, excitation / decay = {excitation / decay:.3g}: from 1 on, the "
                "process grows without end."
            )
        parent = np.repeat(np.arange(len(times)), generator.poisson(means))
        times = times[parent] - np.log1p(-reach[parent] * generator.random(len(parent))) / decay
        spell = find_spells(
            subject[spell[parent]], times, subject, spells, np.ones(len(spells), bool)
        )
        times, spell = times[spell >= 0], spell[spell >= 0]
        generations.append((times, spell))
        total += len(times)
    all_times, all_spells = zip(*generations, strict=True)
    return np.concatenate(all_times), np.concatenate(all_spells)


def _read_period(domain: Any) -> tuple[Frame, tuple[float, float]]:
    table = timeline.interval_table(domain, Reading(), "the domain")
    if table is None:
        raise InputError("The domain is the period to simulate. Give it as (start, stop).")
    frame = timeline.time_frame(table.times(table.cells["stop"]))
    return frame, timeline.read_span(domain, frame, Reading())
