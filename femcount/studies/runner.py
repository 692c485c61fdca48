"""Run a simulation's samples in parallel, each from its own seed, and keep them for resuming."""

import inspect
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np
from numpy.typing import ArrayLike

from femcount import __version__
from femcount.linalg.threads import single_threaded
from femcount.progress import progress
from femcount.studies import executors, samples
from femcount.studies.samples import Outcome, Samples

Setting = TypeVar("Setting")
Work = Callable[[Setting, np.random.Generator], Mapping[str, ArrayLike | Exception]]

CHECKPOINTS = "samples"


@dataclass(frozen=True, eq=False)
class Run:
    """How a study is to be run, and in `history` the simulations that it has done so far."""

    out: Path
    samples: int | None = None
    full: bool = False
    seed: int = 0
    executor: executors.Executor = field(default_factory=lambda: executors.local(1))
    history: list[Samples] = field(default_factory=list)

    def size(self, quick: int, full: int) -> int:
        """The number of samples: the user's, or else the paper's `full`, or else a `quick` look."""
        return self.samples or (full if self.full else quick)

    def generator(self, name: str, index: int = 0) -> np.random.Generator:
        """The random numbers of sample `index` of the simulation `name`."""
        return _generator(self.seed, name, index)

    def simulate(
        self, name: str, work: Work[Setting], setting: Setting, count: int, batch: int = 20
    ) -> Samples:
        """Call `work(setting, generator)` for `count` samples.

        A sample depends on the seed, `name` and its index alone: not on the workers, the batches
        or `count`. Finished batches are saved, and reused only by a run with the same seed, name,
        setting, version of femcount and source file of `work`.

        Args:
            name: Unique within the study, and fit for a file's name.
            work: A function at the top level of a module. It returns numbers or arrays by name,
                each of the same shape in every sample. If it raises, the sample counts as failed.
                If one step of several fails, it can return the exception under the step's name.
            setting: Small and picklable. `work` should cache what it derives from it.
            batch: The most samples in a task; a few seconds' worth is best.
        """
        source = Path(inspect.getfile(work)).read_bytes()
        digest = joblib.hash((__version__, self.seed, source, work.__qualname__, setting))
        folder = self.out / CHECKPOINTS / f"{name}-{digest[:16]}"
        done = samples.load(folder)
        missing = [index for index in range(count) if index not in done]
        batch = max(1, min(batch, len(missing) // (2 * self.executor.workers)))
        tasks = [
            (work, setting, self.seed, name, missing[start : start + batch])
            for start in range(0, len(missing), batch)
        ]
        with closing(self.executor.map(_run_batch, tasks)) as batches:
            for outcome in progress(_saved(batches, folder), name, total=len(missing)):
                done[outcome.index] = outcome
        result = Samples.of(name, [done[index] for index in range(count)], count - len(missing))
        self.history.append(result)
        return result


def _saved(batches: Iterator[list[Outcome]], folder: Path) -> Iterator[Outcome]:
    for outcomes in batches:
        samples.save(outcomes, folder)
        yield from outcomes


def _generator(seed: int, name: str, index: int) -> np.random.Generator:
    key = (zlib.crc32(name.encode()), index)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _run_batch(
    work: Work[Any], setting: Any, seed: int, name: str, indices: Sequence[int]
) -> list[Outcome]:
    outcomes = []
    # One thread, so that workers don't compete, and sums are taken in one order everywhere.
    with single_threaded():
        for index in indices:
            start = time.thread_time()
            try:
                result = work(setting, _generator(seed, name, index))
            except MemoryError:  # the machine's failure, not the sample's: it must not be saved
                raise
            except Exception as error:
                result = {"sample": error}
            values, errors = {}, {}
            for key, value in result.items():
                if isinstance(value, Exception):
                    errors[key] = f"{type(value).__name__}: {value}"
                else:
                    values[key] = np.array(value, dtype=np.float64)
            outcomes.append(Outcome(index, values, errors, time.thread_time() - start))
    return outcomes
