"""Keep the result of slow work on shapes, for as long as it may be asked for again."""

from collections.abc import Callable
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

from femcount.linalg.types import Array

Owner = TypeVar("Owner")
T = TypeVar("T")


class Remembered(Generic[Owner, T]):
    """`work(owner, shapes)`, of which the `latest` few results for the latest owner are kept.

    Shapes can't change, so the same objects give the same result. The results go when their owner
    does, and so must not refer to it. Intervals are quick, and are not remembered.
    """

    def __init__(self, work: Callable[[Owner, Array], T], latest: int) -> None:
        self._work, self._latest = work, latest
        self._known: WeakKeyDictionary[Owner, list[tuple[Array, T]]] = WeakKeyDictionary()

    def __call__(self, owner: Owner, shapes: Array) -> T:
        if shapes.dtype != object:
            return self._work(owner, shapes)
        known = self._known.get(owner, [])
        for others, result in known:
            if others.tobytes() == shapes.tobytes():  # the objects' addresses
                return result
        result = self._work(owner, shapes)
        self._known = WeakKeyDictionary({owner: [(shapes.copy(), result), *known][: self._latest]})
        return result
