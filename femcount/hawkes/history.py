"""Event times in order, by subject and spell, and the influence of the past on each moment."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femcount.data.observations import Observations
from femcount.domains import domain_of
from femcount.errors import InputError
from femcount.geometry.arrays import expand, offsets
from femcount.hawkes.kernels import decayed_sums
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class History:
    """N events in R spells at risk, both sorted by subject and then by time.

    times (N,); spells (R, 2); subject, exposure (R,); rows (R,): the spells' places in the data.
    Spell r has the events offsets[r]:offsets[r + 1].
    """

    times: Array
    offsets: Array
    spells: Array
    subject: Array
    exposure: Array
    rows: Array

    @classmethod
    def of(cls, data: Observations) -> "History":
        domain = domain_of(data.domain, data.frame)
        if data.points is None or data.point_row is None or domain.period is not domain:
            raise InputError(
                "A Hawkes process needs the times of events, as in Events(times, domain=(start, "
                "stop)). For counts or maps use femcount.fit."
            )
        if data.population is not None:
            raise InputError(
                'A Hawkes fit takes no population=. Leave it out; background="smooth" follows a '
                "population that changes."
            )
        spells = data.regions[data.region]
        rows = np.flatnonzero(data.exposure > 0)
        rows = rows[np.lexsort((spells[rows, 0], data.subject[rows]))]
        rank = np.zeros(len(spells), np.int64)
        rank[rows] = np.arange(len(rows))
        times, spell = data.points[:, 0], rank[data.point_row]
        times = np.sort(times) if len(rows) == 1 else times[np.lexsort((times, spell))]
        starts = offsets(np.bincount(spell, minlength=len(rows)))
        return cls(times, starts, spells[rows], data.subject[rows], data.exposure[rows], rows)

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def spell(self) -> Array:
        """(N,): each event's spell."""
        return np.repeat(np.arange(len(self.spells)), np.diff(self.offsets))

    @cached_property
    def fresh(self) -> Array:
        """(R,): whether a spell is its subject's first."""
        return np.r_[True, np.diff(self.subject) != 0]

    @cached_property
    def gaps(self) -> Array:
        """The times between one subject's consecutive events."""
        return np.diff(self.times)[np.diff(self.subject[self.spell]) == 0]

    @property
    def ties(self) -> int:
        """The number of events at the same time as their subject's previous one."""
        return int(np.count_nonzero(self.gaps == 0))

    @cached_property
    def time_at_risk(self) -> float:
        return float(np.diff(self.spells).sum())

    @cached_property
    def longest(self) -> float:
        """The longest time from a subject's entry to their exit."""
        last = np.roll(self.fresh, -1)
        return float((self.spells[last, 1] - self.spells[self.fresh, 0]).max())

    @cached_property
    def resolution(self) -> float:
        """The least difference between two times; 0 if all are the same."""
        steps = np.diff(np.unique(self.times))
        return float(steps.min()) if len(steps) else 0.0

    def jittered(self, generator: np.random.Generator) -> "History":
        """Each time drawn evenly from the part of its spell that rounds to it."""
        starts, stops = self.spells[self.spell].T
        low = np.maximum(self.times - self.resolution / 2, starts)
        high = np.minimum(self.times + self.resolution / 2, stops)
        times = generator.uniform(low, high)
        return replace(self, times=times[np.lexsort((times, self.spell))])

    def split(self, breaks: Array) -> "History":
        """The same, with the spells cut at the sorted times `breaks`."""
        first = np.searchsorted(breaks, self.spells[:, 0], side="right")
        parts = np.searchsorted(breaks, self.spells[:, 1]) - first + 1
        old, part = expand(parts)
        ends = np.r_[-np.inf, breaks, np.inf][(first[old] + part)[:, None] + [0, 1]]
        within = np.maximum(np.searchsorted(breaks, self.times) - first[self.spell], 0)
        counts = np.bincount(offsets(parts)[self.spell] + within, minlength=len(old))
        spells = np.clip(ends, self.spells[old, :1], self.spells[old, 1:])
        labels = self.subject[old], self.exposure[old], self.rows[old]
        return History(self.times, offsets(counts), spells, *labels)

    def events_of(self, subject: int | None) -> slice:
        spells = np.flatnonzero(self.subject == subject)
        return slice(*self.offsets[[spells[0], spells[-1] + 1]]) if len(spells) else slice(0)

    def sums(self, decay: float, out: Array | None = None) -> tuple[Array, Array]:
        """The sums (4, N) and their integrals (3,), as `decayed_sums` defines them."""
        sums = np.empty((4, len(self))) if out is None else out
        integrals = decayed_sums(self.times, self.offsets, self.spells, self.fresh, decay, sums)
        return sums, integrals[-1]

    def integrated(self, decay: float) -> tuple[Array, Array]:
        """S_0 integrated over all time at risk up to each event (N,) and each spell's end (R,)."""
        sums = np.empty((4, len(self)))
        integrals = decayed_sums(self.times, self.offsets, self.spells, self.fresh, decay, sums)
        return sums[3], integrals[:, 0]

    def past(self, decay: float, times: Array, subject: int | None) -> Array:
        """(3, Q): the number of the subject's events before each time, and S_0 and S_1 there."""
        own = self.events_of(subject)
        events = self.times[own]
        if not len(events):
            return np.zeros((3, len(times)))
        count = np.searchsorted(events, times)
        last = np.maximum(count - 1, 0)
        s0, s1 = self.sums(decay)[0][:2, own][:, last]
        s0 = s0 + count - np.searchsorted(events, events[last])
        x = decay * np.maximum(times - events[last], 0)
        return np.array([count, np.exp(-x) * s0, np.exp(-x) * (s1 + x * s0)])
