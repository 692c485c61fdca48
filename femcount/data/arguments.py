"""Which layout a data class's arguments describe, and those that contradict each other."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from femcount.data import timeline
from femcount.errors import InputError
from femcount.keywords import check_choice

_TWO_TIMES = "Beside {}, coords= names the columns x and y on a map. In time alone, leave it out."


def column_names(*specs: Any) -> list[Any]:
    """The names of columns among arguments that each hold one, several, or something else."""
    flat = (
        name for spec in specs for name in (spec[:2] if isinstance(spec, tuple | list) else [spec])
    )
    return [name for name in flat if isinstance(name, str)]


@dataclass(frozen=True)
class CountColumns:
    """What the user gave `PanelCounts` for each role: a column's name, an array or None."""

    region: Any
    region_id: Any
    count: Any
    exposure: Any
    start: Any
    stop: Any
    subject: Any
    coords: Any
    time: Any

    @property
    def in_time(self) -> bool:
        """Whether the table's own columns say when each count was made."""
        return any(spec is not None for spec in (self.start, self.stop, self.time))

    def check(self, inclusive: Any, cumulative: Any) -> None:
        """Refuse arguments that describe no layout, or two."""
        check_choice("inclusive", inclusive, (True, False, None))
        check_choice("cumulative", cumulative, (True, False, None))
        if self.in_time and self.coords is not None and np.size(self.coords) == 1:
            raise InputError(_TWO_TIMES.format("time=, start= or stop="))
        if self.time is not None and (self.start is not None or self.stop is not None):
            raise InputError("Name each period with time=, or with start= and stop=, not both.")
        if self.start is not None and self.stop is None:
            raise InputError(
                "An interval needs both ends. Name the column stop= too, or give the column of "
                "first days as time=."
            )
        if self.stop is not None and self.start is None and self.subject is None:
            raise InputError(
                "An interval needs both ends. Name the column start= too; or subject=, so that "
                "each begins at the previous visit; or give labels of periods as time=."
            )
        if inclusive and self.in_time and self.start is None:
            raise InputError("inclusive= is for intervals with a start= and a stop=. Leave it out.")


@dataclass(frozen=True)
class EventColumns:
    """What the user gave `Events` for each role, and the domain.

    Once `resolved`, `start` and `stop` are None unless they describe follow-up, or bound the
    period of events on a map.
    """

    domain: Any
    coords: Any
    time: Any
    subject: Any
    start: Any
    stop: Any
    status: Any

    @property
    def in_time(self) -> bool:
        return self.domain is None or timeline.is_interval(self.domain)

    @property
    def in_space_and_time(self) -> bool:
        return self.time is not None and not self.in_time

    def resolved(self, has_roster: bool) -> EventColumns:
        """The same, with the arguments that have two meanings given the one that applies."""
        domain, start, stop, time = self.domain, self.start, self.stop, self.time
        follows = start is not None or stop is not None or self.status is not None
        if time is not None and self.coords is not None and self.in_time:
            raise InputError(_TWO_TIMES.format("time=") + " On a map, give the map as domain=.")
        if self.in_space_and_time:
            ends = [end for end in (start, stop) if end is not None]
            if self.status is not None or not all(map(timeline.is_instant, ends)):
                raise InputError(
                    "On a map, start= and stop= are the two numbers or dates that bound the "
                    "period. Subjects can't have spells of their own there, so leave out status=."
                )
        elif follows and not self.in_time:
            raise InputError(
                "start=, stop= and status= describe follow-up in time. On a map, name the column "
                "of times with time=, or leave them out."
            )
        elif self.status is not None:
            given = [spec for spec in (stop, time, self.coords) if spec is not None]
            if not given or any(not np.array_equal(spec, given[0]) for spec in given):
                raise InputError("With status=, name the one column in which spells end as stop=.")
            stop = time = given[0]
        elif follows and stop is None:
            raise InputError("Say where the period or each subject's follow-up ends with stop=.")
        elif follows and self.subject is None:
            bounds = 0 if start is None else start, stop
            if domain is not None or not all(map(timeline.is_instant, bounds)):
                raise InputError(
                    "Columns in start= and stop= need subject=, the name of the id column. To "
                    "bound the period, give them as two numbers or dates in place of domain=."
                )
            domain, start, stop = bounds, None, None
        if has_roster and self.subject is None:
            raise InputError("subjects= needs subject=, the name of the id column in both tables.")
        if domain is None and stop is None:
            raise InputError(
                "Events need a domain=: the period (start, stop) or the map in which they could "
                "have been seen. Where none occurred matters as much as where they did."
            )
        return EventColumns(domain, self.coords, time, self.subject, start, stop, self.status)
