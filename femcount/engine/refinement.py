"""Refine a model's meshes, and then its quadrature, around the search for the weights."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

T = TypeVar("T")

# Each round splits what is too coarse several times over, so a sound model needs two or three.
_MAX_MESHES = 6
_MAX_RULES = 6


@dataclass(frozen=True, eq=False)
class Review(Generic[T]):
    """What a fit says of its mesh or its quadrature.

    `error` measures the flaw, and `finer` sets up the next stage if one is due and affordable.
    """

    error: float = 0.0
    adequate: bool = True
    finer: Callable[[], "Stage[T]"] | None = None


class Stage(ABC, Generic[T]):
    """A model on given meshes with a given quadrature, and a place to start. T is its fit."""

    @property
    @abstractmethod
    def is_adaptive(self) -> bool:
        """Whether any mesh is left to the data."""

    @abstractmethod
    def fit(self, pilot: bool) -> T:
        """Search for the weights. A `pilot` need only be good enough to judge the meshes by."""

    @abstractmethod
    def review_meshes(self, pilot: T) -> Review[T]: ...

    @abstractmethod
    def resumed(self, pilot: T) -> "Stage[T]":
        """The same stage, to go on from where the pilot ended."""

    def review_rule(self, fit: T) -> Review[T]:
        return Review()


@dataclass(frozen=True, eq=False)
class Refined(Generic[T]):
    """The last stage and its fit. `meshes` is None if they were all given."""

    stage: Stage[T]
    fit: T
    meshes: Review[T] | None
    rule: Review[T]


def refine(stage: Stage[T]) -> Refined[T]:
    meshes = None
    for left in reversed(range(_MAX_MESHES if stage.is_adaptive else 0)):
        pilot = stage.fit(pilot=True)
        meshes = stage.review_meshes(pilot)
        if meshes.finer is None or not left:
            stage, meshes = stage.resumed(pilot), Review(meshes.error, meshes.adequate)
            del pilot  # its factor is most of the memory
            break
        stage = meshes.finer()
    return replace(refine_rule(stage, stage.fit(pilot=False)), meshes=meshes)


def refine_rule(stage: Stage[T], fit: T) -> Refined[T]:
    """The second half of `refine`, from a `fit` of the stage."""
    for left in reversed(range(_MAX_RULES)):
        rule = stage.review_rule(fit)
        if rule.finer is None or not left:
            break
        stage = rule.finer()
        fit = stage.fit(pilot=False)
    return Refined(stage, fit, None, Review(rule.error, rule.adequate))
