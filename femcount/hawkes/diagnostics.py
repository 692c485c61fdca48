"""What a Hawkes process expects of its own data."""

from dataclasses import dataclass

import numpy as np

from femcount.hawkes.process import Process
from femcount.linalg.types import Array
from femcount.prediction.fitted_data import FittedData


@dataclass(frozen=True, eq=False, kw_only=True)
class SelfExcited(FittedData):
    """`intensity` is the background, to which each subject's own events add by `process`."""

    process: Process

    def row_means(self) -> Array:
        history, means = self.process.history, np.zeros(len(self.data.count))
        means[history.rows] = np.diff(self.process.compensator()[1], prepend=0)
        return means

    def expected_in(self, cells: Array) -> Array:
        breaks, process = np.unique(cells), self.process
        parts = process.history.split(breaks)
        triggered = np.diff(parts.integrated(process.decay)[1], prepend=0)
        after = np.searchsorted(breaks, parts.spells[:, 0], side="right")
        running = np.cumsum(np.bincount(after, triggered, len(breaks)))
        added = np.diff(running[np.searchsorted(breaks, cells)])[:, 0]
        return super().expected_in(cells) + process.excitation * added
