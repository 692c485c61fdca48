"""Find a stratum that is the total of the others, which would count every event twice."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from femcount.reading.screening import Screen

_TOTAL = re.compile(
    r"(grand |sub-?)?tota(l|le|al|ls)\b.*|all\b.*|both\b.*|persons|overall|_t|btsx"
    r"|(ins)?gesamt|zusammen|ensemble|tous\b.*|ambos\b.*|.* total",
    re.IGNORECASE,
)
# A sum matches by chance in up to one place in three that has events, so ten matches with no
# exception settle it whatever the stratum is called, and five are worth a warning.
_CERTAIN, _LIKELY = 10, 5


def screen_totals(
    screen: Screen, table: pd.DataFrame, counts: np.ndarray, place: np.ndarray, exact: np.ndarray
) -> None:
    """Leave out the rows of a level that is certainly the others' sum, and warn of a likely one.

    `table` holds the rows' covariates, `place` (R,) their regions or periods, and `exact` (R,)
    whether their counts are known exactly.
    """
    if len(np.unique(place[screen.keep])) == screen.keep.sum():
        return
    incomplete = np.isin(place, place[~(screen.keep & exact)])
    for name, column in table.items():
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        keep = screen.keep
        sums = np.bincount(codes[keep], counts[keep], len(levels))
        level = int(sums.argmax())
        is_total = codes == level
        if np.count_nonzero(np.bincount(codes[keep])) < 2 or is_total[keep].mean() >= 0.5:
            continue
        rows = keep & ~incomplete
        total, parts = (
            np.bincount(place[rows], (counts * own)[rows]) for own in (is_total, ~is_total)
        )
        matches = np.count_nonzero(total) if np.allclose(total, parts, rtol=1e-9) else 0
        label = "empty" if pd.isna(levels[level]) else repr(str(levels[level]))
        is_named = bool(_TOTAL.fullmatch(str(levels[level])))
        found = f"In {screen.table.source}, the rows where {name!r} is {label}"
        if matches >= (1 if is_named else _CERTAIN):
            screen.report.warn(
                f"{found} are the sum of the others, and were left out so that no event counts "
                f"twice: {screen.table.point_to(keep & is_total)}."
            )
            screen.keep &= ~is_total
        elif matches >= _LIKELY or is_named:
            screen.report.warn(
                f"{found} look like the total of the others. If they are, leave them out of the "
                "table, or their events count twice."
            )
