"""The exception and the warnings that femcount raises on purpose."""

import os
import sys
import warnings
from collections.abc import Iterable

Concern = tuple[str, type[Warning] | None]
"""A note for a summary, and the warning to raise with it, if any."""

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """The input can't be used as it is. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """The data were usable, but something in them needs the user's attention."""


class ConvergenceWarning(UserWarning):
    """An iteration or a refinement stopped before it had settled."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the user's own line, however deep in the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def announce(concerns: Iterable[Concern]) -> tuple[str, ...]:
    """Raise the concerns' warnings, and return their notes."""
    notes = []
    for note, category in concerns:
        if category is not None:
            warn(note, category)
        notes.append(note)
    return tuple(notes)
