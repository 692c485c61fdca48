"""Progress bars for long work in a terminal or a notebook, and silence anywhere else."""

import os
import sys
from collections.abc import Iterable
from multiprocessing import parent_process
from typing import Any, TypeVar

T = TypeVar("T")

DELAY = 2.0  # seconds of work before a bar appears


class _Silent:
    """Stands in for a bar that nobody would see, at no cost."""

    def __enter__(self) -> "_Silent":
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def update(self, n: int = 1) -> None:
        pass


def progress(
    items: Iterable[T], label: str, total: int | None = None, delay: float | None = None
) -> Iterable[T]:
    """`items`, with a bar once going through them has taken `delay` seconds, or a few."""
    return _bar(items, label, total, delay) if _is_watched() else items


def progress_bar(label: str, total: int | None = None, delay: float | None = None) -> Any:
    """A context manager with `update(n=1)`, for work that is not one loop."""
    return _bar(None, label, total, delay) if _is_watched() else _Silent()


def _bar(items: Any, label: str, total: int | None, delay: float | None = None) -> Any:
    # The text bar also works in notebooks, and needs no widgets there.
    from tqdm import tqdm

    delay = DELAY if delay is None else delay
    return tqdm(items, desc=label, total=total, delay=delay, leave=False, dynamic_ncols=True)


def _is_watched() -> bool:
    if os.environ.get("FEMCOUNT_PROGRESS") == "0" or parent_process() is not None:
        return False
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())
