"""The outcomes of a simulation's samples, and the files that let it resume."""

import json
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from femcount.export.files import atomic
from femcount.linalg.types import Array


@dataclass(frozen=True, eq=False)
class Outcome:
    """What sample `index` gave: its arrays, a message for each step that failed, its CPU time."""

    index: int
    values: Mapping[str, Array]
    errors: Mapping[str, str]
    seconds: float


@dataclass(frozen=True, eq=False)
class Samples:
    """All B samples of one simulation, in order.

    Attributes:
        values: Arrays (B, ...) by name, with NaN for a sample that gave none. `samples[name]`
            is short for `samples.values[name]`.
        failures: (sample, step, message) for everything that failed.
        seconds: The CPU time of all the samples.
        resumed: How many were read from an earlier run's files.
    """

    name: str
    count: int
    values: Mapping[str, Array]
    failures: tuple[tuple[int, str, str], ...]
    seconds: float
    resumed: int

    @classmethod
    def of(cls, name: str, outcomes: Sequence[Outcome], resumed: int) -> "Samples":
        values: dict[str, Array] = {}
        for row, outcome in enumerate(outcomes):
            for key, value in outcome.values.items():
                if key not in values:
                    values[key] = np.full((len(outcomes), *value.shape), np.nan)
                values[key][row] = value
        failures = tuple((o.index, *error) for o in outcomes for error in o.errors.items())
        return cls(name, len(outcomes), values, failures, sum(o.seconds for o in outcomes), resumed)

    def __getitem__(self, name: str) -> Array:
        if name not in self.values and self.failures:
            _, step, message = self.failures[0]
            raise NoSamplesError(f"No sample of {self.name} gave {name!r}. {step}: {message}")
        return self.values[name]


class NoSamplesError(RuntimeError):
    """Every sample failed, so there is nothing to summarise."""


def save(outcomes: Sequence[Outcome], folder: Path) -> None:
    """Write a batch as one file: a JSON index, and all the numbers end to end."""
    index = [
        [o.index, {key: value.shape for key, value in o.values.items()}, o.errors, o.seconds]
        for o in outcomes
    ]
    numbers = [value.ravel() for o in outcomes for value in o.values.values()]
    folder.mkdir(parents=True, exist_ok=True)
    with atomic(folder / f"{outcomes[0].index}.npz") as path, path.open("wb") as file:
        np.savez(
            file, index=np.array(json.dumps(index).encode()), numbers=np.hstack([[], *numbers])
        )


def load(folder: Path) -> dict[int, Outcome]:
    """The outcomes saved in `folder`, by index. Those of a damaged file are left to be redone."""
    outcomes = {}
    for path in sorted(folder.glob("[0-9]*.npz")):
        try:
            with path.open("rb") as file, np.load(file) as archive:
                index, numbers = json.loads(archive["index"].item()), archive["numbers"]
        except (zipfile.BadZipFile, EOFError, KeyError, ValueError):
            continue
        for sample, shapes, errors, seconds in index:
            values = {}
            for key, shape in shapes.items():
                size = int(np.prod(shape))
                values[key], numbers = numbers[:size].reshape(shape), numbers[size:]
            outcomes[sample] = Outcome(sample, values, errors, seconds)
    return outcomes
